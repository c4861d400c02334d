import { utc } from '../../common/text.js';
import type { UndoneBuild } from '../../protocol/pipeline.js';
import type { RolloutStatus } from '../../protocol/status.js';
import type { Requested } from '../rollouts.js';
import type { PipelineState } from '../state.js';
import { markUndone } from './builds.js';

// A release that has ended cannot change its own status, so its pipeline remembers that the release was undone.

type Ended = Pick<RolloutStatus, 'id' | 'kind' | 'artifact' | 'startedAt' | 'reason' | 'undoneBy'> & { state: string };

/** Remembers that the rollout `by` takes these builds off the cells. With `only`, it undoes no other rollouts. */
export function noteUndone(state: PipelineState, artifacts: string[], by: Requested, only?: string[]): void {
  markUndone(state, artifacts, { by: by.id, at: new Date(by.startedAt).toISOString(), only });
  for (const entry of state.history) {
    if (only && !only.includes(entry.rollout)) continue;
    if (entry.rollout !== by.id && artifacts.includes(entry.artifact) && canBeUndone(entry)) entry.undoneBy ??= by.id;
  }
}

/** Whether the rollout shipped its build. */
export function canBeUndone({ kind, state }: Pick<Ended, 'kind' | 'state'>): boolean {
  return kind !== 'rollback' && state === 'succeeded';
}

export function findUndoneBuild(
  { id, artifact, startedAt }: Pick<Ended, 'id' | 'artifact' | 'startedAt'>,
  undone: UndoneBuild[],
): UndoneBuild | undefined {
  return undone.find((each) => each.artifact === artifact && each.at >= startedAt && (each.only?.includes(id) ?? true));
}

/** A rollout that succeeded and was undone later reads as `rolled-back`, and names the rollout that undid it. */
export function withUndo<Status extends Ended>(status: Status, undone: UndoneBuild[] = []): Status {
  const { artifact } = status;
  const undo = canBeUndone(status) && findUndoneBuild(status, undone);
  if (!undo) return status;
  const before = status.reason.replace(`${artifact} runs on `, () => `${artifact} ran on `);
  const reason = `it succeeded, and was undone by ${undo.by} at ${utc(undo.at)}; ${before}`;
  return { ...status, state: 'rolled-back', reason, undoneBy: undo.by };
}
