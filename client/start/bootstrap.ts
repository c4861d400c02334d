import { BakewaveError } from '../../core/common/errors.js';
import { isRecord } from '../../core/common/objects.js';
import { clip, markdownText } from '../../core/common/text.js';
import type { BootstrapRequest, BootstrapStatus } from '../../core/protocol/bootstrap.js';
import { resultOf, type Run } from '../../temporal/outcome.js';
import { query } from '../../temporal/query.js';
import { isTerminated } from '../../temporal/revive.js';
import { routeAnywhere } from '../../temporal/routing.js';
import { describe, isOpen, type Session } from '../../temporal/session.js';
import { startOnce } from '../../temporal/start-once.js';
import { requireWorker } from '../../temporal/workers.js';
import { newId } from '../new-id.js';
import { memoOf } from '../read/list.js';
import { follow, type WatchOptions } from '../wait/follow.js';

/** While the bootstrap's current rollout is halted, the view is `halted` too, and shows that rollout's reason. */
export interface BootstrapView extends Omit<BootstrapStatus, 'state'> {
  state: BootstrapStatus['state'] | 'halted';
}

export async function startBootstrap(
  session: Session,
  { id: chosenId, cell, reason }: BootstrapRequest & { id?: string },
): Promise<BootstrapView> {
  if (cell.trim() === '') throw new BakewaveError('refused', "the cell's id is empty; give one from the registry");
  const id = chosenId ?? newId('bootstrap', cell);
  const run = await startOnce(session, {
    type: 'bootstrap',
    id,
    input: { cell, reason, by: session.identity, taskQueue: session.isQueueChosen ? session.taskQueue : undefined },
    staticSummary: markdownText(clip(`Bootstrap ${cell}`, 60)),
    conflictWith: (earlier) =>
      isRecord(earlier) && typeof earlier.cell === 'string' && earlier.cell !== cell
        ? `the bootstrap of ${earlier.cell}, not of ${cell}`
        : undefined,
    findWorker: async () => {
      const home = await routeAnywhere(session);
      await requireWorker(home);
      return home;
    },
    isAdmitted: async () => (await query<BootstrapStatus>(session, id, 'status')).pipelines.length > 0,
  });
  return viewOf(session, run);
}

export function watchBootstrap(session: Session, id: string, options: WatchOptions): AsyncGenerator<BootstrapView> {
  return follow<BootstrapView>(
    session,
    {
      id,
      read: (run) => viewOf(session, run),
      isOver: ({ state }) => state !== 'running',
      // A halt of the child rollout adds no event to the bootstrap's history, so poll for it.
      staleAfterMs: () => 3000,
      timedOut: (last) =>
        Object.assign(new BakewaveError('timeout', `the wait is over; bootstrap ${id} goes on`), {
          status: last ?? { id },
        }),
    },
    options,
  );
}

async function viewOf(session: Session, run: Run): Promise<BootstrapView> {
  if (run.type !== 'bootstrap') throw new BakewaveError('refused', `"${run.workflowId}" is not a bootstrap`);
  if (isTerminated(run)) return terminatedView(await query(session, run.workflowId, 'status'));
  if (!isOpen(run)) return resultOf(session, run);
  const status = await query<BootstrapStatus>(session, run.workflowId, 'status');
  const current = status.pipelines.find(({ state }) => state === 'running');
  const child = current?.rollout === undefined ? undefined : await describe(session, current.rollout);
  if (!child) return status;
  const { state, reason } = memoOf(child);
  const pipelines = status.pipelines.map((entry) => (entry === current ? { ...entry, reason } : entry));
  return { ...status, state: state === 'halted' && isOpen(child) ? state : status.state, pipelines };
}

/** Temporal cancels the rollout in progress of a terminated bootstrap, and that rollout then restores the cell. */
function terminatedView(status: BootstrapStatus): BootstrapView {
  const stopped = { state: 'aborted', reason: 'the bootstrap was terminated in Temporal' } as const;
  const pipelines = status.pipelines.map((entry) => (entry.state === 'running' ? { ...entry, ...stopped } : entry));
  return { ...status, state: 'aborted', pipelines };
}
