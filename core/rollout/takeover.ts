import type { Recovery } from '../protocol/revival.js';
import { touchedCellOf, touchedCells } from './cell-state.js';
import { endDeploy } from './changes/deploy.js';
import { applyTermination } from './commands/apply.js';
import { logEvent } from './log.js';
import { moveCells } from './queue/instructions.js';
import { isSplit } from './split.js';
import { isStopped, type Rollout } from './state.js';

// How a rollout goes on from the state of a run that Temporal's Terminate or Reset has closed.

/** A Terminate stops the rollout as `abort` does. A Reset changes nothing. Gives the cells that were being changed. */
export function takeOver(rollout: Rollout, { terminated }: Recovery, now: number): string[] {
  if (rollout.phase.is === 'ended') return [];
  if (terminated) applyTermination(rollout, terminated, now);
  else logEvent(rollout, 'its workflow was reset in Temporal; it goes on from where it was', now);
  // Nothing was watched between the two runs, so that time must not count towards the bake.
  rollout.watch.memory.poll = undefined;
  const changing = touchedCells(rollout).filter(
    ([, cell]) =>
      cell.step.is === 'deploying' || cell.step.is === 'restoring' || (cell.step.is === 'withdrawing' && isSplit(cell)),
  );
  // A restore that was cut off is repeated in its own order, and with its own idempotency key.
  for (const [, { step, restores }] of changing)
    if (step.is === 'restoring') restores.tries = Math.max(0, restores.tries - 1);
  return changing.map(([id]) => id);
}

/** The closed run's change to the cell has stopped. Unless the rollout has stopped too, a deploy is repeated. */
export function endCutOffChange(rollout: Rollout, id: string, now: number): void {
  const cell = touchedCellOf(rollout, id);
  if (cell.step.is !== 'deploying') return;
  if (isStopped(rollout)) return endDeploy(rollout, id, undefined, now);
  cell.step = { is: 'to-deploy-again' };
  // The repeat has the same idempotency key, as it has after a worker's crash.
  cell.deploys -= 1;
  moveCells(rollout, now);
}
