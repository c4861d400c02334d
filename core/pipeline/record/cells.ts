import { own } from '../../common/objects.js';
import { type Build, buildOf } from '../../plan/build.js';
import type { CellOutcome, StartInfo } from '../../protocol/queue.js';
import { hasCurrentRules, type InFlight, isRollback } from '../rollouts.js';
import type { PipelineState } from '../state.js';
import { failedBuilds, isBad, isListOfGoodFull, isRefused, isUnproven, refusedBuilds, shipmentOf } from './builds.js';

// What the pipeline last put on each cell, and which builds the cell can return to.

/** A rollout needs what a cell runs, and what the cell returns to if that build is found bad. */
const SERVED_SENT = 2;
/** One more is kept, so that a second undo still knows what came before. */
const SERVED_KEPT = 3;

export interface CellRecord {
  /** Null when a change to the cell broke off, so that what the cell runs is not known. */
  artifact: string | null;
  /** While `artifact` is null: the build that was being deployed or taken off, which the cell may still run. */
  mayRun?: string;
  /** What the cell ran before the pipeline first changed it. It is forgotten along with the oldest good release. */
  original?: Build;
  since: string;
  rollout: string;
  /** The last three builds that served there, then the good releases that a return needs. The latest is first. */
  served: Build[];
  /** The rank of the release that put the artifact there, and 0 when a restore did. */
  rank: number;
}

export function recordCells(state: PipelineState, rollout: InFlight, outcomes: CellOutcome[], now: number): void {
  const cells = new Map(Object.entries(state.cells));
  const keepsOriginal = hasCurrentRules(rollout) && !isListOfGoodFull(state);
  for (const outcome of outcomes) {
    const earlier = cells.get(outcome.id);
    if (isRollback(rollout) && outcome.left === 'changed') continue;
    // A rollback that knew of no build to restore has not touched the cell.
    const isUntouched = isRollback(rollout) && outcome.previous === null && hasCurrentRules(rollout);
    const record =
      earlier && isUntouched ? { ...earlier, rollout: rollout.id } : recordAfter(state, rollout, outcome, now);
    const original = earlier ? earlier.original : (outcome.previous ?? undefined);
    const involved = isRollback(rollout) ? earlier && likelyBuildOf(earlier) : rollout.artifact;
    cells.set(outcome.id, {
      ...record,
      mayRun: record.artifact === null ? involved : undefined,
      original: keepsOriginal ? original : undefined,
    });
  }
  state.cells = Object.fromEntries(cells);
}

export function likelyBuildOf({ artifact, mayRun }: CellRecord): string | undefined {
  return artifact ?? mayRun;
}

/** The cells that run the build, or may run it because a change broke off. */
export function cellsOn(state: PipelineState, artifact: string): string[] {
  return Object.entries(state.cells).flatMap(([id, cell]) => (likelyBuildOf(cell) === artifact ? id : []));
}

function recordAfter(state: PipelineState, rollout: InFlight, outcome: CellOutcome, now: number): CellRecord {
  const { id, left, previous, changedAt = now } = outcome;
  const earlier = own(state.cells, id);
  const artifact = left === 'restored' ? (previous?.artifact ?? null) : left === 'unknown' ? null : rollout.artifact;
  const served = servedAfter(state, rollout, outcome);
  const origin = { artifact, since: new Date(changedAt).toISOString(), rollout: rollout.id };
  if (earlier?.artifact !== artifact) return { ...origin, served, rank: left === 'updated' ? rollout.rank : 0 };
  const ranItAlready = previous?.artifact === rollout.artifact;
  return { ...(ranItAlready ? earlier : origin), served, rank: earlier.rank };
}

