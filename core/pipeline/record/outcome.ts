import { own } from '../../common/objects.js';
import { type Build, buildOf } from '../../plan/build.js';
import type { CellOutcome, Outcome } from '../../protocol/queue.js';
import { hasCurrentRules, type InFlight, isRollback, kindOf, type With } from '../rollouts.js';
import type { PipelineState, Undo } from '../state.js';
import {
  clearFailures,
  forgetShipped,
  isBad,
  isGoodRelease,
  isRefused,
  liftRefusals,
  markFailed,
  markFound,
  markLeftOnCells,
  markRefused,
  markShipped,
  shipmentOf,
  shippedBuilds,
  verdictOf,
} from './builds.js';
import { recordCells } from './cells.js';
import { noteUndone } from './undone.js';

/**
 * Writes down what a rollout did: what each cell runs, how to undo that, and the verdict on the build.
 * `cells` are those of the outcome's cells that no later rollout has taken over.
 */
export function recordOutcome(
  state: PipelineState,
  rollout: InFlight,
  outcome: Outcome,
  cells: CellOutcome[],
  now: number,
): void {
  const isJudged = rollout.goal === 'release' && !staysGood(state, rollout, outcome);
  if (isJudged && undoesEarlierRelease(state, rollout, cells)) noteUndone(state, [rollout.artifact], rollout);
  recordCells(state, rollout, cells, now);
  switch (rollout.goal) {
    case 'release':
      state.undo = undoAfterRelease(state, rollout, cells);
      recordRelease(state, rollout, outcome);
      if (isJudged) recordVerdict(state, rollout, outcome);
      break;
    case 'bootstrap':
    case 'catch-up':
      if (outcome.succeeded) addToUndo(state, rollout, cells);
      break;
    case 'undo':
      recordUndone(state, rollout, cells);
      break;
    case 'return':
      recordReturned(state, rollout, cells);
  }
  if (hasCurrentRules(rollout) && !isRollback(rollout)) dropFromUndo(state, cells);
  recordNothingToUndo(state, rollout, outcome);
}

/**
 * An abort is no evidence against a good release. Nor does a failure on a few cells outweigh the build's success on
 * all of them, just as in a catch-up or a bootstrap.
 */
function staysGood(state: PipelineState, release: InFlight, { succeeded, failed }: Outcome): boolean {
  if (!hasCurrentRules(release) || verdictOf(state, release.artifact) !== 'good') return false;
  return release.cells !== undefined || (!succeeded && !failed);
}

/** Whether a release that failed also took its artifact off cells to which an earlier release had shipped it. */
function undoesEarlierRelease(state: PipelineState, { artifact }: InFlight, cells: CellOutcome[]): boolean {
  const tookItOff = ({ id, left, previous }: CellOutcome): boolean =>
    left === 'restored' && previous?.artifact !== artifact && own(state.cells, id)?.artifact === artifact;
  return cells.some(tookItOff);
}

function recordRelease(state: PipelineState, { artifact }: InFlight, { cells }: Outcome): void {
  if (cells.some(({ left }) => left !== 'restored')) markLeftOnCells(state, artifact);
  const found = cells.flatMap(({ previous, from }) => [previous?.artifact ?? [], from ?? []].flat());
  markFound(state, [...new Set(found)]);
}

function recordVerdict(state: PipelineState, release: InFlight, outcome: Outcome): void {
  const { artifact, cells, rank } = release;
  // An artifact that every cell ran already was not rolled back from any.
  const changedAny = outcome.cells.some(({ previous }) => previous?.artifact !== artifact);
  if (outcome.condemned && changedAny) return markRefused(state, [artifact]);
  const hasFailed = (outcome.failed === true && changedAny) || isLeftUnproven(state, release, outcome);
  if (hasFailed) markFailed(state, artifact);
  if (!outcome.succeeded) return;

  // Success on a few cells, or with a sick cell, lifts a refusal, but does not make a bad build good again.
  if (hasFailed || (cells && isBad(state, artifact))) forgetShipped(state, [artifact]);
  liftRefusals(state, [artifact]);
  if (hasFailed) return;
  if (!leavesOutCellsOnItsBuild(state, release)) clearFailures(state, [artifact]);
  const onlyOn = outcome.unapproved ? outcome.cells.map(({ id }) => id) : undefined;
  if (!cells && !outcome.unapprovedAfterFailure) markShipped(state, artifact, { rank, onlyOn });
}

/** Whether a build that is not a good release stays on cells, though it ended sick or was stopped part way. */
function isLeftUnproven(state: PipelineState, release: InFlight, outcome: Outcome): boolean {
  const { artifact } = release;
  if (!hasCurrentRules(release) || isGoodRelease(state, artifact) || outcome.ending === 'superseded') return false;
  if (outcome.succeeded) return outcome.sick === true;
  return outcome.cells.some(({ left, previous }) => left !== 'restored' && previous?.artifact !== artifact);
}

/** A release to a few cells proves nothing about the other cells on which its build was left. */
function leavesOutCellsOnItsBuild(state: PipelineState, release: InFlight): boolean {
  if (!hasCurrentRules(release) || !release.cells) return false;
  const reached = new Set(release.cells);
  return Object.entries(state.cells).some(([id, { artifact }]) => artifact === release.artifact && !reached.has(id));
}

