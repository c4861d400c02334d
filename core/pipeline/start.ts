import { own } from '../common/objects.js';
import { shellWord } from '../common/text.js';
import type { ReturnLimits } from '../plan/return.js';
import { labelOf } from '../protocol/overlap.js';
import type { OneWay, StartInfo } from '../protocol/queue.js';
import { isLeftByLater } from './overlap/handover.js';
import { goesFirst } from './overlap/scheduling.js';
import { aheadIn } from './record/behind.js';
import {
  forgetShipped,
  isRefused,
  isVetted,
  lastShipped,
  latestGood,
  markRefused,
  markShipped,
  shipmentOf,
  shippedBuilds,
  verdictOf,
  wasLeftOnCells,
} from './record/builds.js';
import { knownBuilds } from './record/cells.js';
import { destinationsOf, goesBackPast, liftOneWay } from './record/one-way.js';
import { releasesInUse } from './record/parts.js';
import { returnLimitsOf } from './record/return.js';
import { buildsBefore, redeploysIn, undoFor } from './record/undo.js';
import { noteUndone } from './record/undone.js';
import {
  type Accepted,
  findInFlight,
  hasCurrentRules,
  type InFlight,
  kindOf,
  type Progress,
  type Requested,
  type With,
} from './rollouts.js';
import type { PipelineState } from './state.js';

// Only a release names its build. What any other rollout ships, and to which cells, is decided when it starts.

/** Moves a rollout from the queue to those in flight. */
export function start(state: PipelineState, accepted: Accepted): void {
  const rollout = begin(state, accepted);
  state.queue = state.queue.filter((waiting) => waiting !== accepted);
  state.inFlight.splice(goesFirst(rollout) ? 0 : state.inFlight.length, 0, rollout);
}

/** A rollout that ships an old build leaves out the cells that have a newer one. It is refused if no cell is left. */
export function whyNoCellIsLeft(state: PipelineState, rollout: Accepted): string | undefined {
  if (rollout.goal === 'release' || rollout.goal === 'return') return undefined;
  if (cellsWithNewerBuild(state, rollout).length < cellsOf(state, rollout).length) return undefined;
  const [oldest] = state.inFlight;
  const next = oldest
    ? `${labelOf(oldest)} is in flight, and \`bakewave abort ${shellWord(oldest.id)}\` rolls it back`
    : `see \`bakewave cells ${shellWord(state.name)}\``;
  return `a newer release has taken every cell of this ${kindOf(rollout)}; ${next}`;
}

export function artifactFor(state: PipelineState, rollout: Requested): string {
  switch (rollout.goal) {
    case 'release':
      return rollout.artifact;
    case 'bootstrap':
    case 'catch-up':
      return lastShipped(state) ?? '';
    case 'undo':
      // Cells may return to different artifacts. The rollback is named after that of the last, and heaviest, of them.
      return (
        Object.values(undoFor(state, rollout)?.cells ?? {}).findLast((build) => build !== null)?.artifact ?? 'nothing'
      );
    case 'return':
      return rollout.to;
  }
}

/** Undefined for a rollout that is not in flight. */
export function startInfoFor(state: PipelineState, ticket: string): StartInfo | undefined {
  const rollout = findInFlight(state, ticket);
  if (!rollout) return undefined;
  const { artifact } = rollout;
  return {
    artifact,
    record: Object.fromEntries(Object.entries(state.cells).map(([id, cell]) => [id, cell.artifact])),
    ...knownBuilds(state, rollout.goal === 'return' ? rollout.to : undefined),
    releases: state.releases && releasesInUse(state),
    shipped: shipmentOf(state, artifact) !== undefined,
    vetted: isVetted(state, artifact),
    releasedBy: rollout.goal === 'catch-up' || rollout.goal === 'bootstrap' ? releaserOf(state, artifact) : undefined,
    good: hasCurrentRules(rollout) ? goodnessOf(state, artifact) : undefined,
    ...(rollout.goal === 'return' && hasCurrentRules(rollout) && limitsAtStart(state, rollout.to)),
    strict: hasCurrentRules(rollout) || undefined,
    ...goalInfoOf(rollout),
  };
}

function releaserOf({ history }: PipelineState, artifact: string): string | undefined {
  const shipped = history.filter(({ kind, state }) => kind === 'release' && state === 'succeeded');
  return shipped.find((release) => release.artifact === artifact)?.by ?? undefined;
}

function goodnessOf(state: PipelineState, artifact: string): StartInfo['good'] {
  if (verdictOf(state, artifact) !== 'good') return undefined;
  return artifact === latestGood(state) ? 'latest' : 'older';
}

/** A rollout that the rollback stopped may have moved more cells, and only `--force` takes those past a one-way build. */
function limitsAtStart(state: PipelineState, to: string): ReturnLimits {
  const limits = returnLimitsOf(state, to);
  const instead = Object.entries(limits.instead ?? {}).map(
    ([id, build]) => [id, goesBackPast(state.oneWay, [build?.artifact]) ? null : build] as const,
  );
  return { ...limits, instead: Object.fromEntries(instead) };
}

