import { BakewaveError, refuse } from '../core/common/errors.js';
import { suggest } from '../core/common/suggest.js';
import { listOf } from '../core/common/text.js';
import { pipelineWorkflowId, taskQueueWorkflowId } from '../core/protocol/ids.js';
import type { CatalogEntry } from '../core/protocol/lookups.js';
import type { RolloutRequest } from '../core/protocol/rollout.js';
import { runLookup } from './lookups.js';
import { ANY_QUERY, query } from './query.js';
import { describe, isUnreachable, type Session } from './session.js';
import { findTaskQueue, listTaskQueues, onQueue, type TaskQueue, withPollers } from './task-queues.js';
import { NoWorkerError, pollers, requireWorker } from './workers.js';

// Which task queue a request goes to. A client names only a pipeline.

/** What the queues answered. The queue that the user chose comes first. */
interface Answers<T> {
  answers: { queue: string; value: T }[];
  /** For each queue that did not answer, a sentence that names it and its pipelines. */
  silent: string[];
}

export interface ServedPipeline extends CatalogEntry {
  /** More than one while the pipeline moves from one queue to another. */
  queues: [string, ...string[]];
}

/** How long an urgent request waits for the pipeline's usual queue, before it searches the others. */
const USUAL_QUEUE_LIMIT_MS = 3000;

/**
 * The session of the queue that serves the pipeline. If two do, the request is refused, unless it `takesEither`.
 * If no worker answers for the pipeline, the result is a queue whose silence the request itself reports.
 */
export async function routeTo(session: Session, pipeline: string, { takesEither = false } = {}): Promise<Session> {
  if (session.isQueueChosen && !(await lacks(session, pipeline))) return session;
  const all = await listTaskQueues(session);
  const serving = all.filter(({ pipelines }) => pipelines.includes(pipeline));
  const polled = serving.length > 1 ? await withPollers(session, serving) : serving;
  // A worker answers an unknown name with all of its pipelines, which not everyone may read.
  const isClear = (all.length <= 1 && !session.mayRead) || (serving.length > 0 && polled.length <= 1);
  if (isClear) return onQueue(session, polled[0] ?? serving[0] ?? all[0] ?? { name: session.taskQueue });

  // A file may be newer than its queue's announcement, so the workers themselves decide.
  const { pipelines, silent } = await readCatalog(session, polled.length > 0 ? polled : all);
  const found = pipelines.find(({ name }) => name === pipeline);
  if (!found) throw unknownPipeline(pipeline, pipelines, silent);
  if (found.queues.length > 1 && !takesEither && !isChosen(session, found.queues))
    refuse(servedTwice(found.name, found.queues));
  return onQueue(session, { name: found.queues[0] });
}

/** Like `routeTo`. A rollback or a hotfix waits neither for Temporal's list nor for a choice between two queues. */
export async function routeFor(session: Session, { pipeline, kind, hotfix }: RolloutRequest): Promise<Session> {
  if (kind !== 'rollback' && !hotfix) return routeTo(session, pipeline);
  const run = session.isQueueChosen ? undefined : await describe(session, pipelineWorkflowId(pipeline));
  const usual = run && (await findTaskQueue(session, run.taskQueue));
  if (usual?.pipelines.includes(pipeline)) {
    const home = onQueue(session, usual);
    if ((await unlessSilent(requireAnswer(home, USUAL_QUEUE_LIMIT_MS).then(() => true))) === true) return home;
  }
  return routeTo(session, pipeline, { takesEither: true });
}

/** Another queue that has a worker for the pipeline, and so can take it over from a queue that has none. */
export async function routeAwayFrom(session: Session, pipeline: string, from: string): Promise<Session | undefined> {
  const others = (await listTaskQueues(session)).filter((queue) => queue.name !== from);
  const serving = others.filter(({ pipelines }) => pipelines.includes(pipeline));
  const [queue] = ownFirst(session, await withPollers(session, serving));
  return queue && onQueue(session, queue);
}

/** The session of a queue that has a worker, for work that needs no pipeline's file. */
export async function routeAnywhere(session: Session): Promise<Session> {
  const queues = session.isQueueChosen ? [] : await listTaskQueues(session);
  const polled = queues.length > 1 ? await withPollers(session, queues) : queues;
  const homes = polled.map((queue) => onQueue(session, queue));
  if (homes.length <= 1) return homes[0] ?? session;
  return Promise.any(homes.map((home) => requireAnswer(home).then(() => home))).catch((error: unknown) => {
    throw error instanceof AggregateError ? error.errors[0] : error;
  });
}

