import { ActivityCancellationType } from '@temporalio/workflow';
import type { FinalCheckResult } from '../../core/activity-types/final-check.js';
import { applyFinalCheck, cellsForFinalCheck, succeedIfConfirmed } from '../../core/rollout/final-check.js';
import { isStopped } from '../../core/rollout/state.js';
import { succeed } from '../../core/rollout/stop.js';
import { hasPatch } from '../patches.js';
import { activities, cancelWhen } from '../support.js';
import type { Run } from './run.js';

export async function confirmSuccess(run: Run): Promise<void> {
  const { state } = run;
  if (isStopped(state) || !hasPatch('last-look')) {
    succeed(state, Date.now());
    return;
  }
  const read = await cancelWhen(
    () => isStopped(state),
    () => finalCheck(run),
  );
  if (read) succeedIfConfirmed(state, read, Date.now());
}

export async function checkAfterStop(run: Run): Promise<void> {
  if (cellsForFinalCheck(run.state).length === 0 || !hasPatch('last-look')) return;
  applyFinalCheck(run.state, await finalCheck(run), Date.now());
}

function finalCheck({ state, snapshot, heartbeating }: Run): Promise<FinalCheckResult> {
  const options = { ...heartbeating, cancellationType: ActivityCancellationType.TRY_CANCEL };
  const { readCells } = activities('Check the cells once more', options);
  return readCells({ snapshot, releases: state.releases, cells: cellsForFinalCheck(state) });
}