function goalInfoOf(rollout: InFlight): Pick<StartInfo, 'undo' | 'undone' | 'leftOut' | 'oneWay'> {
  if (rollout.goal === 'release') return { oneWay: rollout.limit ?? undefined };
  if (rollout.goal === 'return')
    return { undone: rollout.undone ?? undefined, oneWay: rollout.forcedPast ?? undefined };
  const leftOut = rollout.leftOut.length > 0 ? rollout.leftOut : undefined;
  if (rollout.goal !== 'undo') return { leftOut };
  const newer = new Set(leftOut);
  const undo = Object.fromEntries(Object.entries(rollout.undoing).filter(([id]) => !newer.has(id)));
  return { undo, undone: rollout.undone ?? undefined, leftOut, oneWay: rollout.forcedPast ?? undefined };
}

function begin(state: PipelineState, accepted: Accepted): InFlight {
  const progress: Progress = { reports: false, given: {}, returns: {} };
  const rollout = { ...accepted, ...progress, artifact: artifactFor(state, accepted) };
  switch (rollout.goal) {
    case 'release':
      return rollout;
    case 'bootstrap':
    case 'catch-up':
      return { ...rollout, leftOut: cellsWithNewerBuild(state, rollout) };
    case 'undo':
      return { ...rollout, forcedPast: forcePastOneWay(state, rollout), ...beginUndo(state, rollout) };
    case 'return':
      return { ...rollout, forcedPast: forcePastOneWay(state, rollout), undone: beginReturn(state, rollout) };
  }
}

/** From the start of an undo, no release in flight returns a cell to the build that is undone. */
function beginUndo(
  state: PipelineState,
  rollback: Accepted,
): Pick<With<InFlight, 'undo'>, 'undone' | 'undoing' | 'leftOut' | 'redeploys'> {
  state.undo = undoFor(state, rollback);
  const { undo, inFlight } = state;
  const leftOut = cellsWithNewerBuild(state, rollback);
  const touched = inFlight.map((release) => ({ release, cells: new Set(touchedCellsOf(state, release)) }));
  for (const id of leftOut) {
    const first = touched.find(({ cells }) => cells.has(id));
    if (first) first.release.returns[id] = own(undo?.cells, id) ?? null;
  }
  // An earlier undo may have pointed a release's cells at the build that this one takes off.
  for (const { returns } of undo ? inFlight : []) {
    for (const [id, build] of Object.entries(returns))
      if (build && build.artifact === undo?.artifact) returns[id] = buildsBefore(state, build.artifact)(id) ?? null;
  }
  const redeploys = undo && hasCurrentRules(rollback) ? redeploysIn(state, undo) : undefined;
  if (undo) noteUndone(state, [undo.artifact], rollback, redeploys);
  return { undone: undo?.artifact ?? null, undoing: { ...undo?.cells }, leftOut, redeploys };
}

/** Refuses every build that reached cells after `to`, and gives the one that the rollback is said to undo. */
function beginReturn(state: PipelineState, rollback: With<Accepted, 'return'>): string | null {
  const { to } = rollback;
  const shipment = shipmentOf(state, to) ?? rollback.shipped;
  const shipped = shippedBuilds(state);
  const shippedLater = shipped.slice(shipped.indexOf(to) + 1);
  const onSomeCells = Object.values(state.cells).flatMap(({ artifact, rank }) =>
    artifact !== null && !shipmentOf(state, artifact) && rank > shipment.rank ? artifact : [],
  );
  // A build that never got onto a cell was stopped, but not rolled back.
  const overtaken = rollback.overtaken.filter(
    (artifact) => !hasCurrentRules(rollback) || wasLeftOnCells(state, artifact),
  );
  const newer = [...new Set([...shippedLater, ...onSomeCells, ...overtaken])].filter((artifact) => artifact !== to);
  // The release that last shipped is named in preference to one in flight, or one that had been rolled back anyway.
  const live = newer.filter((artifact) => !isRefused(state, artifact));
  const undone = live.findLast((artifact) => shipmentOf(state, artifact)) ?? live.at(-1) ?? newer.at(-1) ?? null;

  noteUndone(state, live, rollback);
  markRefused(state, newer);
  forgetShipped(state, shippedLater);
  // A rollout that ended while this one waited may have taken `to` off the list.
  if (!shipped.includes(to)) markShipped(state, to, shipment);
  state.undo = null;
  return undone;
}

/** Lifts the one-way builds that a forced rollback goes back past, and gives the latest of them. */
function forcePastOneWay(state: PipelineState, rollback: With<Accepted, 'undo' | 'return'>): OneWay | null {
  const { oneWay, queue } = state;
  const destinations = destinationsOf(state, rollback);
  const isStillQueued = queue.some(({ id }) => id === oneWay?.id);
  if (!rollback.force || isStillQueued || !goesBackPast(oneWay, destinations)) return null;
  while (goesBackPast(state.oneWay, destinations)) liftOneWay(state);
  return oneWay;
}

function cellsWithNewerBuild(state: PipelineState, rollout: Accepted): string[] {
  const touched = new Set(state.inFlight.flatMap((other) => touchedCellsOf(state, other)));
  const isAhead = aheadIn(state);
  return cellsOf(state, rollout).filter((id) => touched.has(id) || (rollout.goal === 'catch-up' && isAhead(id)));
}

function cellsOf(state: PipelineState, rollout: Accepted): string[] {
  return rollout.cells ?? Object.keys(undoFor(state, rollout)?.cells ?? {});
}

function touchedCellsOf(state: PipelineState, rollout: InFlight): string[] {
  return (rollout.position?.touched ?? []).filter((id) => !isLeftByLater(state, rollout, id));
}
