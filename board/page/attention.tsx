import type { ComponentChildren, VNode } from 'preact';
import { listOf } from '../../core/common/text.js';
import { Folded, Prose } from '../../views/html/parts.js';
import { stateName, type Tone, TONES } from '../../views/words.js';
import type { PipelineRow, Release } from '../data/types.js';
import { pathTo } from '../routes.js';
import { nameOf } from './names.js';
import { CatchUpButton, RollbackButton } from './pipeline-buttons.js';
import { ReleaseButtons } from './release-buttons.js';

const MOST_URGENT_FIRST = ['rollback failed', 'halted', 'awaiting approval', 'paused', 'does not load', 'behind'];
const OPEN_NEEDS = 8;

interface Need {
  what: string;
  tone: Tone;
  title: string;
  path: string;
  reason: string;
  buttons?: ComponentChildren;
}

/** What needs a person, each with its reason and its buttons. */
export function Attention({ pipelines }: { pipelines: PipelineRow[] }): VNode | null {
  const rank = ({ what }: Need): number => MOST_URGENT_FIRST.indexOf(what);
  const needs = pipelines.flatMap(needsIn).sort((a, b) => rank(a) - rank(b));
  if (needs.length === 0) return null;
  const draw = (part: Need[]): VNode => (
    <ul>
      {part.map(({ what, tone, title, path, reason, buttons }) => (
        <li key={`${what} ${path}`} class={`need ${tone}`}>
          <span class={`badge ${tone}`}>{what}</span>
          <p>
            <a href={path}>{title}</a> <Prose text={reason} />
          </p>
          {buttons}
        </li>
      ))}
    </ul>
  );
  return (
    <div class="attention" role="region" aria-labelledby="attention">
      <h2 id="attention">
        Needs a person <small>{needs.length}</small>
      </h2>
      <Folded items={needs} open={OPEN_NEEDS} draw={draw} />
    </div>
  );
}

export function needsPerson({ state }: Release): boolean {
  return MOST_URGENT_FIRST.includes(stateName(state));
}

export function needsIn(pipeline: PipelineRow): Need[] {
  const { name, releases, failedRollback, problems, waves, good } = pipeline;
  const whole = { title: name, path: pathTo('pipeline', name) };
  const needs = releases.filter(needsPerson).map((release): Need => ({
    what: stateName(release.state),
    tone: TONES[release.state],
    title: `${name} ${nameOf(release)}`,
    path: pathTo('release', release.id),
    reason: release.reason,
    buttons: <ReleaseButtons release={release} />,
  }));
  if (failedRollback) {
    const { rollout, reason } = failedRollback;
    const buttons = <RollbackButton pipeline={pipeline} primary />;
    needs.push({
      what: 'rollback failed',
      tone: 'bad',
      title: `${name} ${nameOf(failedRollback)}`,
      path: pathTo('release', rollout),
      reason,
      buttons,
    });
  }
  if (problems.length > 0) needs.push({ what: 'does not load', tone: 'bad', ...whole, reason: problems[0] ?? '' });
  const behind = waves.flatMap(({ cells }) => cells.filter((cell) => cell.behind).map(({ id }) => id));
  if (behind.length > 0) {
    const reason = `${listOf(behind)} ${behind.length > 1 ? 'lack' : 'lacks'} ${good[0] ?? 'the last good release'}, and nothing in flight will bring it`;
    needs.push({ what: 'behind', tone: 'waiting', ...whole, reason, buttons: <CatchUpButton pipeline={pipeline} /> });
  }
  return needs;
}
