import type { Client } from '@temporalio/client';
import type { Logger } from '@temporalio/worker';
import { namesIn, stampOf } from '../config/files/folder.js';
import { messageOf } from '../core/common/errors.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import { pause } from '../io/timers.js';
import { callOnce, describe, isOpen, type Session } from '../temporal/session.js';
import { announce, findTaskQueue, listTaskQueues } from '../temporal/task-queues.js';

/** A file that is added, removed or renamed changes its folder, which is cheap to notice. */
const FOLDER_EVERY_MS = 250;
/** An edit to a file's `name`, or a Terminate of the announcement, is found only by reading everything again. */
const EVERYTHING_EVERY_MS = 30_000;
/** If the old queue has no worker, the next request for the pipeline moves its workflow instead. */
const MOVE_LIMIT_MS = 30_000;
/** Another queue that has got the same new file gets this long to announce it, and so to keep the pipeline's workflow. */
const ANNOUNCE_WITHIN_MS = 5000;

/**
 * Tells clients which pipelines this task queue serves, and keeps that current until `stop`. It resolves after the
 * first announcement.
 */
export async function announcePipelines(session: Session, dir: string, log: Logger, stop: AbortSignal): Promise<void> {
  let last = { names: '', stamp: '', at: 0 };
  const refresh = async (): Promise<void> => {
    last = { ...last, stamp: stampOf(dir), at: Date.now() };
    const pipelines = [...new Set(await namesIn(dir))].sort();
    const [names, announced] = [JSON.stringify(pipelines), await findTaskQueue(session, session.taskQueue)];
    // During a rolling restart the workers' files differ. The latest change stands, so that they do not undo each other.
    if (!announced || (names !== last.names && names !== JSON.stringify(announced.pipelines))) {
      await announce(session, pipelines);
      const before = announced?.pipelines ?? [];
      const added = pipelines.filter((name) => !before.includes(name));
      void followFiles(before.filter((name) => !pipelines.includes(name)));
      pause(ANNOUNCE_WITHIN_MS, stop)
        .then(() => followFiles(added))
        .catch(() => undefined);
    }
    last.names = names;
  };
  const followFiles = async (changed: string[]): Promise<void> => {
    for (const name of changed)
      await followFile(session, name, stop).catch((error: unknown) => {
        if (!stop.aborted)
          log.warn(`The workflow of ${name} could not be moved to its task queue: ${messageOf(error)}`);
      });
  };
  const keepCurrent = async (): Promise<void> => {
    while (!stop.aborted) {
      if (stampOf(dir) !== last.stamp || Date.now() - last.at >= EVERYTHING_EVERY_MS) {
        await refresh().catch((error: unknown) => {
          if (!stop.aborted)
            log.warn(`The pipelines could not be announced: ${messageOf(error)}. The worker tries again`);
        });
      }
      await pause(FOLDER_EVERY_MS, stop).catch(() => undefined);
    }
  };
  await refresh();
  void keepCurrent();
}

/**
 * Moves a pipeline's workflow once its file has left that workflow's queue for another, because only a worker with the
 * file can tell the pipeline's notifiers. Both queues' workers try this, since either may be the last to announce.
 */
async function followFile(session: Session, name: string, stop: AbortSignal): Promise<void> {
  const run = stop.aborted ? undefined : await describe(session, pipelineWorkflowId(name));
  if (!run || !isOpen(run)) return;
  const old = await findTaskQueue(session, run.taskQueue);
  if (!old || old.pipelines.includes(name)) return;
  // The list can lag, and an announcement that is read by its name cannot.
  const names = new Set([session.taskQueue, ...(await listTaskQueues(session)).map((queue) => queue.name)]);
  const queues = await Promise.all([...names].map((queue) => findTaskQueue(session, queue)));
  const home = queues.find((queue) => queue?.pipelines.includes(name));
  if (!home) return;
  const move = (client: Client): Promise<unknown> =>
    client.withAbortSignal(stop, () =>
      client.workflow.getHandle(run.workflowId).executeUpdate('move', { args: [home.name] }),
    );
  await callOnce(session, move, MOVE_LIMIT_MS);
}
