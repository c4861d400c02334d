import type { CellFinding, FinalCheck, FinalCheckResult } from '../activity-types/final-check.js';
import { shellWord } from '../common/text.js';
import { buildOf } from '../plan/build.js';
import { describeBlindness } from '../plan/waves.js';
import {
  cellOf,
  changedToOf,
  isOwn,
  ownTouchedCells,
  previousOf,
  ranBefore,
  type TouchedCell,
  touchedCellOf,
  touchedCells,
} from './cell-state.js';
import { disputeRestore } from './changes/restore.js';
import { blockUntilConfirmed } from './gates/blockers.js';
import { mustRestore } from './split.js';
import { isStopped, type Rollout, type Stop, stopOf } from './state.js';
import { halt, haltForChange, succeed } from './stop.js';
import { cellsBeside, governingWave, lastWaves } from './wave-state.js';
import { isComplete } from './waves.js';

// Before a rollout reports its final state, it checks the cells that it touched once more.

/** A success has had its check already, and a superseded rollout leaves its cells to its successor. */
export function needsCheckAfterStop({ is, restore }: Stop): boolean {
  return restore || is === 'aborted';
}

/** Each touched cell, with the build that it should be running. */
export function cellsForFinalCheck(rollout: Rollout): FinalCheck['cells'] {
  const stopped = stopOf(rollout);
  const last = governingWave(rollout);
  const build = buildOf(rollout.artifact);
  const skippedBakes = lastWaves(rollout).filter(({ run }) => run.bake.skipped);
  const unaffected = skippedBakes.map((wave) => new Set(cellsBeside(rollout, wave)));
  return ownTouchedCells(rollout).map(([id, cell]) => {
    const previous = previousOf(cell);
    if (mustRestore(rollout, cell))
      return cell.step.is === 'restored' && previous ? { id, build: previous, restored: true } : { id };
    if (cell.step.is !== 'updated' && changedToOf(cell) === undefined) return { id };
    if (stopped) return { id, build };
    // A cell can fall sick after the last poll of the last bake. The rollout then keeps watching it instead of succeeding.
    const mustBeWell = (unaffected.every((cells) => cells.has(id)) && !isExcused(cell)) || undefined;
    const drains = { until: (cell.updatedAt ?? 0) + (last?.plan.bake.blindLimitMs ?? 0), ran: ranBefore(cell) };
    return { id, build, mustBeWell, drains };
  });
}

function isExcused({ owner, entry }: TouchedCell): boolean {
  return owner.is === 'returned' || Object.keys(entry.excused ?? {}).length > 0;
}

/** Every wave is done. The rollout succeeds only if each cell is seen to serve the build. */
export function succeedIfConfirmed(rollout: Rollout, result: FinalCheckResult, now: number): void {
  if (isStopped(rollout) || !isComplete(rollout)) return;
  const findings = result.cells.filter(({ id }) => isOwn(cellOf(rollout, id)));
  for (const { id, runs, mixed } of findings.filter(({ runs }) => runs !== undefined)) {
    const reason = `${id}: ${mixed ? 'part of it runs' : 'it now runs'} ${runs ?? 'nothing'}, not ${rollout.artifact}`;
    haltForChange(rollout, { cell: id, reason, runs: mixed ? undefined : runs }, now);
  }
  if (!isComplete(rollout)) return;

  const unsure = findings.find(({ doubt }) => doubt !== undefined);
  if (unsure) return waitOutDoubt(rollout, unsure, now);
  const waiting = findings.find(({ provisional }) => provisional !== undefined);
  // The platform may still undo the build. This wait is not blindness, so it spends none of `blindLimit`.
  if (waiting)
    return blockUntilConfirmed(
      rollout,
      `every wave is done, but ${waiting.id}: ${waiting.provisional ?? ''}`,
      now,
      now,
    );
  noteHealth(rollout, { ...result, cells: findings });
  succeed(rollout, now);
}

function waitOutDoubt(rollout: Rollout, { id, doubt = '' }: CellFinding, now: number): void {
  const { phase, request } = rollout;
  const reason = `every wave is done, but ${id}: ${doubt}`;
  const limitMs = governingWave(rollout)?.plan.bake.blindLimitMs ?? 0;
  const since = (phase.is === 'shipping' ? phase.unconfirmed?.since : undefined) ?? now;
  if (now - since >= limitMs) halt(rollout, describeBlindness(reason, limitMs), now);
  else blockUntilConfirmed(rollout, `${reason}; see \`bakewave cells ${shellWord(request.pipeline)}\``, since, now);
}

/** The rollout has stopped, and has restored what it could. */
export function applyFinalCheck(rollout: Rollout, result: FinalCheckResult, now: number): void {
  noteHealth(rollout, result);
  const found = new Map(result.cells.map((finding) => [finding.id, finding]));
  // A rollback target can change during the check. That cell is left out here, and is restored and checked again.
  for (const { id } of cellsForFinalCheck(rollout).filter(({ build }) => build)) {
    const finding = found.get(id) ?? { id };
    if (mustRestore(rollout, touchedCellOf(rollout, id))) disputeRestore(rollout, finding, now);
    else noteWhatIsLeft(touchedCellOf(rollout, id), finding);
  }
}

/** After an abort with no rollback. */
function noteWhatIsLeft(cell: TouchedCell, { mixed, runs, doubt }: CellFinding): void {
  if (mixed) cell.drift = { is: 'mixed' };
  else if (runs !== undefined) cell.drift = { is: 'changed', runs };
  else if (doubt === undefined) {
    cell.step = { is: 'updated' };
    cell.error = undefined;
    if (cell.drift?.is === 'changed') cell.drift = undefined;
  }
}

function noteHealth(rollout: Rollout, { cells, fleetChange, joinedOrLeft = [] }: FinalCheckResult): void {
  const found = new Map(cells.map(({ id, sick, down, doubt }) => [id, { sick, down, doubt }]));
  for (const [id, cell] of touchedCells(rollout)) cell.findings.health = found.get(id);
  rollout.fleetChange = fleetChange === undefined ? undefined : { description: fleetChange, cells: joinedOrLeft };
}
