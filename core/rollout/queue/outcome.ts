import { own } from '../../common/objects.js';
import type { Outcome } from '../../protocol/queue.js';
import { changedAtOf, ownTouchedCells, stateOf, type TouchedCell, touchedCells } from '../cell-state.js';
import { causeOfEnd, finalStateOf, isAsRequested } from '../end.js';
import { rollbackBuildOf } from '../rollback-target.js';
import { trafficOn } from '../split.js';
import { failureOf, type Rollout, stopOf } from '../state.js';
import { condemns } from '../stop.js';
import { hasSkippedApproval } from '../wave-state.js';
import { hasFailedLate } from './position.js';
import { hasSkippedApprovalAfterFailure } from './waiting.js';

/** What the rollout has done so far, for its pipeline's record. */
export function outcomeOf(rollout: Rollout): Outcome {
  const { ticket, goal, record, skipped, startedBy } = rollout;
  const [stop, touched] = [stopOf(rollout), touchedCells(rollout)];
  const lastChangeAt = Math.max(0, ...touched.map(([, cell]) => cell.updatedAt ?? cell.touchedAt));
  return {
    ticket,
    succeeded: stop !== undefined && isAsRequested(stop),
    condemned: stop !== undefined && condemns(stop),
    failed: failureOf(rollout)?.faulty,
    sick: ownTouchedCells(rollout).some(([, { findings }]) => findings.health?.sick !== undefined),
    cells: touched.map(([id, cell]) => ({
      id,
      left: howLeft(rollout, cell),
      previous: rollbackBuildOf(rollout, cell),
      from: goal.is === 'ship' ? cell.ran : (own(record.cells, id) ?? null),
      runs: lastSeenOn(cell),
      unchanged: cell.findings.neverArrived,
      traffic: cell.split && trafficOn(cell),
      touchedAt: cell.touchedAt,
      changedAt: changedAtOf(cell),
    })),
    changedAt: stop?.restore ? undefined : lastChangeAt,
    skipped,
    unapproved: hasSkippedApproval(rollout) || undefined,
    unapprovedAfterFailure: hasSkippedApprovalAfterFailure(rollout) || undefined,
    failedLate: hasFailedLate(rollout) || undefined,
    ending: stop && finalStateOf(rollout, stop),
    by: startedBy.by,
    reason: startedBy.reason,
    cause: stop && causeOfEnd(rollout, stop),
  };
}

function howLeft({ goal }: Rollout, cell: TouchedCell): Outcome['cells'][number]['left'] {
  if (cell.step.is === 'restored' && !cell.findings.unfinished) return 'restored';
  if (cell.drift?.is === 'changed') return 'changed';
  // A cell that a rollback has yet to reach runs the undone artifact, and not the one that the rollout is named after.
  return goal.is === 'ship' && stateOf(cell) === 'updated' && !cell.drift ? 'updated' : 'unknown';
}

/** What the cell was seen to run after somebody else changed it, or after its deploy or its restore failed. */
function lastSeenOn({ drift, step, findings }: TouchedCell): string | null | undefined {
  if (drift?.is === 'changed') return drift.runs;
  if (findings.unfinished) return undefined;
  if (step.is === 'restore-failed') return findings.stuckOn;
  return step.is === 'deploy-failed' ? findings.leftOn : undefined;
}
