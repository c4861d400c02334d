import { own } from '../../common/objects.js';
import { shellWord } from '../../common/text.js';
import { artifactsIn } from '../../plan/build.js';
import { type Instructions, labelOf, refOf, type RolloutRef } from '../../protocol/overlap.js';
import { spellWait } from '../../protocol/queue.js';
import { failedBuilds, refusedBuilds } from '../record/builds.js';
import { servedOn } from '../record/cells.js';
import { releasesAmong } from '../record/parts.js';
import { type Accepted, type InFlight, isHotfix, kindOf, openRollouts, type Requested } from '../rollouts.js';
import type { PipelineState } from '../state.js';
import { askersOf, grantedTo } from './handover.js';
import { approvalFor } from './late-failures.js';

// Which rollout may do what next. `inFlight` is in the order in which rollouts may change a cell. Without `overlap`,
// no rollout joins that list until it is empty. docs/concepts.md gives the rules.

/** A rollout learns every bad build when it starts, so instructions need only the latest. */
const BAD_BUILDS_SENT = 20;

/** The rollout that leaves the queue now, if any may. */
export function nextToStart(state: PipelineState): Accepted | undefined {
  const [next] = inStartOrder(state);
  return next && !obstacleTo(state, next) ? next : undefined;
}

/** The rollout that keeps a queued one from starting. */
export function obstacleTo(state: PipelineState, entry: Accepted): InFlight | undefined {
  const { inFlight } = state;
  const [oldest] = inFlight;
  if (isHotfix(entry)) return undefined;
  if (entry.goal === 'return' || limitOf(entry) === 1) return oldest;
  if (goesFirst(entry)) return inFlight.find((other) => !hasMadeWay(other) || other.stop);
  return (
    inFlight.findLast((other) => isHeldBy(other, entry) || other.artifact === entry.artifact) ??
    inFlight.findLast((other) => keepsAny(other, entry.firstWave)) ??
    (inFlight.length >= limitOf(entry) ? oldest : undefined)
  );
}

/** An undo, a bootstrap and a catch-up ship something older than any release in flight, so they go in front. */
export function goesFirst(entry: Requested): boolean {
  return entry.goal !== 'release' && entry.goal !== 'return' && limitOf(entry) > 1;
}

/** Whether one open rollout may get in the way of another, so that those in flight must report their positions. */
export function isShared(state: PipelineState): boolean {
  const open = openRollouts(state);
  return open.length > 1 && open.some((entry) => limitOf(entry) > 1 || isHotfix(entry) || entry.goal === 'return');
}

export function instructionsFor(state: PipelineState, rollout: InFlight): Instructions {
  const { inFlight } = state;
  const ahead = inFlight.slice(0, inFlight.indexOf(rollout));
  const { position, given, returns } = rollout;
  const next = position?.next ?? [];
  const obstacle = ahead.findLast((other) => (isHotfix(rollout) ? !hasMadeWay(other) : keepsAny(other, next)));
  const takers = Object.entries(given).map(([id, { to, touched }]) => [id, { ...refOf(to), touched }] as const);
  const record = recordOf(state, ahead, next);
  const served = Object.fromEntries(next.map((id) => [id, servedOn(state, id)]));
  const named = (): (string | null)[] => [
    ...Object.values(record),
    ...[...Object.values(served).flat(), ...Object.values(returns)].flatMap((build) =>
      build ? artifactsIn(build) : [],
    ),
    ...inFlight.map(({ artifact }) => artifact),
  ];
  return {
    wave: position?.wave,
    wait: obstacle && waitingFor(obstacle),
    record,
    served,
    releases: state.releases && releasesAmong(state, named()),
    bad: [refusedBuilds(state), failedBuilds(state)].flatMap((builds) => builds.slice(-BAD_BUILDS_SENT)),
    follows: ahead.length > 0,
    granted: grantedTo(state, rollout),
    asked: Object.fromEntries(
      [...askersOf(state, rollout)].map(([id, asker]) => [
        id,
        { ...refOf(asker), hotfix: isHotfix(asker) || undefined },
      ]),
    ),
    given: Object.fromEntries(takers),
    returns,
    changing: inFlight.flatMap((other) => (other === rollout ? [] : (other.position?.changing ?? []))),
    standBy: standByFor(state, rollout),
    successor: successorOf(state, rollout),
    approval: approvalFor(state, rollout),
    stop: rollout.stop,
  };
}

