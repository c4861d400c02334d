import type { Evidence } from '../../core/checks/evidence.js';
import { NO_PLOTS } from '../../core/record/status.js';
import { query } from '../../temporal/query.js';
import type { Session } from '../../temporal/session.js';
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

export async function report(session: Session, rollout: string): Promise<Report> {
  const { renderReport } = await import('../../views/html/release/report.js');
  const { run, status: asEnded } = await lookUp(session, rollout);
  const status = await withLaterVerdicts(session, asEnded);
  if (!run) return { id: status.id, html: renderReport(status, {}), warnings: [NO_PLOTS] };
  const warnings: string[] = [];
  const evidence = await query<Evidence>(session, run.workflowId, 'evidence', run.runId).catch((error: unknown) => {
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
