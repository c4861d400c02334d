import { CancellationScope, getExternalWorkflowHandle } from '@temporalio/workflow';
import { queueStatusOf } from '../../core/pipeline/queue.js';
import { findWatched } from '../../core/pipeline/record/watched.js';
import { openRollouts } from '../../core/pipeline/rollouts.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { afterwardsWorkflowId } from '../../core/protocol/afterwards.js';
import { renderPipelineDetails } from '../../views/markdown/pipeline.js';
import { showDetails } from '../support.js';
import { publishHeld, publishUndone, publishWatched } from './memo.js';

/** Makes a change, and resolves once every rollout whose status it changed has been woken, apart from `asker`. */
export async function change<Result>(state: PipelineState, make: () => Result, asker?: string): Promise<Result> {
  const { result, woken } = beginChange(state, make, asker);
  await woken;
  return result;
}

export function beginChange<Result>(
  state: PipelineState,
  make: () => Result,
  asker?: string,
): { result: Result; woken: Promise<unknown> } {
  const statusJson = (ticket: string): string => JSON.stringify(queueStatusOf(state, ticket));
  const before = openRollouts(state).map(({ id, ticket }) => ({ id, ticket, status: statusJson(ticket) }));
  const watches = openWatches(state);
  const result = make();
  showDetails(() => renderPipelineDetails(state));
  publishUndone(state);
  publishHeld(state);
  publishWatched(state);
  const affected = before.filter(({ ticket, status }) => ticket !== asker && statusJson(ticket) !== status);
  const outdated = watches.filter(
    ({ ticket, revision }) => ticket !== asker && findWatched(state, ticket)?.revision !== revision,
  );
  return { result, woken: wake([...affected, ...outdated]) };
}

/** The run before may have closed before it told the rollouts of a change, and a Reset brings back an old memo. */
export function announceRecovery(state: PipelineState): void {
  publishUndone(state);
  publishWatched(state);
  void wake([...openRollouts(state), ...openWatches(state)]);
}

function openWatches({ watched }: PipelineState): { id: string; ticket: string; revision: number }[] {
  return watched.flatMap(({ ticket, revision, phase }) =>
    phase.is === 'closed' ? [] : { id: afterwardsWorkflowId(ticket), ticket, revision },
  );
}

/** A rollout that cannot be signalled has closed, which `settleWhenClosed` will find out. */
function wake(rollouts: { id: string }[]): Promise<unknown> {
  return CancellationScope.nonCancellable(() =>
    Promise.allSettled(rollouts.map(({ id }) => getExternalWorkflowHandle(id).signal('wake'))),
  );
}