/** Asks the workers of every queue. It fails only if none of them answers, or the queue that the user chose has none. */
export async function askQueues<T>(
  session: Session,
  ask: (home: Session) => Promise<T>,
  among?: TaskQueue[],
): Promise<Answers<T>> {
  if (session.isQueueChosen) await requireWorker(session);
  const queues = ownFirst(session, among ?? (await listTaskQueues(session)));
  const [first = { name: session.taskQueue }] = queues;
  if (queues.length <= 1)
    return { answers: [{ queue: first.name, value: await ask(onQueue(session, first)) }], silent: [] };

  const asked = await Promise.all(
    queues.map(async (queue) => {
      const home = onQueue(session, queue);
      return { ...queue, value: await unlessSilent(requireAnswer(home).then(() => ask(home))) };
    }),
  );
  const answered = asked.filter((each): each is TaskQueue & { value: Awaited<T> } => each.value !== undefined);
  if (answered.length === 0) throw new NoWorkerError(session, queues);
  return {
    answers: answered.map(({ name, value }) => ({ queue: name, value })),
    silent: describeSilence(
      asked.filter(({ value }) => value === undefined),
      answered,
      session.mayRead,
    ),
  };
}

/** The pipelines of every queue that answers. */
export async function readCatalog(
  session: Session,
  among?: TaskQueue[],
): Promise<{ pipelines: ServedPipeline[]; silent: string[] }> {
  const { answers, silent } = await askQueues(session, readOwnCatalog, among);
  const found = new Map<string, ServedPipeline>();
  for (const { queue, value } of answers) {
    for (const entry of value.filter(({ name }) => session.mayRead?.(name) ?? true)) {
      const earlier = found.get(entry.name);
      if (!earlier) found.set(entry.name, { ...entry, queues: [queue] });
      else if (!earlier.queues.includes(queue)) earlier.queues.push(queue);
    }
  }
  return { pipelines: [...found.values()], silent };
}

/** The pipelines of this session's queue. Its worker also takes over their workflows from queues that have no worker. */
export function readOwnCatalog(home: Session): Promise<CatalogEntry[]> {
  return runLookup(home, 'catalog', []);
}

/** Temporal lists a dead worker for minutes, so only an answer proves that a queue has one. */
export async function requireAnswer(home: Session, limitMs?: number): Promise<void> {
  if ((await pollers(home)).length === 0) throw new NoWorkerError(home);
  await query(home, taskQueueWorkflowId(home.taskQueue), ANY_QUERY, undefined, limitMs);
}

/** A silent queue whose pipelines have all moved to other queues is no loss, and is left out. */
export function describeSilence(silent: TaskQueue[], answering: TaskQueue[], mayRead?: Session['mayRead']): string[] {
  const served = new Set(answering.flatMap(({ pipelines }) => pipelines));
  return silent.flatMap(({ name, pipelines }) => {
    const lost = pipelines.filter((pipeline) => !served.has(pipeline) && (mayRead?.(pipeline) ?? true));
    return lost.length > 0 ? `no worker answers on task queue "${name}", which serves ${listOf(lost, 10)}` : [];
  });
}

/** Whether the user has chosen one of these queues. */
export function isChosen({ isQueueChosen, taskQueue }: Session, queues: string[]): boolean {
  return isQueueChosen && queues.includes(taskQueue);
}

export function servedTwice(pipeline: string, queues: string[]): string {
  const names = queues.map((queue) => `"${queue}"`).join(' and ');
  return `the task queues ${names} each serve a pipeline named ${pipeline}; choose one with --task-queue, or keep its file on only one of them`;
}

export function unknownPipeline(name: string, known: { name: string }[], silent: string[] = []): BakewaveError {
  const names = known.map((each) => each.name);
  const hint = suggest(name, names, 'pipelines');
  return new BakewaveError('refused', [`bakewave has no pipeline named "${name}"`, ...silent, hint].join('; '));
}

/** Whether the chosen queue has a worker, and that worker lacks the pipeline. Its announcement may be a moment behind. */
async function lacks(session: Session, pipeline: string): Promise<boolean> {
  const queue = await findTaskQueue(session, session.taskQueue);
  if (!queue || queue.pipelines.includes(pipeline) || (await pollers(session)).length === 0) return false;
  return !(await readOwnCatalog(session)).some(({ name }) => name === pipeline);
}

function ownFirst({ taskQueue }: Session, queues: TaskQueue[]): TaskQueue[] {
  return queues.toSorted((a, b) => Number(b.name === taskQueue) - Number(a.name === taskQueue));
}

function unlessSilent<T>(answer: Promise<T>): Promise<T | undefined> {
  return answer.catch((error: unknown) => {
    if (!isUnreachable(error)) throw error;
    return undefined;
  });
}
