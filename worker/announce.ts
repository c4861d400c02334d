import type { Logger } from '@temporalio/worker';
import { namesIn, stampOf } from '../config/files/folder.js';
import { messageOf } from '../core/common/errors.js';
import { pause } from '../io/timers.js';
import type { Session } from '../temporal/session.js';
import { announce, findTaskQueue } from '../temporal/task-queues.js';

/** A file that is added, removed or renamed changes its folder, which is cheap to notice. */
const FOLDER_EVERY_MS = 250;
/** An edit to a file's `name`, or a Terminate of the announcement, is found only by reading everything again. */
const EVERYTHING_EVERY_MS = 30_000;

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
    if (!announced || (names !== last.names && names !== JSON.stringify(announced.pipelines)))
      await announce(session, pipelines);
    last.names = names;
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