function servedAfter(state: PipelineState, rollout: InFlight, { id, left, previous }: CellOutcome): Build[] {
  const latestFirst = [left === 'updated' ? buildOf(rollout.artifact) : null, previous, ...soundBuildsOn(state, id)];
  const distinct = new Map<string, Build>();
  for (const build of latestFirst) if (build && !distinct.has(build.artifact)) distinct.set(build.artifact, build);
  // A build that is only a name can be made again from the artifact, unless it may return only to where it has run.
  const isNeededToReturn = (build: Build): boolean => {
    const shipped = shipmentOf(state, build.artifact);
    const isMoreThanName = [build, ...Object.values(build.targets ?? {})].some(
      (each) => (each?.value ?? each?.exact) !== undefined,
    );
    return shipped !== undefined && (isMoreThanName || shipped.onlyOn !== undefined);
  };
  if (!hasCurrentRules(rollout)) return [...distinct.values()].slice(0, SERVED_SENT);
  return [...distinct.values()].filter((build, index) => index < SERVED_KEPT || isNeededToReturn(build));
}

/** The last builds that served on the cell and are not bad, the latest first, and the cell's exact build of `wanted`. */
export function servedOn(state: PipelineState, id: string, wanted?: string): Build[] {
  return soundBuildsOn(state, id).filter(({ artifact }, index) => index < SERVED_SENT || artifact === wanted);
}

/** Every build that is remembered to have served on the cell and is not bad, the latest first. */
export function soundBuildsOn(state: PipelineState, id: string): Build[] {
  return own(state.cells, id)?.served.filter(({ artifact }) => !isBad(state, artifact)) ?? [];
}

/**
 * A build that shipped without one of its approvals may return only to the cells that have run it. Undefined for a
 * build that may return to any cell.
 */
export function cellsThatMayRun(state: PipelineState, artifact: string): string[] | undefined {
  const { onlyOn } = shipmentOf(state, artifact) ?? {};
  return (
    onlyOn && [...new Set([...onlyOn, ...Object.keys(state.cells).filter((id) => hasServed(state, artifact, id))])]
  );
}

export function hasServed(state: PipelineState, artifact: string, id: string): boolean {
  return own(state.cells, id)?.served.some((build) => build.artifact === artifact) ?? false;
}

/** What a rollout needs to choose the build that each cell returns to. */
export function knownBuilds(state: PipelineState, wanted?: string): Required<Pick<StartInfo, 'served' | 'bad'>> {
  return {
    served: Object.fromEntries(Object.keys(state.cells).map((id) => [id, servedOn(state, id, wanted)])),
    bad: [...new Set([...refusedBuilds(state), ...failedBuilds(state)])],
  };
}

/** An undo deploys what the cell ran before, unless that is bad or unknown and a good build has served there. */
export function undoBuildOf(
  { served, bad = [], undone }: Pick<StartInfo, 'served' | 'bad' | 'undone'>,
  id: string,
  before: Build | null,
): Build | null {
  if (before && !bad.includes(before.artifact)) return before;
  return own(served, id)?.find(({ artifact }) => artifact !== undone) ?? before;
}

/** Gives a test of whether a rollout has left a cell on a build that did not pass, or in the middle of a deploy. */
export function unprovenIn(state: PipelineState): (id: string) => boolean {
  const hasFailedRollback = rollbackFailedIn(state);
  return (id) => {
    const artifact = own(state.cells, id)?.artifact;
    return artifact !== undefined && (artifact === null || isUnproven(state, artifact)) && !hasFailedRollback(id);
  };
}

/**
 * Gives a test of whether a failed rollback has left a cell on a bad or unknown build. A restore that broke off may have
 * changed more than the cell shows, so the answer stays true until another rollout changes the cell.
 */
export function rollbackFailedIn(state: PipelineState): (id: string) => boolean {
  const failed = new Set(state.history.flatMap((entry) => (entry.state === 'rollback-failed' ? entry.rollout : [])));
  return (id) => {
    const cell = own(state.cells, id);
    return (
      cell !== undefined && failed.has(cell.rollout) && (cell.artifact === null || isRefused(state, cell.artifact))
    );
  };
}
