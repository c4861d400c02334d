import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import { CHANGES_QUERY, type Changes, type Footprint, isFootprint } from '../../core/shared-checks/footprint.js';
import { trueNow } from '../../drivers/common/clock.js';
import { isOpen } from '../../temporal/session.js';

/** The longest that a rollback waits for Temporal itself to say who else is deploying. */
export const LOOKUP_LIMIT_MS = 5000;
/** A new workflow may take this long to show in Temporal's list. */
const LIST_LAG_MS = 10_000;
const REFRESH_AFTER_MS = 600_000;
/** A new directory includes the workflows that closed within this time. */
const CLOSED_KEPT_MS = 600_000;

export interface Listed {
  workflowId: string;
  startedAt: number;
  isOpen: boolean;
  /** The workflow has not read its pipeline yet, or will read it again, so the questions of its checks may change. */
  isUnsettled: boolean;
  footprint?: Footprint;
}

/**
 * Which workflows' checks ask which questions, on every task queue. A worker fills this in before any failure, so that
 * a rollback waits only for a list of the workflows that are new.
 */
export class Directory {
  private known?: { at: number; closedSince: number; runs: Listed[] };
  private refreshedAt = 0;
  private recent?: { at: number; closedSince: number; runs: Promise<Listed[]> };

  constructor(private readonly client: Client) {}

  /** Costs one call every ten minutes, however many watches call it. */
  keepFresh(): void {
    const now = trueNow();
    if (now - this.refreshedAt < REFRESH_AFTER_MS) return;
    this.refreshedAt = now;
    this.update(now - CLOSED_KEPT_MS).catch(() => undefined);
  }

  /** Lists every workflow that is open or has closed since this time. It may include some that closed earlier. */
  list(closedSince: number): Promise<Listed[]> {
    const { known } = this;
    return known && known.closedSince <= closedSince ? this.update(known.closedSince, known) : this.update(closedSince);
  }

  /** The rollouts that were open in the time before a failure. Failures that come together share one listing. */
  rolloutsBefore(failedAt: number, lookBackMs: number): Promise<Listed[]> {
    const { recent } = this;
    if (recent && recent.at >= failedAt && recent.closedSince <= failedAt - lookBackMs) return recent.runs;
    const closedSince = failedAt - lookBackMs - LIST_LAG_MS;
    this.recent = { at: trueNow(), closedSince, runs: listFootprints(this.client, ['rollout'], closedSince) };
    return this.recent.runs;
  }

  private async update(closedSince: number, known?: Directory['known']): Promise<Listed[]> {
    const at = trueNow();
    const unsettled = known?.runs.flatMap(({ isUnsettled, startedAt }) => (isUnsettled ? startedAt : [])) ?? [];
    const startedSince = known && Math.min(known.at - LIST_LAG_MS, ...unsettled);
    const listed = await listFootprints(this.client, ['rollout', 'afterwards'], closedSince, startedSince);
    const runs = new Map([...(known?.runs ?? []), ...listed].map((run) => [run.workflowId, run]));
    this.known = { at, closedSince, runs: [...runs.values()] };
    // The list's copy of a new workflow's memo can lack the footprint that the workflow has by now.
    return this.known.runs.filter((run) => run.footprint ?? (run.isOpen && at - run.startedAt < LIST_LAG_MS));
  }
}

/** The workflows of these types, on every task queue, that are open or have closed since this time. */
function listFootprints(
  client: Client,
  types: string[],
  closedSince: number,
  startedSince?: number,
): Promise<Listed[]> {
  const quoted = (time: number): string => `'${new Date(time).toISOString()}'`;
  const conditions = [
    `WorkflowType IN (${types.map((type) => `'${type}'`).join(', ')})`,
    `(ExecutionStatus = 'Running' OR (ExecutionStatus != 'ContinuedAsNew' AND CloseTime >= ${quoted(closedSince)}))`,
    ...(startedSince === undefined ? [] : [`StartTime >= ${quoted(startedSince)}`]),
  ];
  return client.withDeadline(Date.now() + LOOKUP_LIMIT_MS, async () => {
    const found = new Map<string, Listed>();
    // Temporal lists open runs first, and then the others from the latest.
    for await (const run of client.workflow.list({ query: conditions.join(' AND '), pageSize: 1000 })) {
      const { workflowId, startTime, memo } = run;
      const footprint = footprintOf(run);
      const isUnsettled = isOpen(run) && (!footprint || memo?.state === 'queued');
      if (!found.has(workflowId))
        found.set(workflowId, {
          workflowId,
          startedAt: startTime.getTime(),
          isOpen: isOpen(run),
          isUnsettled,
          footprint,
        });
    }
    return [...found.values()];
  });
}

/** Unlike the list, this is never out of date. It needs no worker. */
export async function readFootprint(client: Client, workflowId: string): Promise<Footprint | undefined> {
  const handle = client.workflow.getHandle(workflowId);
  return footprintOf(await client.withDeadline(Date.now() + LOOKUP_LIMIT_MS, () => handle.describe()));
}

/** Asks an open workflow for the changes that its memo does not have yet. Rejects if no worker answers in time. */
export async function askFootprint(client: Client, footprint: Footprint, limitMs: number): Promise<Footprint> {
  if (!footprint.isOpen) return footprint;
  const ask = (): Promise<Changes> => client.workflow.getHandle(footprint.workflowId).query<Changes>(CHANGES_QUERY);
  return { ...footprint, changes: await client.withDeadline(Date.now() + limitMs, ask) };
}

function footprintOf(run: Omit<WorkflowExecutionInfo, 'raw'>): Footprint | undefined {
  const { workflowId, taskQueue } = run;
  const { pipeline, rollout = workflowId, artifact, asks, changes } = run.memo ?? {};
  const footprint = { workflowId, taskQueue, isOpen: isOpen(run), pipeline, rollout, artifact, asks, changes };
  return isFootprint(footprint) ? (footprint as Footprint) : undefined;
}
