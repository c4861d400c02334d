import { type Instructions, labelOf, type RolloutRef } from '../../protocol/overlap.js';
import { type Accepted, type InFlight, isRollback, openRollouts } from '../rollouts.js';
import type { PipelineState } from '../state.js';

// When a release fails in production, later builds probably have the same fault. Under `afterRollback` they wait until
// a person approves one of them.

const FAILURES_KEPT = 20;

/** It holds back the releases whose rank is above `after` and below `until`. */
export interface LateFailure extends RolloutRef {
  /** The failure's own rank, by which an approval names it. */
  at: number;
  after: number;
  /** The rank of the first release that was approved since. */
  until?: number;
  /** The build did not fail by itself: the rollback `id` undid it. */
  undone?: boolean;
}

export function noteLateFailure(state: PipelineState, rollout: InFlight): void {
  const { id, artifact } = rollout;
  if (!isRollback(rollout)) return holdLaterReleases(state, rollout);
  add(state, { id, artifact: rollout.undone ?? `what came after ${artifact}`, after: 0, undone: true });
}

export function holdLaterReleases(state: PipelineState, { id, artifact, rank }: RolloutRef & { rank: number }): void {
  add(state, { id, artifact, after: rank });
}

function add(state: PipelineState, failure: Omit<LateFailure, 'at'>): void {
  state.lateFailures.push({ ...failure, at: ++state.lastRank });
  // The second oldest takes over from the oldest, so that forgetting a failure lets no release through.
  const [oldest, second, ...later] = state.lateFailures;
  if (state.lateFailures.length > FAILURES_KEPT && oldest && second)
    state.lateFailures = [{ ...second, after: Math.min(oldest.after, second.after), until: undefined }, ...later];
}

/** Clears this release, and all releases after it, of every failure up to `at`. */
export function noteCleared({ lateFailures }: PipelineState, release: Accepted, at: number): void {
  for (const failure of lateFailures) if (failure.at <= at && holds(failure, release)) failure.until = release.rank;
}

export function forgetCleared(state: PipelineState): void {
  const open = openRollouts(state);
  state.lateFailures = state.lateFailures.filter(
    (failure) => failure.until === undefined || open.some((rollout) => holds(failure, rollout)),
  );
}

/** The approval that this rollout needs because of an earlier failure. */
export function approvalFor({ lateFailures }: PipelineState, rollout: Accepted): Instructions['approval'] {
  if (rollout.goal !== 'release' || !rollout.afterRollback) return undefined;
  const failure = lateFailures.findLast((each) => holds(each, rollout));
  if (!failure) return undefined;
  const what = failure.undone ? `${failure.artifact} was undone by ${failure.id}` : `${labelOf(failure)} failed`;
  return { failure: failure.at, reason: `${what}, and ${rollout.artifact} may hold the same fault` };
}

function holds({ after, until = Infinity }: LateFailure, { rank }: Accepted): boolean {
  return rank > after && rank < until;
}
