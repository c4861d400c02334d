import { ActivityCancellationType, condition } from '@temporalio/workflow';
import { isComplete } from '../../core/rollout/state.js';
import { applyReport } from '../../core/rollout/watch.js';
import { activities, cancelWhen, URGENT } from '../support.js';
import type { Run } from './run.js';

/**
 * Keeps one watch running from the rollout's turn to its end, whatever the waves are doing. Polls happen inside it,
 * so the history grows only when it reports: at a verdict, and every few minutes.
 */
export async function keepWatch(run: Run): Promise<void> {
  const { state } = run;
  const stopped = (): boolean => state.stop !== undefined;
  const isDone = (): boolean => isComplete(state) && state.blocked === undefined;
  const { watch } = activities('Watch the updated cells', {
    ...run.heartbeating,
    ...URGENT,
    cancellationType: ActivityCancellationType.TRY_CANCEL,
  });
  for (;;) {
    await condition(() => !run.shipping || (state.queued === undefined && !isDone()));
    // Unless the rollout stops, the watch is not cancelled: its plan runs out, and it hands over what it has seen.
    if (!run.shipping || stopped()) return;
    // The pipeline is read again when the turn comes, so nothing of it is looked at before now.
    if (state.snapshot?.pipeline.checks.length === 0) return;
    const report = await cancelWhen(stopped, () => watch({ snapshot: run.snapshot, memory: state.memory }));
    if (report) applyReport(state, report, Date.now());
  }
}
