import { condition } from '@temporalio/workflow';
import { beginWithdrawal, endWithdrawal, nextWithdrawals } from '../../core/rollout/changes/withdraw.js';
import { noteScripts } from '../../core/rollout/scripts.js';
import { activities, URGENT } from '../support.js';
import type { Run } from './run.js';

/** Sends a split cell's traffic back to its old build as soon as the rollout stops, or has to make way for another. */
export async function keepWithdrawing(run: Run): Promise<void> {
  const next = (): string[] => nextWithdrawals(run.state, (id) => run.deploys.has(id));
  for (;;) {
    await condition(() => next().length > 0);
    for (const id of next()) withdraw(run, id);
  }
}

function withdraw(run: Run, id: string): void {
  const { state, requester, deploys } = run;
  const { deploy } = activities(`Send the traffic of ${id} back to the old build`, { ...run.heartbeating, ...URGENT });
  const withdrawn = deploy({ ...requester, ...beginWithdrawal(state, id, Date.now()) }).then((result) => {
    deploys.delete(id);
    noteScripts(state, undefined, result.scripts, Date.now());
    endWithdrawal(state, id, result, Date.now());
  });
  deploys.set(id, withdrawn);
  run.inBackground(() => withdrawn);
}
