import { clip, plural } from '../common/text.js';
import { labelOf } from '../protocol/overlap.js';
import { cellOf, isOwn, touchedCells } from './cell-state.js';
import { forgetBlockers } from './gates/blockers.js';
import { logEvent } from './log.js';
import { oneWayCrossed } from './rollback-target.js';
import { type Failure, haltOf, hasStarted, isStopped, type Rollout, type Stop, type StopCause } from './state.js';
import { governingWave } from './wave-state.js';

// The ways in which a rollout stops going forward: for a while (a pause or a halt), or for good (a stop).

type Found = Pick<Failure, 'reason' | 'cells' | 'check' | 'questions'>;

/** A halt outranks a pause, and one `resume` lifts both. */
export function pause(rollout: Rollout, reason: string, now: number): void {
  const { phase } = rollout;
  if ('stop' in phase) return;
  if (phase.hold?.is !== 'halted') phase.hold = { is: 'paused', reason };
  forgetBlockers(rollout);
  logEvent(rollout, reason, now);
}

/** If the rollout is halted already, its first failure stays the one that it reports. */
export function halt(rollout: Rollout, reason: string, now: number, failure?: Failure): void {
  const { phase } = rollout;
  if (phase.is !== 'shipping') return;
  const earlier = haltOf(rollout);
  phase.hold = { is: 'halted', reason, failure: earlier?.failure ?? failure, muted: earlier?.muted ?? [] };
  rollout.notices.halts += 1;
  forgetBlockers(rollout);
  logEvent(rollout, `halted: ${reason}`, now);
}

export function liftHold(rollout: Rollout, now: number): void {
  const { phase } = rollout;
  if ('stop' in phase) return;
  if (phase.hold?.is === 'halted') rollout.watch.resumedAt = now;
  phase.hold = undefined;
}

/** The first reason to stop is the one that counts. A rollout that has touched no cell has nothing to restore. */
export function stop(rollout: Rollout, cause: StopCause, now: number): void {
  if (isStopped(rollout)) return;
  const earlier = haltOf(rollout)?.failure;
  const stopped: Stop = { ...cause, at: now, hadStarted: hasStarted(rollout) };
  if (touchedCells(rollout).length === 0) stopped.restore = false;
  if (earlier && !cause.failure) stopped.failedEarlier = true;
  stopped.failure = cause.failure ? { ...cause.failure, faulty: cause.failure.faulty ?? earlier?.faulty } : earlier;
  forgetBlockers(rollout);
  rollout.phase = { is: 'stopping', stop: stopped };
  if (stopped.restore) logEvent(rollout, `rolling back: ${cause.reason}`, now);
}

export function succeed(rollout: Rollout, now: number): void {
  const cells = plural(Object.values(rollout.cells).filter(isOwn).length, 'cell');
  stop(rollout, { is: 'shipped', reason: `${rollout.artifact} runs on ${cells}`, restore: false }, now);
}

/** A check, a deploy or a verification has failed. The rollout rolls back or halts, as its pipeline says. */
export function fail(rollout: Rollout, found: Found, now: number): void {
  if (isStopped(rollout)) return;
  const oneWay = haltsByPlan(rollout) ? undefined : oneWayCrossed(rollout, true);
  if (!haltsByPlan(rollout) && !oneWay) {
    const failure: Failure = { ...stamped(found, now), faulty: true };
    return stop(rollout, { is: 'failed', reason: found.reason, restore: true, failure }, now);
  }
  const why = oneWay ? `; a rollback would go back past ${labelOf(oneWay)}, which cannot be undone` : '';
  haltFor(rollout, { ...found, reason: found.reason + why }, now);
  const failure = haltOf(rollout)?.failure;
  if (failure) failure.faulty = true;
}

/** A platform has refused a deploy. The rollout stops as it would for a failure, but the build is not to blame. */
export function stopForRefusal(rollout: Rollout, found: Found, now: number): void {
  if (isStopped(rollout)) return;
  if (haltsByPlan(rollout) || oneWayCrossed(rollout)) haltFor(rollout, found, now);
  else stop(rollout, { is: 'aborted', reason: found.reason, restore: true, failure: stamped(found, now) }, now);
}

/** Whether a failure could halt the rollout. `onFailure: halt` says so, or a one-way build may rule out a rollback. */
export function mayHaltOnFailure(rollout: Rollout): boolean {
  return haltsByPlan(rollout) || rollout.record.oneWay !== undefined;
}

function haltsByPlan(rollout: Rollout): boolean {
  return governingWave(rollout)?.plan.onFailure === 'halt';
}

/** Halts for a failure. A further failure of a halted rollout is only logged. */
export function haltFor(rollout: Rollout, found: Found, now: number): void {
  if (haltOf(rollout)?.failure) logEvent(rollout, found.reason, now);
  else halt(rollout, found.reason, now, stamped(found, now));
  if (found.check !== undefined) haltOf(rollout)?.muted.push(found.check);
}

/**
 * A cell has stopped running the build, or part of the cell has, in which case `runs` is absent. That is no fault of
 * the build, so a person decides. `reason` starts with the cell's id and a colon.
 */
export function haltForChange(
  rollout: Rollout,
  { cell: id, reason, runs }: { cell: string; reason: string; runs?: string | null },
  now: number,
): void {
  const cell = cellOf(rollout, id);
  if (cell.is !== 'touched' || cell.updatedAt === undefined || !isOwn(cell)) return;
  if (runs === undefined) {
    if (cell.drift?.is === 'mixed') return;
    cell.drift = { is: 'mixed' };
  } else {
    cell.step = { is: 'overwritten' };
    cell.drift = { is: 'changed', runs };
    cell.error = reason.slice(`${id}: `.length);
    // What another build does says nothing about this one, so the cell leaves the watch.
    cell.updatedAt = undefined;
  }
  const told = `${reason}; resume deploys ${rollout.artifact} there again`;
  const earlier = haltOf(rollout);
  const together = earlier?.failure ? clip(`${earlier.reason}; ${told}`, 1000) : told;
  halt(rollout, together, now, stamped({ reason, cells: [id] }, now));
}

/** Whether the pipeline is to refuse the artifact from now on. */
export function condemns(stopped: Stop): boolean {
  return stopped.restore && (stopped.is === 'failed' || (stopped.is === 'aborted' && stopped.condemn === true));
}

function stamped(found: Found, now: number): Failure {
  return { ...found, at: new Date(now).toISOString() };
}
