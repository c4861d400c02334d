import { condition } from '@temporalio/workflow';
import { blockedReasonOf } from '../../core/rollout/gates/blockers.js';
import { mayAskInVain } from '../../core/rollout/gates/restrictions.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import { isHeld, isStopped } from '../../core/rollout/state.js';
import { activeWaves, entryInProgress, entryIndex, governingWave, type WaveAt } from '../../core/rollout/wave-state.js';
import { advance, isComplete } from '../../core/rollout/waves.js';
import { deployWave } from './deploy.js';
import { awaitApproval, startWithoutPinned, verify } from './gates.js';
import type { Run } from './run.js';

/** Takes the waves through their steps, until all are done or the run is interrupted. */
export async function shipWaves(run: Run): Promise<void> {
  const { state } = run;
  for (;;) {
    await condition(() => run.interrupted || mayGoOn(state));
    const [wave] = activeWaves(state);
    if (run.interrupted || !wave) break;
    await (wave.plan.lane ? shipLanes(run) : takeStep(run, wave));
  }
  if (blockedReasonOf(state) !== undefined && isComplete(state)) {
    const pauseMs = Math.max(1000, governingWave(state)?.plan.bake.intervalMs ?? 0);
    await condition(() => run.interrupted || isHeld(state), pauseMs, { summary: 'Wait, then ask the cells again' });
  }
  // The watch goes on while deploys finish, and a failure must not wait for them.
  await condition(() => isStopped(state) || run.deploys.size === 0);
  run.shipping = false;
}

/** A lane that is done stays ready until the whole entry is, because a resume can send it back to an earlier wave. */
async function shipLanes(run: Run): Promise<void> {
  const { state } = run;
  const entry = entryIndex(state);
  const over = (): boolean => run.interrupted || entryIndex(state) !== entry;
  const shipLane = async (lane: string | undefined): Promise<void> => {
    const next = (): WaveAt | undefined =>
      mayGoOn(state) ? activeWaves(state).find(({ plan }) => plan.lane?.name === lane) : undefined;
    while (!over()) {
      const wave = next();
      await (wave ? takeStep(run, wave) : condition(() => over() || next() !== undefined));
    }
  };
  const lanes = new Set(entryInProgress(state).map(({ plan }) => plan.lane?.name));
  await Promise.all([...lanes].map(shipLane));
}

async function takeStep(run: Run, wave: WaveAt): Promise<void> {
  switch (wave.run.step.is) {
    case 'awaiting-approval':
      return awaitApproval(run, wave);
    case 'deploying':
      return deployWave(run, wave);
    case 'verifying':
      return verify(run, wave);
    case 'baking':
      // Only the watch, or `skip-bake`, ends a bake.
      return condition(() => run.hasLeft(wave) || wave.run.step.is !== 'baking');
    case 'pending':
    case 'done': {
      if (mayAskInVain(run.state, wave)) return startWithoutPinned(run, wave);
      advance(run.state, wave, Date.now());
      return;
    }
  }
}
