import type { WorkflowExecutionInfo } from '@temporalio/client';
import { markdownText } from '../core/common/text.js';
import { taskQueueWorkflowId } from '../core/protocol/ids.js';
import { call, describe, isOpen, type Session } from './session.js';
import { pollers } from './workers.js';

// Temporal cannot list task queues. So workers announce each queue as a workflow that stays open, and whose memo names
// the queue's pipelines. Reading it needs no worker, so one team's outage slows no other team.

export interface TaskQueue {
  name: string;
  pipelines: string[];
}

/** A new announcement ends the one before it, and Temporal's list may show the end this long before the start. */
const LIST_LAG_MS = 300_000;

/** Temporal allows few listings a second, so requests that overlap share one. */
const listings = new WeakMap<Session['client'], Promise<TaskQueue[]>>();

export function onQueue(session: Session, { name }: Pick<TaskQueue, 'name'>): Session {
  return { ...session, taskQueue: name };
}

export async function announce(session: Session, pipelines: string[]): Promise<void> {
  const { taskQueue } = session;
  await call(session, ({ workflow }) =>
    workflow.start('taskQueue', {
      workflowId: taskQueueWorkflowId(taskQueue),
      workflowIdConflictPolicy: 'TERMINATE_EXISTING',
      taskQueue,
      memo: { pipelines },
      staticSummary: `The pipelines that the task queue ${markdownText(taskQueue.slice(0, 100))} serves`,
    }),
  );
}

/** Undefined for a queue that never had a worker, or whose workflow was terminated to retire it. */
export async function findTaskQueue(session: Session, name: string): Promise<TaskQueue | undefined> {
  const run = await describe(session, taskQueueWorkflowId(name));
  return run && isOpen(run) ? queueOf(run) : undefined;
}

/** Every task queue in the namespace, by name, whether or not it has a worker now. */
export function listTaskQueues(session: Session): Promise<TaskQueue[]> {
  const listing = listings.get(session.client) ?? list(session).finally(() => listings.delete(session.client));
  listings.set(session.client, listing);
  return listing;
}

/** The queues that a worker has polled lately. Such a worker may still have died since. */
export async function withPollers(session: Session, queues: TaskQueue[]): Promise<TaskQueue[]> {
  const polled = await Promise.all(queues.map((queue) => pollers(onQueue(session, queue))));
  return queues.filter((_, index) => polled[index]?.length);
}

async function list(session: Session): Promise<TaskQueue[]> {
  const since = new Date(Date.now() - LIST_LAG_MS).toISOString();
  const query = `WorkflowType = 'taskQueue' AND (ExecutionStatus = 'Running' OR CloseTime > '${since}')`;
  const open = new Map<string, TaskQueue | undefined>();
  await call(session, async ({ workflow }) => {
    for await (const run of workflow.list({ query }))
      open.set(run.taskQueue, open.get(run.taskQueue) ?? (isOpen(run) ? queueOf(run) : undefined));
  });
  const names = [...open.keys()].sort();
  const queues = await Promise.all(names.map(async (name) => open.get(name) ?? findTaskQueue(session, name)));
  return queues.filter((queue) => queue !== undefined);
}

function queueOf({ taskQueue, memo }: Pick<WorkflowExecutionInfo, 'taskQueue' | 'memo'>): TaskQueue {
  return { name: taskQueue, pipelines: Array.isArray(memo?.pipelines) ? memo.pipelines.map(String) : [] };
}
