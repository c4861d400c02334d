import type { ChangeResult } from '../../activity-types/change.js';
import type { CellFinding } from '../../activity-types/final-check.js';
import { own } from '../../common/objects.js';
import { firstLine, listOf, shellWord } from '../../common/text.js';
import { cellOf, changedToOf, isOwn, previousOf, type TouchedCell, touchedCellOf } from '../cell-state.js';
import { logEvent } from '../log.js';
import { moveCells } from '../queue/instructions.js';
import { rollbackBuildOf, targetOf } from '../rollback-target.js';
import { mustRestore } from '../split.js';
import { failureOf, type Rollout, stopOf, undoneBy } from '../state.js';
import { allWaves } from '../wave-state.js';
import { type Change, guardOf, noteError, noteReplaced } from './deploy.js';

// Putting cells back on their rollback targets.

export const RESTORE_TRIES = 3;

export interface RestoreGroup {
  cells: string[];
  parallel: number;
}

/** The cells to restore, in groups that go one after another: the failing cells, then the rest, newest wave first. */
export function restoreOrder(rollout: Rollout): RestoreGroup[] {
  const isDue = (id: string): boolean => {
    const cell = cellOf(rollout, id);
    return cell.is === 'touched' && mustRestore(rollout, cell);
  };
  const failing = new Set(failureOf(rollout)?.cells);
  const waves = allWaves(rollout).reverse();
  const groups = (isFailing: boolean): RestoreGroup[] =>
    waves.map(({ plan: { cells, parallel } }) => {
      const chosen = cells.filter((id) => failing.has(id) === isFailing && isDue(id));
      return { cells: chosen.reverse(), parallel };
    });
  return [...groups(true), ...groups(false)].filter(({ cells }) => cells.length > 0);
}

/** Whether the rollback has yet to restore the cell, and has tried fewer than `tries` times. */
export function needsRestoring(rollout: Rollout, id: string, tries = RESTORE_TRIES): boolean {
  const cell = cellOf(rollout, id);
  if (cell.is !== 'touched' || !mustRestore(rollout, cell) || !isOwn(cell)) return false;
  return cell.step.is !== 'restored' && cell.restores.tries < tries;
}

/** Gives the change that restores the cell, unless there is none to make. */
export function beginRestore(rollout: Rollout, id: string, now: number): Change | undefined {
  const cell = cellOf(rollout, id);
  if (cell.is !== 'touched' || !isOwn(cell)) return undefined;
  const { split } = cell;
  // With no rollback, a split cell only returns to what it ran, unless its pipeline has named another build.
  const isTold = own(rollout.overlap?.instructions.returns, id) !== undefined;
  const keepsOld = split && !stopOf(rollout)?.restore && cell.ran !== undefined && !isTold;
  const [noted, build] = [previousOf(cell), keepsOld ? split.old : rollbackBuildOf(rollout, cell)];
  const guard = guardOf(rollout, cell, mayOverwrite(rollout, id, cell));
  cell.rollbackTo = targetOf(build);

  if (!build && split?.is === 'withdrawn' && !split.deployed) {
    cell.step = { is: 'restored', at: now };
    return undefined;
  }
  if (!build) {
    const reported = noted ? `: a reply called it "${noted.artifact}", which may not be its name` : '';
    cell.restores.tries = RESTORE_TRIES;
    failRestore(rollout, id, `no previous artifact is known${reported}`, now);
    return undefined;
  }
  if (cell.entry.already && build.artifact === rollout.artifact) {
    cell.step = { is: 'restored' };
    return undefined;
  }
  cell.step = { is: 'restoring' };
  cell.restores.tries += 1;
  cell.spared = undefined;
  cell.findings.stuckOn = undefined;
  logEvent(rollout, `${id}: rolling back to ${build.artifact}`, now);
  return {
    cell: id,
    action: 'rollback',
    build,
    try: cell.restores.tries + cell.restores.earlierTries,
    untouched: cell.findings.untouched,
    guard: { ...guard, expected: [...guard.expected, build.artifact] },
    ...(rollout.goal.is === 'return' && { asRecorded: true }),
  };
}

/** An unexpected build is somebody else's, unless a change that broke off may have left its name on the cell. */
function mayOverwrite(rollout: Rollout, id: string, cell: TouchedCell): boolean {
  if (rollout.goal.is === 'return') return true;
  const brokeOff = undoneBy(rollout) === undefined ? cell.updatedAt === undefined : rollout.record.cells[id] === null;
  return changedToOf(cell) === undefined && (brokeOff || cell.restores.tries > 0);
}

