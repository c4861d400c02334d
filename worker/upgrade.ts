import type { Client } from '@temporalio/client';
import type { Logger } from '@temporalio/worker';
import { messageOf } from '../core/common/errors.js';
import { listOf, plural } from '../core/common/text.js';
import type { PipelineMemo } from '../core/protocol/pipeline.js';
import { FORMAT } from '../core/stored/format.js';
import { pause } from '../io/timers.js';

const RUNNING = "WorkflowType = 'pipeline' AND ExecutionStatus = 'Running'";
/** One pipeline at a time, with this pause between them, leaves the worker free for rollouts. */
const SPACING_MS = 100;
const ANSWER_LIMIT_MS = 30_000;
const ROUNDS = 5;
const BETWEEN_ROUNDS_MS = 10_000;

/**
 * A pipeline's workflow never ends, so a run that an older bakewave began would need every patch for ever. This has each
 * such run on the task queue continue as new. A run's memo gives its format, so once all are current, it costs one listing.
 *
 * It never rejects. A run that is not upgraded still works, and the next worker to start tries it again.
 */
export async function upgradePipelines(
  client: Client,
  taskQueue: string,
  log: Logger,
  stop: AbortSignal,
): Promise<void> {
  for (let round = 1; !stop.aborted; round++) {
    try {
      const upgraded = await upgradeOutdated(client, taskQueue, stop);
      if (upgraded > 0) log.info(`Upgraded ${plural(upgraded, 'pipeline')} from an older bakewave`);
      return;
    } catch (error) {
      if (round === ROUNDS) {
        log.warn(`Some pipelines may still run in an older format: ${messageOf(error)}`);
        return;
      }
      // An old worker may still be taking tasks, or Temporal may be busy.
      await pause(BETWEEN_ROUNDS_MS, stop).catch(() => undefined);
    }
  }
}

/** Tries every outdated run, and then rejects if any of them failed. */
async function upgradeOutdated(client: Client, taskQueue: string, stop: AbortSignal): Promise<number> {
  const ask = <Answer>(request: () => Promise<Answer>): Promise<Answer> =>
    client.withAbortSignal(stop, () => client.withDeadline(Date.now() + ANSWER_LIMIT_MS, request));
  const ids = await ask(() => listOutdated(client, taskQueue));
  const failures: string[] = [];
  for (const id of ids) {
    await ask(() => client.workflow.getHandle(id).executeUpdate('upgrade', { args: [true] })).catch(
      (error: unknown) => {
        failures.push(`${id} (${messageOf(error)})`);
      },
    );
    await pause(SPACING_MS, stop);
  }
  if (failures.length > 0) throw new Error(listOf(failures));
  return ids.length;
}

async function listOutdated(client: Client, taskQueue: string): Promise<string[]> {
  const ids: string[] = [];
  for await (const run of client.workflow.list({ query: RUNNING })) {
    const { format = 0 } = (run.memo ?? {}) as Partial<PipelineMemo>;
    if (run.taskQueue === taskQueue && format < FORMAT) ids.push(run.workflowId);
  }
  return ids;
}
