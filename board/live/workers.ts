import { pipelineCells } from '../../client/read/cells.js';
import { own } from '../../core/common/objects.js';
import { readOwnCatalog, requireAnswer } from '../../temporal/ask-queues.js';
import { listTaskQueues, onQueue } from '../../temporal/task-queues.js';
import { NoWorkerError } from '../../temporal/workers.js';
import type { Store } from './store.js';
import type { Tasks } from './tasks.js';

// Polls for the facts that only a worker knows, and that no history event announces.

const CATALOG_EVERY_MS = 60_000;
const QUEUES_EVERY_MS = 5000;
const WORKER_EVERY_MS = 10_000;
/** The first page waits this long for every queue, and then shows those that have answered. */
const FIRST_ANSWER_MS = 3000;
const CELLS_EVERY_MS = 60_000;
/** The cells of a large fleet are asked less often, so that the board asks five cells a second at most. */
const MS_PER_CELL = 200;
const LOOK_EVERY_MS = 500;

/** Follows every task queue. A lone queue that does not answer makes the board stale. One of several is only named. */
export function followQueues(tasks: Tasks, store: Store): void {
  const { session } = tasks;
  tasks.ensure('task queues', () => ({
    whenSlow: `Temporal at ${session.address} does not list its task queues`,
    async read() {
      const listed = await listTaskQueues(session);
      store.setQueues(listed);
      for (const name of store.queues.keys()) followQueue(tasks, store, name);
      const deadline = Date.now() + FIRST_ANSWER_MS;
      while (store.queues.size > 1 && store.hasUnaskedQueue() && Date.now() < deadline) await tasks.after(50)();
      if (store.queues.size !== 1 && [...store.queues.values()].every(({ isSilent }) => isSilent))
        throw new NoWorkerError(session, listed.length > 0 ? listed : undefined);
      return tasks.after(QUEUES_EVERY_MS);
    },
  }));
}

/**
 * Reads the queue's pipeline files each minute, and whenever their names change. In between it checks that a worker is
 * alive, because without a worker no history grows, and the board would show no sign of trouble.
 */
function followQueue(tasks: Tasks, store: Store, name: string): void {
  const home = onQueue(tasks.session, { name });
  const isAlone = store.queues.size === 1;
  let [readAt, askedAt, readFor] = [0, 0, ''];
  const ask = async (): Promise<void> => {
    const names = store.namesOn(name).join();
    const isOutdated = names !== readFor || Date.now() - readAt >= CATALOG_EVERY_MS;
    if (!isOutdated && Date.now() - askedAt < WORKER_EVERY_MS) return;
    await requireAnswer(home);
    if (isOutdated) {
      store.noteAnswer(name, await readOwnCatalog(home));
      [readAt, readFor] = [Date.now(), names];
    }
    askedAt = Date.now();
  };
  const noteSilence = async (): Promise<void> => {
    if (!home.closed.aborted) store.noteAnswer(name, undefined);
    readAt = 0;
    await tasks.after(WORKER_EVERY_MS)();
  };
  tasks.ensure(`task queue ${isAlone} ${name}`, () => ({
    whenSlow: isAlone ? `no worker is answering on task queue "${name}"` : undefined,
    async read() {
      if (!store.queues.has(name) || isAlone !== (store.queues.size === 1)) return undefined;
      await (isAlone ? ask() : ask().catch(noteSilence));
      return tasks.after(LOOK_EVERY_MS);
    },
  }));
}

/** Asks the cells of one pipeline after another. */
export function askCells(tasks: Tasks, store: Store): void {
  let restUntil = 0;
  tasks.ensure('cells', () => ({
    async read() {
      const now = Date.now();
      const name = nextToAsk(store, { now, restUntil });
      if (name === undefined || tasks.freshness(now).is !== 'live') return tasks.after(LOOK_EVERY_MS);
      // Cells that cannot be asked are shown as the record has them.
      const { cells } = await pipelineCells(store.homeOf(tasks.session, name), name).catch(() => ({ cells: [] }));
      if (!tasks.session.closed.aborted) store.asked.set(name, { at: Date.now(), cells });
      restUntil = Math.max(restUntil, Date.now()) + cells.length * MS_PER_CELL;
      return tasks.after(LOOK_EVERY_MS);
    },
  }));
}

/**
 * Chooses the pipeline whose cells to ask next. A pipeline with a cell of unknown build goes first, without waiting for
 * `restUntil`. Otherwise the one that was asked longest ago goes first, and small ones before large ones. A pipeline
 * that never deployed is not asked, because its file may be only an example.
 */
export function nextToAsk(store: Store, { now, restUntil }: { now: number; restUntil: number }): string | undefined {
  const due = store.pipelines().flatMap(({ file, record }) => {
    const askedAt = store.asked.get(record.name)?.at ?? 0;
    const hasDeployed = record.last !== null || record.inFlight.length > 0;
    if (!file?.waves || !hasDeployed || now - askedAt < CELLS_EVERY_MS) return [];
    const cells = file.waves.flatMap((wave) => wave.cells);
    const isUrgent = askedAt === 0 && cells.some((id) => !own(record.cells, id));
    return isUrgent || now >= restUntil ? { name: record.name, isUrgent, askedAt, size: cells.length } : [];
  });
  return due.sort((a, b) => Number(b.isUrgent) - Number(a.isUrgent) || a.askedAt - b.askedAt || a.size - b.size)[0]
    ?.name;
}