export function endRestore(rollout: Rollout, id: string, result: ChangeResult, now: number): void {
  const cell = touchedCellOf(rollout, id);
  if (result.is === 'failed') {
    cell.findings.stuckOn = result.runs;
    if (result.finding) disputeRestore(rollout, result.finding, now, result.error);
    else failRestore(rollout, id, result.error, now, result.target);
    return;
  }
  if (result.is === 'changed') {
    cell.drift = { is: 'changed', runs: result.runs };
    // The next try still leaves the changed targets alone, because the cell's drift is now known.
    if (result.error !== undefined) return failRestore(rollout, id, result.error, now, result.target);
    cell.restores.tries = RESTORE_TRIES;
    const found = result.kept
      ? `someone else has changed ${listOf(result.kept)}, so only the other targets were restored, and it runs ${result.runs}`
      : `someone else has put ${result.runs} there, so it was left alone`;
    const force = `\`bakewave deploy ${shellWord(rollout.request.pipeline)} ARTIFACT --cells CELL\` overwrites it`;
    return failRestore(rollout, id, `${found}; ${force}`, now, result.kept?.[0]);
  }
  if (cell.split?.is === 'stuck') {
    const { old, deployed, error } = cell.split;
    // The next try begins by sending the traffic back again.
    if (cell.restores.tries < RESTORE_TRIES) cell.split = { is: 'opening', old, deployed };
    return failRestore(rollout, id, `its traffic may still be split: ${error}`, now);
  }
  if (result.is === 'done') {
    noteReplaced(rollout, id, result.replaced, now);
    const previous = previousOf(cell);
    // The final check then expects the targets that joined later to run what they ran.
    if (result.joined && previous)
      cell.rollbackTo = targetOf({ ...previous, targets: { ...previous.targets, ...result.joined } });
    cell.restores = { ...cell.restores, wasWell: result.wasWell, unasked: result.unasked };
    const isFirstTry = cell.restores.tries + cell.restores.earlierTries === 1;
    if (isFirstTry && rollout.goal.is === 'ship' && cell.updatedAt === undefined && !cell.split)
      cell.findings.neverArrived = result.wasOnBuild;
  }
  cell.step = { is: 'restored', at: now };
  cell.drift = undefined;
  // After a single try, the error is still the deploy's, which is worth keeping.
  if (cell.restores.tries > 1) cell.error = undefined;
  logEvent(rollout, `${id}: rolled back`, now);
  moveCells(rollout, now);
}

/** Fails the restore of a cell that is not seen to run the old build. `more` continues the error. */
export function disputeRestore(rollout: Rollout, finding: CellFinding, now: number, more = ''): void {
  const { id, runs, mixed, doubt = '', unnamed } = finding;
  if (runs === undefined && !unnamed) return;
  const cell = touchedCellOf(rollout, id);
  const isReturn = rollout.goal.is === 'return';
  // Another try helps when the bad build has come back. It does not help against a third build, or against silence.
  const isBack = runs === (undoneBy(rollout) ?? rollout.artifact) || (isReturn && runs !== undefined);
  const wasTried = cell.restores.tries + cell.restores.earlierTries > 0;
  if (!isBack || (!wasTried && !isReturn)) cell.restores.tries = RESTORE_TRIES;
  if (!mixed && !isBack) cell.drift = runs === undefined ? undefined : { is: 'changed', runs };
  cell.findings.stuckOn = mixed ? undefined : runs;
  cell.findings.health = { ...cell.findings.health, doubt: undefined };
  const seen = `${mixed ? 'part of it' : 'it'} runs ${runs ?? 'nothing'}, not ${previousOf(cell)?.artifact ?? ''}`;
  failRestore(rollout, id, (unnamed ? doubt : seen) + more, now);
}

function failRestore(rollout: Rollout, id: string, error: string, now: number, target?: string): void {
  const cell = touchedCellOf(rollout, id);
  // With nothing to return to, why the deploy failed is still worth reading.
  const deployError = cell.error !== undefined && cell.rollbackTo.is === 'unknown' ? `\n${cell.error}` : '';
  cell.step = { is: 'restore-failed' };
  noteError(rollout, id, error + deployError, target ?? (deployError ? cell.failedTarget : undefined));
  logEvent(rollout, `${id}: rollback failed: ${firstLine(error)}`, now);
}
