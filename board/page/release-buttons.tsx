import type { ComponentChildren, VNode } from 'preact';
import { plural } from '../../core/common/text.js';
import type { Command } from '../../core/protocol/status.js';
import { subject } from '../../views/words.js';
import type { Release } from '../data/types.js';
import { Button } from './commands.js';
import type { Choice } from './dialog.js';

type Shown = Omit<Release, 'colour' | 'at'>;

/** A button for each command that the release is offered. */
export function ReleaseButtons({ release }: { release: Shown }): VNode {
  return <div class="buttons">{release.actions.map((command) => buttonFor(command, release))}</div>;
}

export function SkipCellButton({ release, cell }: { release: Shown; cell: string }): VNode {
  const choice: Choice = {
    effect: `${cell} keeps what it runs now, and is behind once the release has ended. A catch-up brings it level later.`,
    action: (reason) => ({ action: 'skip-cell', ...targetOf(release), cell, reason }),
  };
  const title = `Leave ${cell} out of ${subject(release)}?`;
  return <Button label="Skip" subject={cell} does={{ title, confirm: 'Skip the cell', choices: [choice] }} />;
}

function buttonFor(command: Command, release: Shown): ComponentChildren {
  const { wave = '', artifact } = release;
  const target = targetOf(release);
  const name = subject(release);
  // With the wave in its key, a button that has the focus never turns into the next wave's.
  const key = `${command} ${wave}`;
  switch (command) {
    case 'approve':
      return (
        <Button
          key={key}
          primary
          label="Approve"
          subject={`${name}, wave ${wave}`}
          does={{ action: command, ...target }}
        />
      );
    case 'resume':
      return <Button key={key} primary label="Resume" subject={name} does={{ action: command, ...target }} />;
    case 'pause':
      return <Button key={key} label="Pause" subject={name} does={{ action: command, ...target }} />;
    case 'skip-bake': {
      const choice: Choice = {
        effect: `The bake of ${wave} ends now, and ${artifact} goes on without the evidence that the rest of it would give.`,
        action: (reason) => ({ action: command, ...target, reason }),
      };
      const title = `Skip the bake of ${wave} for ${name}?`;
      return (
        <Button
          key={key}
          label="Skip bake"
          subject={name}
          does={{ title, confirm: 'Skip the bake', choices: [choice] }}
        />
      );
    }
    case 'abort':
      return (
        <Button
          key={key}
          label="Abort"
          subject={name}
          does={{ title: `Abort ${name}?`, confirm: 'Abort', choices: waysToAbort(release) }}
        />
      );
    case 'skip-cell':
    case 'override':
      return undefined;
  }
}

function waysToAbort(release: Shown): Choice[] {
  const { touched, artifact } = release;
  const abort =
    (rollback: boolean): Choice['action'] =>
    (reason) => ({ action: 'abort', ...targetOf(release), rollback, reason });
  if (touched === 0) return [{ effect: 'It ends here. It has no cell to roll back so far.', action: abort(true) }];
  const cells = `the ${plural(touched, 'cell')} that it has touched`;
  return [
    {
      label: 'Stop, and roll back',
      effect: `It stops, and rolls back ${cells}. ${artifact} is then refused until it is deployed with --force.`,
      action: abort(true),
    },
    {
      label: 'Stop, and leave the cells as they are',
      effect: `It stops, and ${artifact} stays on ${cells}, with nothing watching it.`,
      action: abort(false),
    },
  ];
}

function targetOf({ id, state, wave }: Shown): { rollout: string; expect: Pick<Release, 'state' | 'wave'> } {
  return { rollout: id, expect: { state, wave } };
}
