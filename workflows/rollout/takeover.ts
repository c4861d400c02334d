import { condition, sleep } from '@temporalio/workflow';
import { endCutOffHook, isHookRunning } from '../../core/rollout/gates/hooks.js';
import { isStopped } from '../../core/rollout/state.js';
import { endCutOffChange } from '../../core/rollout/takeover.js';
import { activeWaves } from '../../core/rollout/wave-state.js';
import { STOP_MS } from '../support.js';
import type { Run } from './run.js';

/**
 * The commands of a run that was terminated or reset stop by themselves when their leases run out. Nothing new starts
 * until then, apart from the rollbacks of cells that were not being changed.
 */
export async function awaitCutOffWork(run: Run, changing: string[]): Promise<void> {
  const { state, deploys } = run;
  const isOpening = state.openingHook === 'running';
  const isVerifying = !isStopped(state) && activeWaves(state).some(({ run }) => run.step.is === 'verifying');
  if (changing.length === 0 && !isHookRunning(state) && !isVerifying) return;

  let isQuiet = false;
  run.isInHook = isHookRunning(state);
  const summary = 'Wait for the commands of the run before to stop';
  const quiet = sleep(state.tuning.heartbeatMs + STOP_MS, { summary }).then(() => {
    for (const id of changing) {
      deploys.delete(id);
      endCutOffChange(state, id, Date.now());
    }
    endCutOffHook(state);
    run.isInHook = false;
    isQuiet = true;
  });
  for (const id of changing) deploys.set(id, quiet);
  // No cell is touched before the opening hook has run, so this delays no rollback.
  await condition(() => isQuiet || (isStopped(state) && !isOpening));
}
