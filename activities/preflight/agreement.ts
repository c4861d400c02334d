import { randomUUID } from 'node:crypto';
import { findPipeline } from '../../config/load.js';
import { keepSecretsIn } from '../../config/secrets.js';
import { listOf } from '../../core/common/text.js';
import type { Pipeline } from '../../core/plan/types.js';
import type { WorkerQuestion, WorkerVersion } from '../../core/protocol/lookups.js';
import { trueNow } from '../../drivers/common/clock.js';
import { fingerprint } from '../../io/fingerprint.js';
import { lastPolls, STALE_POLLER_MS } from '../../temporal/workers.js';
import type { Services } from '../runtime/services.js';
import type { Task } from '../runtime/task.js';

const DIGITS_SHOWN = 8;
const ASKING_LIMIT_MS = 120_000;
const LONGEST_SILENCE_MS = 15_000;

/** Temporal lists a dead worker for minutes. A worker that gave no answer is skipped until it has polled again. */
const lastPollsOfSilent = new WeakMap<Services, Map<string, number>>();

/** Asks the task queue's other workers for their version of the pipeline, and says how they differ if they do. */
export async function findDisagreement(
  task: Task,
  pipeline: string,
  version: string | null,
): Promise<string | undefined> {
  const { services, signal } = task;
  const { client, taskQueue, heartbeatMs } = services;
  const { identity } = client.options;
  const polls = await client.withDeadline(Date.now() + 10_000, () => lastPolls(client, taskQueue, 'activity'));
  const others = polls.filter((poll) => poll.identity !== identity && trueNow() - poll.at < STALE_POLLER_MS);
  const silent = lastPollsOfSilent.get(services);
  const workers = others.flatMap((poll) => (silent?.get(poll.identity) === poll.at ? [] : poll.identity));
  if (workers.length === 0) return undefined;

  const question = { pipeline, workers, silenceMs: Math.min(heartbeatMs, LONGEST_SILENCE_MS) };
  const answers = await client.withAbortSignal(signal, () =>
    client.workflow.execute<(question: WorkerQuestion) => Promise<WorkerVersion[]>>('workers', {
      workflowId: `workers:${randomUUID()}`,
      taskQueue,
      args: [question],
      workflowExecutionTimeout: ASKING_LIMIT_MS,
    }),
  );
  const unanswered = others.filter((poll) => !answers.some(({ worker }) => worker === poll.identity));
  lastPollsOfSilent.set(services, new Map(unanswered.map((poll) => [poll.identity, poll.at])));
  return describeDisagreement(pipeline, [{ worker: identity, version }, ...answers]);
}

/** This worker's version of a pipeline, or null if the pipeline does not load here. */
export async function pipelineVersion({ services }: Task, input: { pipeline: string }): Promise<string | null> {
  await keepSecretsIn(services.pipelinesDir);
  return findPipeline(services.pipelinesDir, input.pipeline).then(
    ({ pipeline }) => versionOf(pipeline),
    () => null,
  );
}

/** A fingerprint that covers extended files and the registry, but not comments, layout or the folder's path. */
export function versionOf(pipeline: Pipeline): string {
  return fingerprint({ ...pipeline, dir: undefined });
}

/** Names the workers that have each version of a pipeline, unless all have the same one. */
function describeDisagreement(pipeline: string, answers: WorkerVersion[]): string | undefined {
  // Sorted, so that the message is the same whichever worker asked.
  const sorted = answers.toSorted((a, b) => (a.worker < b.worker ? -1 : 1));
  const versions = [...new Set(sorted.map(({ version }) => version))];
  if (versions.length <= 1) return undefined;
  const sides = versions.map((version) => {
    const workers = listOf(sorted.flatMap((answer) => (answer.version === version ? answer.worker : [])));
    return version === null
      ? `it does not load on ${workers}`
      : `version ${version.slice(0, DIGITS_SHOWN)} is on ${workers}`;
  });
  return `the workers disagree about ${pipeline}: ${sides.join(', and ')}; give them the same files, or stop the outdated ones`;
}
