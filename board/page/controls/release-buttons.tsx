import type { VNode } from 'preact';
import { plural } from '../../../core/common/text.js';
import type { CommandInput } from '../../../core/protocol/commands.js';
import type { Command } from '../../../core/protocol/status.js';
import { stepName, subject } from '../../../views/words.js';
import type { Release } from '../../data/types.js';
import { useSteadyList } from '../pointer.js';
import { Button, type ButtonProps } from './commands.js';
import type { Choice } from './dialog.js';
import type { Right } from './rights.js';

type Shown = Omit<Release, 'colour'>;

interface Props {
  release: Shown;
  /** The page's name for the release, such as `checkout v42`. */
  name: string;
  /** The release's buttons are shown elsewhere on the page. */
  isHidden?: boolean;
}

/** A button for each way to unblock the release, and for each command that the release accepts. */
export function ReleaseButtons({ release, name, isHidden }: Props): VNode {
  const offered = [
    ...lanesOf(release).flatMap(waysPast),
    ...release.actions.flatMap((command) =>
      subjectsOf(command, release).flatMap((each) => buttonFor(command, each, name) ?? []),
    ),
  ];
  // The label is the key, so that a focused Approve button never becomes the next wave's.
  const slots = useSteadyList(isHidden ? [] : offered, ({ label }) => label);
  return (
    <div class="buttons">
      {slots.map(({ key, item, isGone }) => (
        <Button key={key} {...item} isGone={isGone} />
      ))}
    </div>
  );
}

/** One copy of the release for each lane, with that lane's wave as the current wave. */
function lanesOf(release: Shown): Shown[] {
  const lanes = release.lanes?.map((at) => ({ ...release, at, wave: at.name, blockedBy: at.blockedBy }));
  return lanes?.length ? lanes : [release];
}

/** Each lane's bake has a button of its own, and so does the approval of each lane's traffic step. */
function subjectsOf(command: Command, release: Shown): Shown[] {
  if (release.at?.lane === undefined) return [release];
  if (command === 'skip-bake') return lanesOf(release).filter(({ at }) => at?.state === 'baking');
  const steps = lanesOf(release).filter(({ at }) => at?.state === 'awaiting-approval' && at.step);
  return command === 'approve' && steps.length > 0 ? steps : [release];
}

/** Tells apart the buttons of different lanes. */
function inLane(label: string, { at }: Shown): string {
  return at?.lane === undefined ? label : `${label} in ${at.lane}`;
}

export function SkipCellButton({ release, cell }: { release: Shown; cell: string }): VNode {
  return <Button label="Skip" subject={cell} {...skipCell(release, cell)} />;
}

function skipCell(release: Shown, cell: string): Pick<ButtonProps, 'needs' | 'does'> {
  const choice: Choice = {
    effect: `${cell} keeps what it runs now, and is behind once the release has ended. Catch up deploys to it later.`,
    action: (reason) => ['skipCell', release.id, cell, { expect: shownOf(release), reason }],
  };
  return {
    needs: rightTo('skip-cell', release),
    does: { title: `Leave ${cell} out of ${subject(release)}?`, confirm: 'Skip the cell', choices: [choice] },
  };
}

function waysPast(release: Shown): ButtonProps[] {
  const { blockedBy, wave = '', artifact } = release;
  if (!blockedBy || blockedBy.kind === 'returned') return [];
  const window = blockedBy.kind === 'window';
  const label = inLane(window ? 'Deploy now' : 'Deploy anyway', release);
  const choice: Choice = {
    effect: window
      ? `${wave} gets ${artifact} now, outside its deploy window.`
      : `Every cell of ${wave} gets ${artifact}, even one that fails its checks first. Do this if the build is the fix.`,
    action: (reason) => ['override', release.id, { expect: shownOf(release), wave, window, entry: !window, reason }],
  };
  const title = `Deploy ${subject(release)} to ${wave} ${window ? 'now' : 'anyway'}?`;
  const override = {
    label,
    subject: subject(release),
    needs: rightTo('override', release),
    does: { title, confirm: label, choices: [choice] },
  };
  if (blockedBy.kind === 'window') return [override];
  return [
    { label: `Skip ${blockedBy.cell}`, subject: subject(release), ...skipCell(release, blockedBy.cell) },
    override,
  ];
}

function buttonFor(command: Command, release: Shown, name: string): ButtonProps | undefined {
  const { id, wave = '', artifact } = release;
  const expect = shownOf(release);
  const needs = rightTo(command, release);
  const whole = subject(release);
  switch (command) {
    case 'approve':
      return {
        primary: true,
        label: `Approve ${name} for ${release.at?.step ? stepName(release.at) : (release.at?.entry ?? wave)}`,
        needs: { ...needs, rollout: id, wave },
        does: [command, id, { expect, wave }],
      };
    case 'resume':
      return { primary: true, label: 'Resume', subject: whole, needs, does: [command, id, { expect }] };
    case 'pause':
      return { label: 'Pause', subject: whole, needs, does: [command, id] };
    case 'skip-bake': {
      const choice: Choice = {
        effect: `The bake of ${wave} ends now, and ${artifact} goes on without the evidence that the rest of it would give.`,
        action: (reason) => ['skipBake', id, { expect, wave, reason }],
      };
      const title = `Skip the bake of ${wave} for ${whole}?`;
      return {
        label: inLane('Skip bake', release),
        subject: whole,
        needs,
        does: { title, confirm: 'Skip the bake', choices: [choice] },
      };
    }
    case 'abort': {
      const does = { title: `Abort ${whole}?`, confirm: 'Abort', choices: waysToAbort(release) };
      return { label: 'Abort', subject: whole, needs, does };
    }
    case 'skip-cell':
    case 'override':
      return undefined;
  }
}

function waysToAbort({ id, touched, artifact, at }: Shown): Choice[] {
  const splits = at?.steps ? ' A cell whose traffic is split returns to its old build.' : '';
  const abort =
    (rollback: boolean): Choice['action'] =>
    (reason) => ['abort', id, { rollback, reason }];
  if (touched === 0) {
    const effect =
      'It stops. It has touched no cell so far, and any that it reaches before you confirm is rolled back.';
    return [{ effect, action: abort(true) }];
  }
  const cells = `the ${plural(touched, 'cell')} that it has touched, and any more that it reaches before you confirm`;
  return [
    {
      label: 'Stop, and roll back',
      effect: `It stops, and rolls back ${cells}. ${artifact} is then refused until it is deployed with --force.`,
      action: abort(true),
    },
    {
      label: 'Stop, and leave the cells as they are',
      effect: `It stops, and ${artifact} stays on ${cells}. Nothing watches those cells from then on.${splits}`,
      action: abort(false),
    },
  ];
}

function rightTo(operation: Command, { pipeline }: Shown): Right {
  return { operation, pipelines: [pipeline] };
}

function shownOf({ state, wave, at }: Shown): CommandInput['expect'] {
  return { state, wave, step: at?.step };
}
