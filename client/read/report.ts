import type { Evidence } from '../../core/checks/evidence.js';
import { afterwardsWorkflowId } from '../../core/protocol/afterwards.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { NO_PLOTS } from '../../core/record/status.js';
import type { Run } from '../../temporal/outcome.js';
import { query } from '../../temporal/query.js';
import { describe, type Session } from '../../temporal/session.js';
import { ticketOf } from '../../temporal/terminated-rollouts.js';
import { NoWorkerError } from '../../temporal/workers.js';
import { lookUp } from './status.js';
import { withLaterVerdicts } from './undone.js';

export interface Report {
  id: string;
  /** One self-contained page. */
  html: string;
  /** What is missing from the page, and why. */
  warnings: string[];
}

/** After a late failure, the plots run up to that failure. */
export async function evidenceOf(session: Session, run: Run, { afterwards }: RolloutStatus): Promise<Evidence> {
  const watch =
    afterwards?.state === 'failed' && (await describe(session, afterwardsWorkflowId(String(ticketOf(run)))));
  const { workflowId, runId } = watch || run;
  return query<Evidence>(session, workflowId, 'evidence', runId);
}

export async function report(session: Session, rollout: string): Promise<Report> {
  const { renderReport } = await import('../../views/html/release/report.js');
  const { run, status: asEnded } = await lookUp(session, rollout);
  const status = await withLaterVerdicts(session, asEnded);
  if (!run) return { id: status.id, html: renderReport(status, {}), warnings: [NO_PLOTS] };
  const warnings: string[] = [];
  const evidence = await evidenceOf(session, run, status).catch((error: unknown) => {
    if (!(error instanceof NoWorkerError)) throw error;
    warnings.push(`This report has no plots, because ${error.message}`);
    return {};
  });
  return {
    id: status.id,
    html: renderReport({ ...status, warnings: [...status.warnings, ...warnings] }, evidence),
    warnings,
  };
}
