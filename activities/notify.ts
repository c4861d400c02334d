import { ApplicationFailure } from '@temporalio/common';
import { findPipeline, loadPath } from '../config/load.js';
import { keepSecretsOf } from '../config/secrets.js';
import { fill } from '../config/templates/fill.js';
import type { NoticeCall } from '../core/activity-types/index.js';
import { messageOf } from '../core/common/errors.js';
import { isInScope } from '../core/freezes/cover.js';
import type { Pipeline } from '../core/plan/types.js';
import type { FreezeScope } from '../core/protocol/freezes.js';
import { type AnyNotice, isAboutRollout, recipientsOf } from '../core/protocol/notice.js';
import { driverFor } from '../drivers/common/driver.js';
import { notifiers } from '../drivers/notifiers.js';
import { DriverError } from '../io/error.js';
import { redact } from '../io/redaction/secrets.js';
import { listTaskQueues } from '../temporal/task-queues.js';
import { type Task, untilStopping } from './runtime/task.js';

export async function notify(task: Task, input: NoticeCall): Promise<void> {
  const { notice, snapshot } = input;
  const { rollout = '', artifact = '' } = isAboutRollout(notice) ? notice : {};
  const pipeline =
    snapshot === undefined
      ? await readFile(task, notice.pipeline)
      : (await task.services.snapshots.get({ workflowId: input.holder ?? rollout }, snapshot)).pipeline;
  const notifier = pipeline.notify[input.notifier];
  if (!notifier) return;
  const signal = untilStopping(task);
  try {
    const settings = fill(notifier.settings, { pipeline: pipeline.name, artifact });
    await driverFor(notifiers, notifier.type).send(settings, notice, signal);
  } catch (error) {
    signal.throwIfAborted();
    const known = error instanceof DriverError ? error : undefined;
    throw ApplicationFailure.create({
      message: redact(`${notifier.type}: ${messageOf(error)}`),
      nonRetryable: !known?.retry,
      nextRetryDelay: known?.retryAfterMs,
    });
  }
}

export async function findRecipients(
  task: Task,
  { pipeline, event }: { pipeline: string; event: AnyNotice['event'] },
): Promise<number[]> {
  return recipientsOf((await readFile(task, pipeline)).notify, event);
}

export async function findAudience(
  { services }: Task,
  { event, scope }: { event: AnyNotice['event']; scope: FreezeScope },
): Promise<{ pipeline: string; notifier: number }[]> {
  return (await loadPath(services.pipelinesDir)).flatMap(({ name, pipeline }) =>
    pipeline?.cells.some((cell) => isInScope(scope, cell))
      ? recipientsOf(pipeline.notify, event).map((notifier) => ({ pipeline: name, notifier }))
      : [],
  );
}

export async function listQueues({ services }: Task): Promise<string[]> {
  return [...new Set([services.taskQueue, ...(await listTaskQueues(services.session)).map(({ name }) => name)])];
}

/** A file that does not load may be in the middle of an edit, so the error is one that Temporal retries. */
async function readFile({ services }: Task, name: string): Promise<Pipeline> {
  const { pipeline } = await findPipeline(services.pipelinesDir, name).catch((error: unknown) => {
    throw new Error(messageOf(error));
  });
  keepSecretsOf(pipeline);
  return pipeline;
}
