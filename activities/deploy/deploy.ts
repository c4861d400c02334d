import type { CellChange, ChangeResult } from '../../core/activity-types/change.js';
import { causeAndLastLine, plainLine } from '../../core/common/text.js';
import type { Cell } from '../../core/plan/types.js';
import { RESTORE_TRIES } from '../../core/rollout/changes/restore.js';
import { trueNow } from '../../drivers/common/clock.js';
import { percentOf } from '../../drivers/common/share.js';
import { isCalledOff } from '../../io/error.js';
import { askTarget } from '../../operations/cells/ask-target.js';
import { CellTarget } from '../../operations/cells/cell-target.js';
import type { RolloutScope } from '../../operations/cells/check-reader.js';
import { requireOriginalRun } from '../coordination/pipeline.js';
import { withLease } from '../runtime/lease.js';
import type { Task } from '../runtime/task.js';
import { findForeignBuild, readHealth } from './before-rollback.js';
import { confirmingChecks, confirmRestore } from './confirm-restore.js';
import { errorForHistory, idempotencyKey, runHookCommand } from './hooks.js';
import { install, type Job } from './install.js';
import { mayStart } from './restrictions.js';

const ASK_AFTER_FAILURE_MS = 3000;

/** Deploys or restores one build on one cell, and returns only once the cell serves it. */
export async function deploy(task: Task, change: CellChange): Promise<ChangeResult> {
  requireOriginalRun(task, change.run);
  const snapshot = await task.snapshot(change.snapshot, change.releases);
  const { action, build, clearedAt, traffic } = change;
  const pipeline = snapshot.pipeline.name;
  // A retry cannot know whether an earlier attempt changed the cell, so it continues however old the entry checks are.
  const sinceCleared = clearedAt === undefined || task.context.info.attempt > 1 ? 0 : trueNow() - clearedAt;
  if (sinceCleared > task.services.heartbeatMs) return { is: 'stale' };

  const isConfirming = change.confirmSince !== undefined;

  return withLease(task, `${pipeline} ${change.cell}`, async (lease) => {
    const cell = snapshot.cell(change.cell);
    const isRestoring = action === 'rollback' && traffic === undefined && !isConfirming;
    const health = isRestoring ? readHealth(snapshot, cell, change, task.signal) : undefined;
    const [{ foreign: replaced, foreignTargets, joined, known, unasked } = {}] = await Promise.all([
      change.guard && findForeignBuild(snapshot, cell, change.guard, lease.signal),
      health?.soon,
    ]);
    lease.signal.throwIfAborted();
    // An earlier attempt may have left the cell half changed, and reporting an unexpected build.
    const mayOverwrite =
      change.guard?.overwrite === true || (task.context.info.attempt > 1 && change.guard?.found === undefined);
    const kept = isRestoring && !mayOverwrite ? foreignTargets : undefined;
    if (replaced !== undefined && !mayOverwrite && !kept) return { is: 'changed', runs: replaced };
    // Somebody has given the build all of the traffic, so the cell has no old side left to shift from.
    if (traffic && known === build.artifact && (await servesAlone(snapshot, cell, change, lease.signal)))
      return { is: 'done' };

    // A retry finishes what an earlier attempt may have begun, because a cell must not be left half changed.
    const intent = task.context.info.attempt === 1 ? change.intent : undefined;
    if (intent && !(await mayStart(task, snapshot, cell, intent, lease.signal)))
      return { is: 'stale', wasTouched: clearedAt === undefined || undefined };

    const job: Job = {
      snapshot,
      cell,
      artifact: build.artifact,
      action,
      idempotencyKey: idempotencyKey(snapshot, change.cell, traffic === 0 ? 'withdraw' : action, change.try),
      env: traffic === undefined ? {} : { BAKEWAVE_TRAFFIC: String(percentOf(traffic)) },
      log: (line) => void task.context.log.info(line, { pipeline, cell: change.cell, action }),
      change,
      lease,
      learned: {},
      kept,
      joined: Object.keys(joined ?? {}),
      // Only the first deploy of a cell has `clearedAt`.
      mayHaveChanged: (clearedAt === undefined && !change.isIncrease) || task.context.info.attempt > 1,
    };
    const errors = await changeCell(job);
    if (kept && replaced !== undefined) return partlyRestored(job, replaced, errors);
    const { named, renamed, unfinished, unconfirmed, finding, buildId, split, target, untouched } = job.learned;
    if (finding) {
      const error = snapshot.pipeline.hooks.afterCell ? ', so its afterCell hook has not run' : '';
      return { is: 'failed', error, finding };
    }
    // On a retry, an earlier attempt may have put the build there.
    const wasOnBuild =
      (action === 'rollback' && known === build.artifact && task.context.info.attempt === 1) || undefined;
    if (errors.length === 0)
      return {
        is: 'done',
        replaced,
        unasked,
        named,
        unconfirmed,
        wasWell: health?.wasWell,
        wasOnBuild,
        joined,
        buildId,
        split,
      };
    // A second error comes from `afterCell`, which may have left the cell drained.
    const unchanged = job.wasRefused && !job.mayHaveChanged && errors.length === 1;
    if (!(unfinished ?? unchanged) || !isCalledOff(lease.signal)) lease.signal.throwIfAborted();
    const error = errors.map(errorForHistory).join('\n');
    if (unchanged) return { is: 'failed', error, unchanged, target };
    return {
      is: 'failed',
      error,
      cause: plainLine(causeAndLastLine(errorForHistory(errors[0]))),
      target,
      untouched,
      renamed,
      unfinished,
      runs: await runsAfterFailure(job),
    };
  });
}

