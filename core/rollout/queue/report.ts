import { firstCellsOf } from '../../plan/lanes.js';
import type { Outcome } from '../../protocol/queue.js';
import type { RecordedEntry } from '../../protocol/record.js';
import type { AuditEntry } from '../../protocol/status.js';
import { watchOfferOf } from '../afterwards.js';
import { touchedCells } from '../cell-state.js';
import { end, unrestoredCells } from '../end.js';
import { approversOf, unpagedAudit } from '../log.js';
import { leavesIncident, subjectOf } from '../notices.js';
import { failureOf, type Rollout } from '../state.js';
import { statusOf } from '../status.js';
import { outcomeOf } from './outcome.js';
import { queueEntryOf } from './start.js';

/** The outcome, with all else that the lasting record keeps of a rollout. */
export function reportedOutcomeOf(rollout: Rollout, now: number): Outcome {
  const { log, request } = rollout;
  // The rollout ends only once its pipeline has the outcome, so the final status comes from a copy.
  const ended = { ...rollout, log: { ...log, events: [...log.events] } };
  end(ended, now);
  const { audit, ...status } = statusOf(ended);
  const failure = failureOf(rollout);
  const facts = {
    productionAt: productionAtOf(rollout),
    stoppedIn: status.state === 'succeeded' ? undefined : status.wave,
    failedAt: failure?.faulty ? failure.at : undefined,
    audit: unpagedAudit(log),
    request,
    status,
  };
  const approvedBy = approversOf(rollout);
  const incident = leavesIncident(rollout, status)
    ? { cells: unrestoredCells(rollout), subject: subjectOf(rollout, { ...status, audit, reason: '' }) }
    : undefined;
  return {
    ...outcomeOf(rollout),
    approvedBy,
    watch: watchOfferOf(rollout),
    incident,
    report: { entry: queueEntryOf(rollout), facts, pages: log.pages },
  };
}

/** The rollout's commands, as entries of the record that name the rollout. */
export function entriesOf({ id, artifact, request }: Rollout, commands: AuditEntry[]): RecordedEntry['entry'][] {
  return commands.map((command) => ({
    ...command,
    rollout: id,
    artifact,
    parts: request.parts,
    commit: request.commit,
  }));
}

function productionAtOf(rollout: Rollout): string | undefined {
  const { afterRollback, firstWave, waves = [], cells = [] } = rollout.snapshot?.pipeline ?? {};
  const before = afterRollback?.staging ?? firstWave ?? firstCellsOf(waves);
  // A pipeline with one wave is all production.
  const staging = new Set(before.length < cells.length ? before : []);
  const times = touchedCells(rollout).flatMap(([id, cell]) => (cell.spared || staging.has(id) ? [] : cell.touchedAt));
  return times.length > 0 ? new Date(Math.min(...times)).toISOString() : undefined;
}
