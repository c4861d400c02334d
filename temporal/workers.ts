import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { BakewaveError } from '../core/common/errors.js';
import { call, type Session } from './session.js';

/** A worker that is starting, or reconnecting, gets this long to show up. */
const ARRIVAL_LIMIT_MS = 2000;
/** An idle worker polls about once a minute. The rest is room for clocks that differ. */
export const STALE_POLLER_MS = 150_000;
const QUEUE_TYPES = { workflow: 1, activity: 2 } as const;

type QueueType = keyof typeof QUEUE_TYPES;

/** The identity prefix of a worker that polls another's queue only briefly, and so does not count as serving it. */
export const TEMPORARY_WORKER = 'temporary-';

export class NoWorkerError extends BakewaveError {
  constructor({ taskQueue, namespace }: Session, queues = [{ name: taskQueue }]) {
    const names = queues.map(({ name }) => `"${name}"`).join(' or ');
    super(
      'unreachable',
      `no worker is answering on task queue ${names} in namespace "${namespace}"; start one with \`bakewave worker\``,
    );
  }
}

/** The identities of the workers that have polled lately. */
export function pollers(session: Session, type?: QueueType, now?: number): Promise<string[]> {
  return call(session, (client) => freshPollers(client, session.taskQueue, type, now));
}

export async function freshPollers(
  client: Client,
  name: string,
  type: QueueType = 'workflow',
  now = Date.now(),
): Promise<string[]> {
  return (await lastPolls(client, name, type))
    .filter(({ at }) => now - at < STALE_POLLER_MS)
    .map(({ identity }) => identity);
}

/**
 * Returns a function that says whether any worker has polled since its last call. It compares only the server's times.
 */
export function pollingSince(session: Session): () => Promise<boolean> {
  const latest = new Map<QueueType, number>();
  return async () => {
    for (const type of ['workflow', 'activity'] as const) {
      const polls = await call(session, (client) => lastPolls(client, session.taskQueue, type));
      const [before = Infinity, now] = [latest.get(type), Math.max(0, ...polls.map(({ at }) => at))];
      latest.set(type, now);
      if (now <= before) continue;
      if (type === 'workflow') latest.delete('activity');
      return true;
    }
    return false;
  };
}

export async function requireWorker(session: Session, signal?: AbortSignal): Promise<void> {
  const deadline = Date.now() + ARRIVAL_LIMIT_MS;
  while ((await pollers(session)).length === 0) {
    if (Date.now() > deadline) throw new NoWorkerError(session);
    await sleep(100, undefined, { signal });
  }
}

/** When each worker last polled, by Temporal's clock. */
export async function lastPolls(
  client: Client,
  name: string,
  type: QueueType,
): Promise<{ identity: string; at: number }[]> {
  const request = { namespace: client.options.namespace, taskQueue: { name }, taskQueueType: QUEUE_TYPES[type] };
  // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment -- only @temporalio/proto exports the enum
  const reply = await client.workflowService.describeTaskQueue(request);
  return reply.pollers
    .map(({ identity, lastAccessTime }) => ({
      identity: identity ?? '',
      at: Number(lastAccessTime?.seconds) * 1000 + (lastAccessTime?.nanos ?? 0) / 1e6,
    }))
    .filter(({ identity }) => !identity.startsWith(TEMPORARY_WORKER));
}