/** The result of a rollback that has kept someone else's build on some targets. `ran` is what the cell ran before it. */
async function partlyRestored(job: Job, ran: string, errors: unknown[]): Promise<ChangeResult> {
  const { snapshot, cell, change, lease, kept, learned } = job;
  lease.signal.throwIfAborted();
  const answer = await askTarget(snapshot, cell, change.build, { signal: lease.signal, hurryMs: ASK_AFTER_FAILURE_MS });
  const runs = (answer.is === 'other' ? answer.runs : null) ?? ran;
  const failure = errors.length > 0 ? { error: errors.map(errorForHistory).join('\n'), target: learned.target } : {};
  return { is: 'changed', runs, kept, ...failure };
}

/** A user's own `current` may name either build during a step. */
async function servesAlone(
  scope: RolloutScope,
  cell: Cell,
  { build }: CellChange,
  signal: AbortSignal,
): Promise<boolean> {
  return (
    !new CellTarget(scope, cell).hasOwnCurrent && (await askTarget(scope, cell, build, { signal })).is === 'serving'
  );
}

/** A change can fail before or after the cell takes the build. The cell is asked only if no restore of it waits. */
async function runsAfterFailure({ snapshot, cell, change, lease }: Job): Promise<string | null | undefined> {
  const isLastRestore = change.action === 'rollback' && change.try >= RESTORE_TRIES;
  if (change.traffic !== undefined || !(change.mayHalt ?? isLastRestore) || lease.signal.aborted) return undefined;
  const answer = await askTarget(snapshot, cell, change.build, { signal: lease.signal, hurryMs: ASK_AFTER_FAILURE_MS });
  return answer.is === 'other' ? answer.runs : undefined;
}

/** Runs `beforeCell`, the change and `afterCell`, and returns the errors. */
async function changeCell(job: Job): Promise<unknown[]> {
  const { lease, change, log } = job;
  const { beforeCell, afterCell } = change.already || change.isSplit ? {} : job.snapshot.pipeline.hooks;
  const errors: unknown[] = [];
  const attempt = (step: Promise<void>): Promise<unknown> => step.catch((error: unknown) => errors.push(error));

  const since = change.confirmSince;
  if (beforeCell && since === undefined) await attempt(runHookCommand('beforeCell', beforeCell, job, lease));
  // Roll back even if `beforeCell` failed: an undrained cell is still better off on the build that worked.
  if (change.action === 'rollback')
    for (const error of errors.splice(0)) log(`${errorForHistory(error)}; rolling back regardless`);
  if (errors.length === 0 && since === undefined) await attempt(install(job));
  if (confirmingChecks(job).length > 0) {
    // Skip `afterCell`, which would send traffic to a cell that may still serve the bad build.
    if (errors.length > 0) return afterCell ? [...errors, 'its afterCell hook has not run'] : errors;
    // Usually the next cell is restored while this one is being confirmed. Wait here if this cell has been drained, or
    // must keep its lock until `afterCell` has run.
    const mustWait = beforeCell ?? (afterCell && job.snapshot.pipeline.locks?.[change.cell]);
    if (since === undefined && !mustWait) job.learned.unconfirmed = true;
    else job.learned.finding = await confirmRestore(job, since ?? trueNow());
    if (job.learned.unconfirmed ?? job.learned.finding) return [];
  }
  if (afterCell) await attempt(runHookCommand('afterCell', afterCell, job, { signal: lease.lost }));
  return errors;
}
