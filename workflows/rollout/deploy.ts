import { ActivityCancellationType, condition } from '@temporalio/workflow';
import type { ChangeResult, RanScripts } from '../../core/activity-types/change.js';
import type { ClearedCell } from '../../core/activity-types/entry-check.js';
import { formatTraffic } from '../../core/plan/steps.js';
import { beginDeploy, endDeploy, isDeployUnwanted } from '../../core/rollout/changes/deploy.js';
import { dueOpeningHook } from '../../core/rollout/gates/hooks.js';
import { claimOnly, isGranted } from '../../core/rollout/queue/instructions.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import { noteScripts } from '../../core/rollout/scripts.js';
import type { WaveAt } from '../../core/rollout/wave-state.js';
import { advance, hasWaitingCells } from '../../core/rollout/waves.js';
import { activities, cancelWhen } from '../support.js';
import { type Cleared, clearEntry } from './clear-entry.js';
import { runOpeningHook } from './gates.js';
import type { Run } from './run.js';

/** Deploys a wave's cells, `parallel` at a time, each right after it was cleared. Returns early if the rollout is held. */
export async function deployWave(run: Run, wave: WaveAt): Promise<void> {
  const { state, wakes } = run;
  const { parallel } = wave.plan;
  const over = (): boolean => run.hasLeft(wave) || !mayGoOn(state) || wave.run.step.is === 'awaiting-approval';
  const waiting = (): boolean => hasWaitingCells(state, wave);

  for (;;) {
    await condition(() => over() || run.deploysIn(wave) === 0 || (run.deploysIn(wave) < parallel && waiting()));
    await condition(() => over() || wakes.received === wakes.handled);
    if (over() || !waiting()) claimOnly(state, [], wave);
    if (over()) return;
    if (!waiting()) {
      advance(state, wave, Date.now());
      return;
    }

    if (run.waitsForLanes(wave)) {
      claimOnly(state, [], wave);
      await condition(() => over() || !run.waitsForLanes(wave));
      continue;
    }

    const { mustCheckAgain, isOvertaken } = changesFromNow(run, wave, over);
    const cleared = await clearEntry(run, wave, mustCheckAgain);
    if (!cleared || isOvertaken()) continue;

    const hook = dueOpeningHook(state, wave);
    if (hook) {
      // The hook may take long, so the cells are cleared again after it.
      await runOpeningHook(run, hook, wave);
      continue;
    }

    if (state.overlap && !(await claim(run, wave, cleared, mustCheckAgain))) continue;
    if (isOvertaken()) continue;
    for (const entry of cleared.entries) startDeploy(run, wave, entry, cleared.at);
  }
}

/** Tests for the changes that outdate an entry check which begins now. */
function changesFromNow(
  run: Run,
  wave: WaveAt,
  over: () => boolean,
): { mustCheckAgain: () => boolean; isOvertaken: () => boolean } {
  const { state, wakes } = run;
  const { skipped, freezes } = state;
  const { overrides } = wave.run;
  const isOutdated = (): boolean =>
    over() || run.waitsForLanes(wave) || state.skipped !== skipped || wave.run.overrides !== overrides;
  const hasNews = (): boolean => (state.overlap ? state.freezes !== freezes : wakes.received !== wakes.handled);
  return {
    mustCheckAgain: () => isOutdated() || hasNews(),
    // Two lanes can pass their entry checks at the same moment. Once the first has started, the second's result may be
    // out of date.
    isOvertaken: () => wave.plan.lane !== undefined && isOutdated(),
  };
}

/** Has the rollouts ahead yield the cells. False when the cells have to be cleared again first. */
async function claim(
  { state, wakes }: Run,
  wave: WaveAt,
  { entries, at }: Cleared,
  over: () => boolean,
): Promise<boolean> {
  const ids = entries.map(({ id }) => id);
  const isReady = (): boolean => isGranted(state, ids) && wakes.received === wakes.handled;
  claimOnly(state, ids, wave);
  while (!over() && !isReady()) await condition(() => over() || isReady());
  return !over() && Date.now() - at < state.tuning.heartbeatMs / 2;
}

function startDeploy(run: Run, wave: WaveAt, entry: ClearedCell, clearedAt: number): void {
  const { state, requester, deploys } = run;
  const change = beginDeploy(state, wave, entry, clearedAt, Date.now());
  const share = change.traffic === undefined ? '' : `${formatTraffic(change.traffic)} of `;
  const { deploy } = activities(`Deploy ${state.artifact} to ${share}${entry.id}`, {
    ...run.heartbeating,
    cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
  });
  const stopped = (): boolean => isDeployUnwanted(state, entry.id);
  const locked = (): Promise<ChangeResult & RanScripts> =>
    run.locks.during(entry.id, 'deploy', () => deploy({ ...requester, ...change }));
  const deployed = cancelWhen(stopped, locked).then((result) => {
    deploys.delete(entry.id);
    noteScripts(state, wave.plan.name, result?.scripts, Date.now());
    endDeploy(state, entry.id, result, Date.now());
  });
  deploys.set(entry.id, deployed);
}
