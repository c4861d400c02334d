import type { CellChange, ChangeResult } from '../../activity-types/change.js';
import type { ClearedCell } from '../../activity-types/entry-check.js';
import type { Requester } from '../../activity-types/prepare.js';
import { own } from '../../common/objects.js';
import { causeAndLastLine, clip, firstLine, plainLine } from '../../common/text.js';
import { coversEveryCell } from '../../freezes/cover.js';
import { intentOf } from '../../freezes/restrictions.js';
import { freezeName } from '../../freezes/words.js';
import { buildOf } from '../../plan/build.js';
import { formatTraffic } from '../../plan/steps.js';
import {
  cellOf,
  changedToOf,
  newCell,
  previousOf,
  ranBefore,
  touch,
  type TouchedCell,
  touchedCellOf,
} from '../cell-state.js';
import { bypassGate, logEvent } from '../log.js';
import { moveCells } from '../queue/instructions.js';
import { chooseRollbackTarget } from '../rollback-target.js';
import { beginShift, endShift, isSplit, keepShare, mustWithdraw } from '../split.js';
import { isStopped, type Rollout, undoneBy } from '../state.js';
import { fail, haltForChange, mayHaltOnFailure, stop, stopForRefusal } from '../stop.js';
import { trafficOf, type WaveAt } from '../wave-state.js';

// One cell's deploy, from its entry checks to its result.

/** Only this many cells keep a command's output, so that a fleet-wide failure still fits in a payload. */
const FULL_ERRORS = 20;

export type Change = Omit<CellChange, keyof Requester>;
type Failed = Extract<ChangeResult, { is: 'failed' }>;

/** Writes down how to undo the deploy, and gives the change to make. */
export function beginDeploy(
  rollout: Rollout,
  wave: WaveAt,
  entry: ClearedCell,
  clearedAt: number,
  now: number,
): Change {
  const { artifact, request } = rollout;
  const { id } = entry;
  const before = cellOf(rollout, id);
  const isFirst = before.is !== 'touched';
  const cell = isFirst ? touchForDeploy(rollout, entry, now) : before;
  const isIncrease = cell.step.is === 'to-shift';
  if (isFirst && trafficOf(wave) < 1) cell.split = { is: 'opening', old: entry.previous };
  const traffic = cell.split && trafficOf(wave) < 1 ? trafficOf(wave) : undefined;
  beginShift(cell, traffic ?? 1);
  wave.run.startedAt ??= now;
  cell.step = { is: 'deploying' };
  cell.deploys += 1;
  cell.error = undefined;
  cell.findings.leftOn = undefined;
  cell.findings.untouched = undefined;
  if (!isFirst) cell.entry.already = undefined;

  if (entry.unwell && (request.hotfix || request.ignoreEntry)) bypassGate(rollout, `the entry checks of ${id}`, now);
  const frozen = request.hotfix ? rollout.freezes.filter(coversEveryCell).map(freezeName) : [];
  for (const gate of [...frozen, ...(entry.bypassed ?? [])]) bypassGate(rollout, gate, now);
  if (cell.claim) moveCells(rollout, now);

  const { already } = cell.entry;
  const over = changedToOf(cell) ?? ranBefore(cell);
  const deploying = `deploying ${artifact}${over === undefined ? '' : ` over ${over}`}`;
  const shifting = traffic && `shifting ${formatTraffic(traffic)} of the traffic to ${artifact}`;
  logEvent(rollout, `${id}: ${already ? `already runs ${artifact}` : shifting || deploying}`, now);
  // If the cell's old build has no name, bakewave cannot tell whether somebody has replaced that build.
  const isGuarded = isIncrease ? over !== undefined : !isFirst;
  return {
    cell: id,
    action: 'deploy',
    build: buildOf(artifact),
    traffic,
    isSplit: cell.split?.is === 'rising' || undefined,
    isIncrease: isIncrease || undefined,
    try: cell.deploys,
    clearedAt: isFirst ? clearedAt : undefined,
    intent: intentOf(request),
    already,
    over,
    guard: isGuarded ? guardOf(rollout, cell, !isIncrease) : undefined,
    mayHalt: mayHaltOnFailure(rollout) || undefined,
  };
}

function touchForDeploy(rollout: Rollout, cleared: ClearedCell, now: number): TouchedCell {
  const { id, ran, already, excused, covers, previous } = cleared;
  const targets = previous?.targets;
  const [rollbackTo, entry] = [chooseRollbackTarget(rollout, cleared), { already, excused, covers, targets }];
  const cell = touch(rollout, id, { step: { is: 'deploying' }, rollbackTo, entry }, now);
  if (ran !== previousOf(cell)?.artifact) cell.ran = ran;
  return cell;
}

/** Whether a deploy to the cell is to be stopped. */
export function isDeployUnwanted(rollout: Rollout, id: string): boolean {
  return (
    isStopped(rollout) || mustWithdraw(rollout, id) || own(rollout.overlap?.instructions.asked, id)?.hotfix === true
  );
}

/** With no result, the deploy was stopped. */
export function endDeploy(rollout: Rollout, id: string, result: ChangeResult | undefined, now: number): void {
  const cell = touchedCellOf(rollout, id);
  const isForHotfix = !isStopped(rollout) && (!result || isDeployUnwanted(rollout, id));
  if (result?.is === 'stale') putBack(rollout, id, 0, result.wasTouched);
  else if (result?.is === 'changed') endOverwritten(rollout, id, result.runs, now);
  else if (result?.is === 'failed' && result.unchanged && !isForHotfix) endRefused(rollout, id, result, now);
  else {
    cell.drift = undefined;
    if (result?.is === 'done') endUpdated(rollout, id, result, now);
    else if (result?.is === 'failed' && !isForHotfix) endFailed(rollout, id, result, now);
    else {
      cell.step = { is: isForHotfix ? 'to-deploy-again' : 'deploy-failed' };
      logEvent(rollout, `${id}: its deploy was stopped${isForHotfix ? ' for a hotfix' : ''}`, now);
    }
  }
  moveCells(rollout, now);
}

