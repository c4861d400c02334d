import type { ComponentChildren, VNode } from 'preact';
import { listOf } from '../../core/common/text.js';
import { Folded, Prose } from '../../views/html/parts.js';
import { stateName, type Tone, TONES } from '../../views/words.js';
import type { PipelineRow, Release, User } from '../data/types.js';
import { linkTo } from './address.js';
import { Commits } from './commits.js';
import { CatchUpButton, RollbackButton } from './controls/pipeline-buttons.js';
import { ReleaseButtons } from './controls/release-buttons.js';
import { awaitingUser, useUser, whyNotAwaited } from './controls/rights.js';
import { namesIn } from './names.js';
import { type Slot, useSteadyList } from './pointer.js';

export const YOUR_APPROVAL = 'awaiting your approval';

const MOST_URGENT_FIRST = [
  'rollback failed',
  'failed late',
  'halted',
  'unproven',
  'blocked',
  YOUR_APPROVAL,
  'awaiting approval',
  'paused',
  'does not load',
  'behind',
];
const OPEN_NEEDS = 8;

interface Need {
  /** The wave that is waiting. Each wave's approval is a separate item. */
  wave?: string;
  what: string;
  tone: Tone;
  title: string;
  path: string;
  reason: string;
  buttons?: ComponentChildren;
  changes?: Release['changes'];
}

/** What needs a person, each with its reason and its buttons. */
export function Attention({ pipelines }: { pipelines: PipelineRow[] }): VNode | null {
  const rank = ({ what }: Need): number => MOST_URGENT_FIRST.indexOf(what);
  const user = useUser();
  const needs = pipelines.flatMap((pipeline) => needsIn(pipeline, user)).sort((a, b) => rank(a) - rank(b));
  const slots = useSteadyList(needs, ({ what, path, wave }) => JSON.stringify([what, path, wave]));
  if (slots.length === 0) return null;
  const draw = (part: Slot<Need>[]): VNode => (
    <ul>
      {part.map(({ key, isGone, item: { what, tone, title, path, reason, buttons, changes } }) => (
        <li key={key} class={isGone ? 'need quiet settled' : `need ${tone}`}>
          <span class={`badge ${tone}`}>{what}</span>
          <p>
            <a href={path}>{title}</a> <Prose text={reason} />
          </p>
          {buttons}
          <Commits shown={changes} />
          {isGone && <p class="outcome">{title} is no longer waiting for this.</p>}
        </li>
      ))}
    </ul>
  );
  return (
    <div class="attention" role="region" aria-labelledby="attention">
      <h2 id="attention">
        {needs.length > 0 ? 'Needs a person' : 'Nothing needs a person'} <small>{needs.length || ''}</small>
      </h2>
      <Folded items={slots} open={OPEN_NEEDS + slots.length - needs.length} draw={draw} />
    </div>
  );
}

/** A window, a freeze or a lock ends by itself, but an unhealthy cell may never recover. */
export function needsPerson({ state, blockedBy, lanes }: Release): boolean {
  if (lanes?.some((lane) => lane.blockedBy && lane.blockedBy.kind !== 'window')) return true;
  if (state === 'blocked') return blockedBy !== undefined && blockedBy.kind !== 'window';
  return MOST_URGENT_FIRST.includes(stateName(state));
}

/** A running release needs a person only because one of its lanes is blocked. */
function waitOf({ state }: Release): Release['state'] {
  return state === 'running' ? 'blocked' : state;
}

export function needsIn(pipeline: PipelineRow, user?: User): Need[] {
  const { name, releases, failedRollback, problems, waves, good } = pipeline;
  const whole = { title: name, path: linkTo('pipeline', name) };
  const names = namesIn(pipeline);
  const needs = releases.filter(needsPerson).map((release): Need => ({
    what: awaitingUser(user).includes(release.id) ? YOUR_APPROVAL : stateName(waitOf(release)),
    wave: release.wave,
    tone: TONES[waitOf(release)],
    title: `${name} ${names.rollout(release)}`,
    path: linkTo('release', release.id),
    reason: [release.reason, whyNotAwaited(user, release.id)].filter(Boolean).join('. You cannot approve it: '),
    changes: release.changes,
    buttons: <ReleaseButtons release={release} name={`${name} ${names.rollout(release)}`} />,
  }));
  if (failedRollback) {
    const { rollout, reason } = failedRollback;
    const buttons = <RollbackButton pipeline={pipeline} primary />;
    needs.push({
      what: 'rollback failed',
      tone: 'bad',
      title: `${name} ${names.rollout(failedRollback)}`,
      path: linkTo('release', rollout),
      reason,
      buttons,
    });
  }
  for (const release of pipeline.watched.filter(({ afterwards }) => afterwards.state === 'failed')) {
    needs.push({
      what: 'failed late',
      tone: 'bad',
      title: `${name} ${names.rollout(release)}`,
      path: linkTo('release', release.id),
      reason: release.afterwards.reason,
      buttons: <RollbackButton pipeline={pipeline} primary />,
    });
  }
  if (problems.length > 0) needs.push({ what: 'does not load', tone: 'bad', ...whole, reason: problems[0] ?? '' });
  const unproven = waves.flatMap(({ cells }) => cells.filter((cell) => cell.unproven));
  if (unproven.length > 0) {
    const builds = [
      ...new Set(unproven.map(({ artifact }) => (artifact === null ? 'an unknown build' : names.build(artifact)))),
    ];
    const [was, it] = unproven.length > 1 ? ['were', 'them'] : ['was', 'it'];
    const reason = `${listOf(unproven.map(({ id }) => id))} ${was} left on ${listOf(builds)}, which did not pass, and nothing watches ${it}`;
    needs.push({
      what: 'unproven',
      tone: 'waiting',
      ...whole,
      reason,
      buttons: (
        <div class="buttons">
          <RollbackButton pipeline={pipeline} primary />
          {good.length > 0 && <CatchUpButton pipeline={pipeline} />}
        </div>
      ),
    });
  }
  const behind = waves.flatMap(({ cells }) => cells.filter((cell) => cell.behind).map(({ id }) => id));
  if (behind.length > 0) {
    const reason = `${listOf(behind)} ${behind.length > 1 ? 'lack' : 'lacks'} ${good[0] ?? 'the last good release'}, and nothing in flight will bring it`;
    needs.push({
      what: 'behind',
      tone: 'waiting',
      ...whole,
      reason,
      buttons: <CatchUpButton pipeline={pipeline} primary />,
    });
  }
  return needs;
}
