import { type Client, type WorkflowExecutionInfo } from '@temporalio/client';
import type { Snapshot } from '../../core/activity-types/prepare.js';
import { messageOf } from '../../core/common/errors.js';
import { shellWord } from '../../core/common/text.js';
import { REFUSED } from '../../core/protocol/commands.js';
import { noteOf } from '../../core/protocol/request.js';
import {
  LAST_STATE_QUERY,
  type LastState,
  type OfferedState,
  type Recovery,
  type Signal,
} from '../../core/protocol/revival.js';
import { pause } from '../../io/timers.js';
import { decodePayloads, type HistoryEvent } from '../../temporal/history.js';
import type { Task } from '../runtime/task.js';
import { senderOf } from './identify.js';
import { findRun, queryAnywhere } from './task-queues.js';

/** Temporal lists the latest runs first, and a lock can have thousands. */
const RUNS_READ = 100;
const LISTING_LIMIT_MS = 20_000;
/** The identity with which Temporal terminates the run that a Reset replaces. */
const RESETTER = 'history-resetter';

/** Finds the state that the calling workflow had before it was terminated or reset, however often that happened. */
export async function lastState(task: Task): Promise<LastState<unknown>> {
  const { workflowId } = task.workflow;
  let missed: Signal[] = [];
  let terminated: Recovery['terminated'];
  for (const runId of await earlierRuns(task)) {
    const events = (await task.services.client.workflow.getHandle(workflowId, runId).fetchHistory()).events ?? [];
    if (wasRefused(events)) continue;
    const unserved = eventsOfCopy(events);
    const hasRun = events.some((event) => event.workflowTaskCompletedEventAttributes);
    const offered = hasRun && !unserved ? await askForState(task, runId) : null;
    if (await isForeign(task, runId, offered?.state)) continue;
    terminated ??= terminationIn(events);
    missed = [...(await signalsIn(unserved ?? events)).slice(offered?.signals), ...missed];
    if (offered) return { state: offered.state, missed, terminated };
  }
  return { missed, terminated };
}

/**
 * Anyone's code can run on another task queue, and answer with any state. Pipelines and locks move between queues. Any
 * other run counts only if its snapshot was signed on that same queue, which shows that a worker with the key served it.
 */
async function isForeign(task: Task, runId: string, state: unknown): Promise<boolean> {
  const { services, workflow, context } = task;
  const { guard } = services;
  if (!guard || ['pipeline', 'lock'].includes(context.info.workflowType ?? '')) return false;
  if (await guard.isOwnRun({ ...workflow, runId })) return false;
  const { snapshot } = (state ?? {}) as { snapshot?: Snapshot };
  const run = await findRun(task, workflow.workflowId, runId);
  return !(run && snapshot?.signature?.taskQueue === run.taskQueue && (await guard.isSigned(snapshot)));
}

/** The other runs of the calling workflow, starting with the last to close. */
async function earlierRuns(task: Task): Promise<string[]> {
  const { services, workflow, signal } = task;
  const { client } = services;
  // The list lags behind. Once it shows the calling run, it also shows the runs that started earlier.
  const deadline = Date.now() + LISTING_LIMIT_MS;
  let listed = await listRuns(client, workflow.workflowId);
  while (!listed.some(({ runId }) => runId === workflow.runId)) {
    if (Date.now() > deadline) throw new Error("Temporal's list of workflows does not show the new run yet");
    await pause(200, signal);
    listed = await listRuns(client, workflow.workflowId);
  }
  const current = async (run: WorkflowExecutionInfo): Promise<{ runId: string; closeTime?: Date } | undefined> =>
    run.closeTime ? run : findRun(task, run.workflowId, run.runId);
  const others = await Promise.all(listed.filter(({ runId }) => runId !== workflow.runId).map(current));
  return others
    .flatMap((run) => (run?.closeTime ? run : []))
    .sort((a, b) => Number(b.closeTime) - Number(a.closeTime))
    .map(({ runId }) => runId);
}

async function listRuns(client: Client, id: string): Promise<WorkflowExecutionInfo[]> {
  const runs: WorkflowExecutionInfo[] = [];
  for await (const run of client.workflow.list({ query: `WorkflowId = ${JSON.stringify(id)}`, pageSize: RUNS_READ }))
    if (runs.push(run) === RUNS_READ) break;
  return runs;
}

function wasRefused(events: HistoryEvent[]): boolean {
  return events.at(-1)?.workflowExecutionFailedEventAttributes?.failure?.applicationFailureInfo?.type === REFUSED;
}

function terminationIn(events: HistoryEvent[]): Recovery['terminated'] {
  const event = events.at(-1)?.workflowExecutionTerminatedEventAttributes;
  if (!event || event.identity === RESETTER) return undefined;
  return { by: senderOf(event.identity), reason: noteOf(event.reason) };
}

/**
 * For a run that a Reset made, the events that came after the Reset. Temporal applies old signals again before it
 * schedules the copy's first task, so those are left out. A copy that went on to serve, as it did under 0.2.0, is
 * treated like any other run.
 */
function eventsOfCopy(events: HistoryEvent[]): HistoryEvent[] | undefined {
  const reset = events.findLastIndex((event) => event.workflowTaskFailedEventAttributes?.newRunId);
  if (reset < 0) return undefined;
  const since = events.slice(reset);
  if (since.filter((event) => event.workflowTaskCompletedEventAttributes).length > 1) return undefined;
  return since.slice(since.findIndex((event) => event.workflowTaskScheduledEventAttributes));
}

async function askForState(task: Task, runId: string): Promise<OfferedState<unknown> | null> {
  const { workflowId } = task.workflow;
  try {
    return await queryAnywhere(task, workflowId, LAST_STATE_QUERY, runId);
  } catch (error) {
    const giveUp = `temporal workflow delete --workflow-id ${shellWord(workflowId)} --run-id ${runId}`;
    throw new Error(`its run ${runId} does not answer (${messageOf(error)}). \`${giveUp}\` gives up that run's state`, {
      cause: error,
    });
  }
}

function signalsIn(events: HistoryEvent[]): Promise<Signal[]> {
  const signals = events.flatMap((event) => event.workflowExecutionSignaledEventAttributes ?? []);
  return Promise.all(
    signals.map(async ({ signalName, input, identity }) => ({
      name: signalName ?? '',
      args: await decodePayloads(input?.payloads ?? []),
      sender: senderOf(identity),
    })),
  );
}
