import {
  allHandlersFinished,
  CancellationScope,
  condition,
  makeContinueAsNewFunc,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import { isRecord } from '../core/common/objects.js';
import { commandsOf } from '../core/pipeline/commands.js';
import { recordNote } from '../core/pipeline/record/lasting.js';
import { findInFlight } from '../core/pipeline/rollouts.js';
import { noteFromClient } from '../core/pipeline/senders.js';
import { newPipelineState, type PipelineState } from '../core/pipeline/state.js';
import { answerWithoutState } from '../core/pipeline/unavailable.js';
import { isNote } from '../core/pipeline/validators.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import { parseWait } from '../core/protocol/queue.js';
import type { Note } from '../core/protocol/record.js';
import type { RevivableInput } from '../core/protocol/revival.js';
import { openPipeline, savePipeline, type StoredPipeline } from '../core/stored/pipeline.js';
import { renderPipelineDetails } from '../views/markdown/pipeline.js';
import { fromPerson } from './access.js';
import { hasPatch } from './patches.js';
import { announceRecovery, change } from './pipeline/change.js';
import { expireFreezes, hasNoticesLeft } from './pipeline/freezes.js';
import { hasFormat, memoOf, publishHeld } from './pipeline/memo.js';
import { writePages } from './pipeline/pages.js';
import { commandSignal, listenToPeople } from './pipeline/people.js';
import { listenToRollouts, listenToWatches, settleOthersWhenClosed, settleWhenClosed } from './pipeline/rollouts.js';
import type { Run } from './pipeline/run.js';
import { offerState, onMove, onSignals, onUpdate, revivable, type SignalHandler } from './revival.js';
import { carriedState, refusal, showDetails } from './support.js';

/** Decides which rollout may change a pipeline's cells, and keeps the pipeline's record. It never ends. */
export async function pipeline(input?: { name?: string } & RevivableInput, carried?: StoredPipeline): Promise<never> {
  const name = input?.name;
  if (typeof name !== 'string' || workflowInfo().workflowId !== pipelineWorkflowId(name)) {
    throw refusal('the first rollout of a pipeline starts this workflow; start a `rollout` instead');
  }
  return revivable({
    input: { ...input },
    carried: carriedState(carried),
    // A newer format fails only this workflow task, so the run waits for a worker that can read it.
    serve: (stored, recovery) =>
      serve(stored ? openPipeline(name, stored) : newPipelineState(name), recovery !== undefined),
    answerWithoutState: (update, args, problem) => answerWithoutState(update, args, problem, Date.now()),
  });
}

function serve(state: PipelineState, isRecovered: boolean): Promise<never> {
  const { name } = state;
  const run: Run = { state, asked: new Set(), isUpgrading: false };
  if (!hasFormat() && hasPatch('format-in-memo')) upsertMemo({ ...memoOf(state) });
  publishHeld(state);
  listenToRollouts(run);
  listenToWatches(run);
  listenToPeople(run);
  listenToWorkers(run);
  listenToSignals(run);
  if (isRecovered) announceRecovery(state);
  showDetails(() => renderPipelineDetails(state));

  // A cancellation would lose the record, so it is ignored.
  return CancellationScope.nonCancellable(async () => {
    await Promise.all([settleWhenClosed(run, 0), expireFreezes(run), writePages(run), settleOthersWhenClosed(run)]);
    await condition(() => allHandlersFinished() && !hasNoticesLeft());
    const next = makeContinueAsNewFunc<typeof pipeline>({ taskQueue: run.movingTo, memo: { ...memoOf(state) } });
    return next({ name }, savePipeline(state));
  });
}

function listenToSignals(run: Run): void {
  const { state } = run;
  const waiting: SignalHandler = {
    async handle({ args: [news] }) {
      if (!isRecord(news)) return;
      const rollout = findInFlight(state, news.ticket);
      if (rollout) await change(state, () => (rollout.waiting = parseWait(news.waiting)));
    },
  };
  const note: SignalHandler = {
    handle: ({ args }) =>
      isNote(args[0]) &&
      fromPerson(state, { name: 'note', args, action: { operation: 'read', pipelines: 'some' } }, (sender) =>
        recordNote(state, noteFromClient(args[0] as Note, sender)),
      ),
  };
  // 0.1.0 and 0.2.0 dropped the commands that came with a run's first task, and their histories must replay.
  if (!hasFormat()) onSignals({ waiting });
  onSignals({
    waiting,
    note,
    ...Object.fromEntries(commandsOf(state.name).map((name) => [name, commandSignal(run, name)])),
  });
}

function listenToWorkers(run: Run): void {
  offerState(() => savePipeline(run.state));
  onMove((taskQueue) => (run.movingTo = taskQueue));
  // A replay writes this version's format into its own copy of the memo, so only the worker can see that it is older.
  onUpdate('upgrade', (isOutdated?: boolean) => (run.isUpgrading = isOutdated === true || !hasFormat()), {
    description: 'Used by a new worker to have this workflow continue as new, if an older bakewave began its run.',
  });
}
