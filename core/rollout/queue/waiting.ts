import { listOf, shellWord } from '../../common/text.js';
import { bypassesApprovalAfterFailure } from '../../plan/approval.js';
import type { Instructions } from '../../protocol/overlap.js';
import { reasonToWait } from '../../shared-checks/waits.js';
import { forgetBlockers } from '../gates/blockers.js';
import { logEvent } from '../log.js';
import { isHeld, isStopped, type Rollout } from '../state.js';
import { activeWaves, entryIndex, entryInProgress } from '../wave-state.js';
import { approvalNameOf, hasWaitingCells, returnedCells } from '../waves.js';
import { stagingOf } from './position.js';

// What a rollout waits for because of other releases: those of its pipeline, and those that share a failing check.

interface Wait {
  state: 'queued' | 'blocked' | 'awaiting-approval';
  reason: string;
}

export function waitOf(rollout: Rollout): Wait | undefined {
  const { overlap, id } = rollout;
  if (isStopped(rollout)) return undefined;
  const shared = reasonToWait(rollout.watch.waits);
  if (shared !== undefined) return { state: 'blocked', reason: shared };
  if (!overlap) return undefined;
  const { instructions } = overlap;
  const entry = entryInProgress(rollout);
  const [wave] = entry;
  if (instructions.standBy !== undefined && wave) return { state: 'queued', reason: instructions.standBy };
  const returned = returnedCells(rollout);
  if (returned[0]) {
    const cells = listOf(returned.map((cell) => cell.id));
    const next = `a newer release may take it, and \`bakewave abort ${shellWord(id)}\` rolls this one back`;
    return {
      state: 'blocked',
      reason: `${cells} has not read healthy since ${returned[0].by} handed it back; ${next}`,
    };
  }
  if (!wave || instructions.wave !== wave.index || !entry.some((each) => hasWaitingCells(rollout, each)))
    return undefined;
  const name = approvalNameOf(wave);
  if (instructions.wait !== undefined) return { state: 'queued', reason: `${name}: ${instructions.wait}` };
  const approval = missingApproval(rollout);
  if (!approval) return undefined;
  const staging = stagingOf(rollout);
  if (entry.every(({ plan }) => plan.cells.every((cell) => staging.has(cell)))) return undefined;
  const approve = `\`bakewave approve ${shellWord(id)}\` says that it holds the fix`;
  return { state: 'awaiting-approval', reason: `${name}: ${approval.reason}; ${approve}` };
}

/** Whether a release was spared the approval that `afterRollback` asks for, because the cells behind it were left out. */
export function hasSkippedApprovalAfterFailure(rollout: Rollout): boolean {
  if (!rollout.snapshot?.pipeline.guarded || !missingApproval(rollout)) return false;
  const staging = stagingOf(rollout);
  return Object.entries(rollout.cells).some(([id, { is }]) => is === 'skipped' && !staging.has(id));
}

function missingApproval({ overlap, snapshot, request }: Rollout): Instructions['approval'] {
  const approval = overlap?.instructions.approval;
  if (!approval || bypassesApprovalAfterFailure(snapshot?.pipeline, request)) return undefined;
  return approval.failure > (overlap.fixesFailure ?? 0) ? approval : undefined;
}

/** Whether the rollout may take its next step: it has started, nobody holds it, and the other releases allow it. */
export function mayGoOn(rollout: Rollout): boolean {
  const { phase, overlap } = rollout;
  if (phase.is !== 'shipping' || isHeld(rollout) || rollout.watch.waits) return false;
  if (!overlap) return true;
  const waves = activeWaves(rollout);
  if (waves.length > 0 && overlap.instructions.wave !== entryIndex(rollout)) return false;
  const wait = waitOf(rollout);
  // The wave goes on to ask for its own approval, so that one `approve` serves for both.
  const willAsk =
    waves.length > 0 &&
    waves.every(
      ({ plan, run }) => plan.approval !== undefined && ['pending', 'awaiting-approval'].includes(run.step.is),
    );
  return !wait || (wait.state === 'awaiting-approval' && willAsk);
}

/** Logs the start or the end of a wait. */
export function noteWait(rollout: Rollout, now: number): void {
  const { overlap } = rollout;
  const wait = waitOf(rollout);
  if (!overlap || wait?.reason === overlap.loggedWait) return;
  if (!isStopped(rollout)) logEvent(rollout, wait ? `${wait.state}: ${wait.reason}` : 'no longer waiting', now);
  overlap.loggedWait = wait?.reason;
  if (wait) forgetBlockers(rollout);
}