export function waitingFor(other: InFlight): string {
  const { waiting, position } = other;
  const where = position?.waveName === undefined || position.stopping ? '' : ` at ${position.waveName}`;
  return `waiting for ${labelOf(other)}, which is ${waiting ? spellWait(waiting) : 'in progress'}${where}`;
}

/** Rollbacks, then hotfixes, then the rest in the order of the queue. */
export function inStartOrder({ queue }: PipelineState): Accepted[] {
  const priority = (entry: Accepted): number => {
    if (entry.goal === 'return' || (entry.goal === 'undo' && goesFirst(entry))) return 0;
    return isHotfix(entry) ? 1 : goesFirst(entry) ? 2 : 3;
  };
  return queue.toSorted((a, b) => priority(a) - priority(b));
}

/** A rollout that was accepted before a hotfix lacks the fix, and so starts nothing while the hotfix runs. */
export function isHeldBy(hotfix: Accepted, entry: Accepted): boolean {
  return isHotfix(hotfix) && hotfix.rank > entry.rank;
}

function limitOf({ overlap }: Requested): number {
  return overlap === true ? Infinity : overlap;
}

/** Until a rollout has reported its position, it may have work left on any of its cells. */
function keepsAny({ position, cells }: InFlight, wanted: string[] | undefined): boolean {
  const kept = position?.keeps ?? cells;
  if (!kept || !wanted) return true;
  const keeps = new Set(kept);
  return wanted.some((id) => keeps.has(id));
}

function hasMadeWay({ position }: InFlight): boolean {
  return position?.touched !== undefined && !position.stopping;
}

function standByFor(state: PipelineState, rollout: InFlight): string | undefined {
  const { inFlight } = state;
  const hotfix = inFlight.slice(inFlight.indexOf(rollout) + 1).findLast(isHotfix);
  if (hotfix) return `making way for the hotfix ${labelOf(hotfix)}; see \`bakewave watch ${shellWord(hotfix.id)}\``;
  const first = state.queue.find(goesFirst);
  return first && `making way for the ${kindOf(first)} ${first.id}`;
}

/** A later release that covers this one's cells, and has baked on all that this one has. */
function successorOf({ inFlight }: PipelineState, rollout: InFlight): RolloutRef | undefined {
  const { position } = rollout;
  if (!position?.atGate || rollout.goal !== 'release' || rollout.hotfix) return undefined;
  const successor = inFlight.slice(inFlight.indexOf(rollout) + 1).find((other) => {
    const theirs = other.position;
    if (!theirs || theirs.stopping || theirs.faulty || isHotfix(other)) return false;
    const [covers, baked] = [new Set(theirs.cells), new Set(theirs.baked)];
    return position.cells.every((id) => covers.has(id)) && position.baked.every((id) => baked.has(id));
  });
  return successor && refOf(successor);
}

/** What each cell was last given. Null where a change may be under way. */
function recordOf({ cells }: PipelineState, ahead: InFlight[], ids: string[]): Instructions['record'] {
  const record = new Map(ids.map((id) => [id, own(cells, id)?.artifact]));
  for (const { position, artifact } of ahead) {
    for (const id of position?.touched ?? []) if (record.has(id)) record.set(id, null);
    for (const id of position?.withdrawn ? [] : (position?.baked ?? [])) if (record.has(id)) record.set(id, artifact);
  }
  return Object.fromEntries([...record].flatMap(([id, artifact]) => (artifact === undefined ? [] : [[id, artifact]])));
}