function undoAfterRelease(state: PipelineState, release: InFlight, cells: CellOutcome[]): Undo | null {
  const { artifact } = release;
  const last = state.undo?.artifact;
  const earlier = new Map(Object.entries(state.undo?.cells ?? {}));
  const changed = new Map<string, Build | null>();
  for (const { id, left, previous, from } of cells) {
    // The last release is undone already on a cell that this one has restored to a build from before it.
    const ranLast = last === artifact || (hasCurrentRules(release) && last === from);
    if (left === 'restored' && ranLast && previous?.artifact !== last) earlier.delete(id);
    if (left === 'restored' || previous?.artifact === artifact) continue;
    // A cell that was stuck on a bad build returns to what it ran before that build.
    const wasStuck = previous && previous.artifact === last && isRefused(state, last);
    const before = wasStuck || !previous ? (earlier.get(id) ?? previous) : previous;
    // Deploying that earlier build by hand is a repair, and no release to undo.
    if (before?.artifact !== artifact) changed.set(id, before);
    else if (left === 'updated') earlier.delete(id);
  }
  if (changed.size === 0) return last === undefined ? null : undoOf(last, [...earlier]);
  // A second release of one artifact adds to the first one's undo.
  return undoOf(artifact, last === artifact ? [...earlier, ...changed] : [...changed]);
}

/** If the release that a new cell was given is undone, the cell goes back with the others. */
function addToUndo(state: PipelineState, { artifact }: InFlight, cells: CellOutcome[]): void {
  const before = shippedBuilds(state).at(-2);
  if (state.undo?.artifact !== artifact || before === undefined || shipmentOf(state, before)?.onlyOn) return;
  state.undo.cells = { ...Object.fromEntries(cells.map(({ id }) => [id, buildOf(before)])), ...state.undo.cells };
}

/** The last release needs no undo on a cell that has been given another build since. */
function dropFromUndo(state: PipelineState, cells: CellOutcome[]): void {
  if (!state.undo) return;
  const { artifact } = state.undo;
  const moved = new Set(
    cells.flatMap(({ id }) => ((own(state.cells, id)?.artifact ?? artifact) === artifact ? [] : id)),
  );
  const remaining = Object.entries(state.undo.cells).filter(([id]) => !moved.has(id));
  state.undo = undoOf(artifact, remaining);
}

/** Only the cells that could not be restored are left to undo, so a repeated rollback never goes forward again. */
function recordUndone(state: PipelineState, rollback: With<InFlight, 'undo'>, cells: CellOutcome[]): void {
  const { undone, redeploys } = rollback;
  if (undone === null || cells.length === 0) return;
  if (!redeploys) {
    forgetShipped(state, [undone]);
    markRefused(state, [undone]);
  }
  // A release may have ended meanwhile, and left an undo of its own.
  if (state.undo?.artifact !== undone) return;
  const unrestored = new Set(cells.flatMap(({ id, left }) => (left === 'restored' ? [] : id)));
  const remaining = Object.entries(state.undo.cells).filter(([id]) => unrestored.has(id));
  state.undo = undoOf(undone, remaining);
}

/** The cells that could not be returned to a good release are left to undo, so that `rollback` tries them again. */
function recordReturned(state: PipelineState, rollback: With<InFlight, 'return'>, cells: CellOutcome[]): void {
  const unrestored = cells.flatMap(({ id, left, previous }) => (left === 'restored' ? [] : [[id, previous] as const]));
  if (hasCurrentRules(rollback) && rollback.undone !== null && unrestored.length > 0)
    state.undo = undoOf(rollback.undone, unrestored);
}

function undoOf(artifact: string, cells: (readonly [string, Build | null])[]): Undo | null {
  return cells.length > 0 ? { artifact, cells: Object.fromEntries(cells) } : null;
}

/** A person who types `rollback` means the latest rollout, so the record notes when that one has left nothing to undo. */
function recordNothingToUndo(state: PipelineState, rollout: InFlight, { succeeded, ending, cells }: Outcome): void {
  const { id, rank, given } = rollout;
  const isRelease = rollout.goal === 'release';
  // Under `overlap`, a release can end after a later release has rolled back.
  if (ending === 'superseded' || (isRelease && rank < (state.nothingToUndo?.rank ?? 0))) return;
  if (isRollback(rollout) ? cells.length === 0 : succeeded && !isRelease) return;

  const artifact = (isRollback(rollout) ? rollout.undone : null) ?? rollout.artifact;
  const isLeftToUndo = (isRelease || isRollback(rollout)) && state.undo?.artifact === artifact;
  const isRestored = cells.every((cell) => cell.left === 'restored' || own(given, cell.id));
  const left = cells.length === 0 ? 'untouched' : isRestored ? 'restored' : 'changed';
  state.nothingToUndo =
    isLeftToUndo || (isRelease && succeeded)
      ? null
      : { id, kind: kindOf(rollout), artifact, rank: isRelease ? rank : 0, left };
}
