import { ApplicationFailure, condition, workflowInfo } from '@temporalio/workflow';
import type { QueueReply } from '../../core/activity-types/index.js';
import type { Prepared } from '../../core/activity-types/prepare.js';
import { intakeQueueOf } from '../../core/protocol/ids.js';
import { needsRestoring } from '../../core/rollout/changes/restore.js';
import { end } from '../../core/rollout/end.js';
import { positionOf, stampPosition } from '../../core/rollout/queue/position.js';
import { reportedOutcomeOf } from '../../core/rollout/queue/report.js';
import { applyPrepared, applyQueueReply, queueEntryOf, waitForAgreement } from '../../core/rollout/queue/start.js';
import { waitOf } from '../../core/rollout/queue/waiting.js';
import { unexplainedFailure } from '../../core/rollout/shared-checks.js';
import { hasStarted, isStopped, kindOf } from '../../core/rollout/state.js';
import { stop } from '../../core/rollout/stop.js';
import { isEnforcing } from '../access.js';
import { hasPatch } from '../patches.js';
import { activities, cancelWhen, orRefuse, QUICK, refusal, URGENT } from '../support.js';
import { admitStarter, untilSigned } from './access.js';
import { startLateWatch } from './afterwards.js';
import { publish } from './publish.js';
import { awaitSenders, noteLateCommands, noteRefusal } from './record.js';
import type { Run } from './run.js';

/** Takes the snapshot and joins the queue. This is the only step that can refuse the rollout. */
export async function joinQueue(run: Run): Promise<void> {
  const { state } = run;
  if (run.admitted) return;
  try {
    if (isEnforcing()) await admitStarter(run);
    takeSnapshot(run, (await waitForRoom(run)) ?? (await readPipeline(run)));
    const reply = isStopped(state) ? undefined : await askPipeline(run);
    if (reply?.standing.is === 'refused') throw refusal(reply.standing.reason);
  } catch (error) {
    await noteRefusal(run, error);
    throw error;
  }
  run.admitted = true;
}

/** Learns when the rollout may start, is superseded or is frozen. Beside other releases, it also reports its position. */
export async function followPipeline(run: Run): Promise<void> {
  const { state } = run;
  const isOver = (): boolean => state.phase.is === 'ended' || (isStopped(state) && !state.overlap);
  const heard = (): boolean => isOver() || (!run.isMessaging && run.needsSync);
  for (;;) {
    // Asking unprompted also restarts a pipeline workflow that someone terminated.
    if (hasStarted(state) && waitOf(state)?.state !== 'queued') await condition(heard);
    else if (run.disagreement)
      await condition(heard, Math.max(1, run.disagreement.askAt - Date.now()), {
        summary: 'Wait for the workers to agree',
      });
    else await condition(heard, '30m', { summary: 'Wait in the queue' });
    if (isOver()) return;
    if (!run.isMessaging) await askPipeline(run);
  }
}

/**
 * The final state shows only once the pipeline has the outcome, so that whoever sees it can act on it at once. False
 * when the rollout turns out to have a cell to restore first.
 */
export async function leaveQueue(run: Run): Promise<boolean> {
  const { state, wakes } = run;
  const { settle } = activities('Record the outcome and free the pipeline', QUICK);
  const hasWork = (): boolean => Object.keys(state.cells).some((id) => needsRestoring(state, id, 1));
  for (;;) {
    if (unexplainedFailure(state)) await condition(() => !unexplainedFailure(state));
    await awaitSenders(run);
    while (state.overlap && run.isMessaging) await condition(() => !run.isMessaging);
    if (state.overlap && hasWork()) return false;
    run.isMessaging = true;
    const outcome = { ...reportedOutcomeOf(state, Date.now()), position: stampPosition(state, Date.now()) };
    if ((await settle({ pipeline: state.request.pipeline, outcome, run: run.requester.run })) !== false) {
      run.recorded = new Set(outcome.report?.facts.audit);
      break;
    }
    run.isMessaging = false;
    const asked = ++wakes.received;
    await condition(() => wakes.handled >= asked);
    // It has given a cell to a release that has yet to start on it.
    await condition(() => hasWork() || wakes.received !== asked, '30s', { summary: 'Wait for the release behind' });
  }
  end(state, Date.now());
  noteLateCommands(run);
  publish(run);
  startLateWatch(run);
  return true;
}

async function askPipeline(run: Run): Promise<QueueReply> {
  const { state, wakes } = run;
  const holding = hasStarted(state);
  const summary = state.overlap ? 'Report its position' : holding ? 'Check for a freeze' : 'Ask whether it may start';
  const { queueUp } = activities(summary, isStopped(state) ? { ...QUICK, ...URGENT } : QUICK);
  const asked = wakes.received;
  const position = stampPosition(state, Date.now());
  run.isMessaging = true;
  run.reported = position && JSON.stringify(positionOf(state));
  const reply = await queueUp({
    pipeline: state.request.pipeline,
    ticket: { ...queueEntryOf(state), position },
    holding,
    run: run.requester.run,
  });
  if (!reply.grant || isStopped(state)) run.disagreement = undefined;
  const isDue = Date.now() >= (run.disagreement?.askAt ?? 0);
  if (reply.grant && run.admitted && !isStopped(state) && isDue && hasPatch('read-at-turn')) await readAgain(run);
  wakes.handled = asked;
  run.isMessaging = false;
  if (run.disagreement) waitForAgreement(state, reply, run.disagreement.reason, Date.now());
  else applyQueueReply(state, reply, Date.now());
  return reply;
}

/** The longer that workers disagree, the less often they are asked. */
function takeSnapshot(run: Run, prepared: Prepared): void {
  applyPrepared(run.state, prepared);
  const { disagreement: reason } = prepared;
  const pauseMs = Math.min(Math.max((Date.now() - run.state.startedAt) / 4, 1000), 60_000);
  run.disagreement = reason === undefined ? undefined : { reason, askAt: Date.now() + Math.round(pauseMs) };
}

/** A new release is read by a worker that has room for it. An undo and a hotfix do not wait, and nor does one that is aborted. */
async function waitForRoom(run: Run): Promise<Prepared | undefined> {
  const { state } = run;
  if (kindOf(state) !== 'release' || state.request.hotfix || !hasPatch('intake-queue')) return undefined;
  return cancelWhen(
    () => isStopped(state),
    () => readPipeline(run, intakeQueueOf(workflowInfo().taskQueue)),
  );
}

function readPipeline(run: Run, taskQueue?: string): Promise<Prepared> {
  const { state, heartbeating } = run;
  const options = {
    ...heartbeating,
    taskQueue,
    cancellationType: 'TRY_CANCEL' as const,
    retry: { maximumAttempts: 10 },
  };
  const read = (): Promise<Prepared> =>
    orRefuse(activities(`Read the pipeline ${state.request.pipeline}`, options).prepare(state.request));
  // A rollback passes no gate, and workers run nothing from an unsigned snapshot.
  return isEnforcing() && kindOf(state) !== 'rollback' ? untilSigned(read) : read();
}

/** The file and its registry may have changed while the rollout waited. */
async function readAgain(run: Run): Promise<void> {
  const { state } = run;
  try {
    const prepared = await readPipeline(run);
    if (!isStopped(state)) takeSnapshot(run, prepared);
  } catch (error) {
    if (!(error instanceof ApplicationFailure)) throw error;
    const reason = `it was refused when it was due to start: ${error.message}`;
    stop(state, { is: 'aborted', reason, restore: false }, Date.now());
  }
}