function endUpdated(rollout: Rollout, id: string, result: Extract<ChangeResult, { is: 'done' }>, now: number): void {
  const cell = touchedCellOf(rollout, id);
  noteReplaced(rollout, id, result.replaced, now);
  cell.buildId = result.buildId;
  cell.findings.unfinished = undefined;
  if (result.split) return endShift(rollout, id, result, now);
  cell.step = { is: 'updated' };
  cell.updatedAt = now;
  cell.split = undefined;
  if (result.named) rollout.spelling = 'same';
  logEvent(rollout, `${id}: updated`, now);
}

/** Somebody has changed the cell between two of its traffic steps. */
function endOverwritten(rollout: Rollout, id: string, runs: string, now: number): void {
  keepShare(touchedCellOf(rollout, id));
  haltForChange(rollout, { cell: id, runs, reason: `${id}: it now runs ${runs}, so someone else has changed it` }, now);
}

function endFailed(rollout: Rollout, id: string, result: Failed, now: number): void {
  const cell = touchedCellOf(rollout, id);
  const reason = `${id}: ${result.cause ?? firstLine(result.error)}`;
  noteError(rollout, id, result.error, result.target);
  cell.step = { is: 'deploy-failed' };
  cell.findings.leftOn = result.runs;
  cell.findings.untouched = result.untouched;
  cell.findings.unfinished = result.unfinished;

  const { by, isSpelling } = result.renamed ?? {};
  const { rollbackTo } = cell;
  if (by === 'check' || isSpelling) rollout.spelling ??= 'other';
  // The target spells builds in its own way, so its name for the previous build cannot be deployed either.
  if (by === 'target' && isSpelling && rollbackTo.is === 'known' && rollbackTo.build.artifact !== rollout.artifact)
    cell.rollbackTo = { is: 'reported', build: rollbackTo.build };

  if (isStopped(rollout)) logEvent(rollout, reason, now);
  // A difference in spelling is the pipeline's fault, and the build must not be refused for it.
  else if (isSpelling) stop(rollout, { is: 'aborted', reason, restore: true }, now);
  else fail(rollout, { reason, cells: [id] }, now);
}

/** The platform refused the deploy before anything changed, so the cell has nothing to restore but an earlier step. */
function endRefused(rollout: Rollout, id: string, { error, target }: Failed, now: number): void {
  putBack(rollout, id, cellOf(rollout, id).deploys);
  noteError(rollout, id, error, target);
  const reason = `${id}: its deploy was refused, and changed nothing: ${plainLine(causeAndLastLine(error))}`;
  if (isStopped(rollout)) logEvent(rollout, reason, now);
  else stopForRefusal(rollout, { reason, cells: [id] }, now);

  const cell = cellOf(rollout, id);
  if (!isStopped(rollout) || cell.is !== 'touched' || cell.ran !== undefined || isSplit(cell)) return;
  cell.step = { is: 'restored' };
  cell.spared = true;
}

/** The deploy changed nothing. A claimed cell stays touched, because the rollout that yielded it may have ended since. */
function putBack(rollout: Rollout, id: string, deploys: number, wasTouched = false): void {
  const cell = touchedCellOf(rollout, id);
  if (keepShare(cell)) return;
  if (cell.split && !wasTouched) cell.split = { ...cell.split, is: 'withdrawn' };
  if (cell.claim || wasTouched) cell.step = { is: 'to-deploy-again' };
  else rollout.cells[id] = newCell('untouched', deploys);
}

/** Has the activity ask the cell what it runs first, in case somebody else has changed it. */
export function guardOf(rollout: Rollout, cell: TouchedCell, overwrite: boolean): NonNullable<Change['guard']> {
  const { goal, artifact } = rollout;
  const others = goal.is === 'return' ? goal.expected : [];
  const expected = [
    undoneBy(rollout) ?? artifact,
    previousOf(cell)?.artifact,
    cell.ran,
    cell.split?.old?.artifact,
    ...others,
  ];
  const targets = cell.entry.targets ?? previousOf(cell)?.targets;
  const isUndo = (targets && goal.is !== 'return' && undoneBy(rollout) !== undefined) || undefined;
  const found = changedToOf(cell);
  return { expected: expected.filter((name) => name !== undefined), targets, isUndo, found, overwrite };
}

export function noteReplaced(rollout: Rollout, id: string, replaced: string | undefined, now: number): void {
  if (replaced === undefined) return;
  touchedCellOf(rollout, id).findings.replaced = replaced;
  logEvent(rollout, `${id}: ${replaced} was found there, and was overwritten`, now);
}

export function noteError(rollout: Rollout, id: string, error: string, target?: string): void {
  const others = rollout.log.fullErrors.filter((other) => other !== id && rollout.cells[other]?.error !== undefined);
  const isFull = others.length < FULL_ERRORS;
  rollout.log.fullErrors = isFull ? [...others, id] : others;
  cellOf(rollout, id).error = isFull ? error : clip(firstLine(error), 120);
  cellOf(rollout, id).failedTarget = target;
}
