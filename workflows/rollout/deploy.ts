import { ActivityCancellationType, condition } from '@temporalio/workflow';
import type { ChangeResult, RanScripts } from '../../core/activities/change.js';
import type { Blocker, ClearedCell, EntryCheck, EntryResult } from '../../core/activities/entry-check.js';
import { isHold } from '../../core/freezes/entry.js';
import { formatTraffic } from '../../core/plan/steps.js';
import { beginDeploy, endDeploy, isDeployUnwanted } from '../../core/rollout/changes/deploy.js';
import { blockForFreeze, freezeHolding } from '../../core/rollout/gates/blockers.js';
import { freeCellsIn, holdAtEntry, passEntry } from '../../core/rollout/gates/entry.js';
import { dueOpeningHook } from '../../core/rollout/gates/hooks.js';
import { applyEntryChange } from '../../core/rollout/gates/restrictions.js';
import { haltForUnknownBuild } from '../../core/rollout/gates/unknown-builds.js';
import { claimOnly, isGranted } from '../../core/rollout/queue/instructions.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import { noteScripts } from '../../core/rollout/scripts.js';
import { deferUnsplittable } from '../../core/rollout/split.js';
import type { Rollout } from '../../core/rollout/state.js';
import type { WaveAt } from '../../core/rollout/wave-state.js';
import { advance, hasWaitingCells } from '../../core/rollout/waves.js';
import { activities, cancelWhen, summaryText } from '../support.js';
import { checkEntry } from './entry-check.js';
import { runOpeningHook } from './gates.js';
import type { Run } from './run.js';

const PATIENCE_MS = 300_000;
/** A freeze can last for weeks, and each answer adds events to the history. */
const HOLD_PATIENCE_MS = 86_400_000;

type Cleared = Extract<EntryResult, { at: number }>;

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

    const [{ skipped }, { overrides }] = [state, wave.run];
    const isOutdated = (): boolean =>
      over() || run.waitsForLanes(wave) || state.skipped !== skipped || wave.run.overrides !== overrides;
    const { freezes } = state;
    const hasNews = (): boolean => (state.overlap ? state.freezes !== freezes : wakes.received !== wakes.handled);
    const cleared = await clearEntry(run, wave, () => isOutdated() || hasNews());
    // Two lanes can pass their entry checks at the same moment. Once the first has started, the second's result may be
    // out of date.
    const isOvertaken = (): boolean => wave.plan.lane !== undefined && isOutdated();
    if (!cleared || isOvertaken()) continue;
    const hook = dueOpeningHook(state, wave);
    // The hook may take long, so the cells are cleared again after it.
    if (hook) await runOpeningHook(run, hook, wave);
    else if ((!state.overlap || (await claim(run, wave, cleared, () => isOutdated() || hasNews()))) && !isOvertaken())
      for (const entry of cleared.entries) startDeploy(run, wave, entry, cleared.at);
  }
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

/** Waits out freezes, closed windows and unhealthy cells. Undefined when `over` comes first. */
async function clearEntry(run: Run, wave: WaveAt, over: () => boolean): Promise<Cleared | undefined> {
  const { state } = run;
  const { blindLimitMs } = wave.plan.bake;
  const freeze = freezeHolding(state);
  if (freeze) {
    claimOnly(state, [], wave);
    blockForFreeze(state, wave, freeze, Date.now());
    await condition(over);
  }
  let blocker: Blocker | undefined;
  let blindMs = 0;
  while (!over()) {
    const patience =
      blocker && patienceFor(state, wave, blocker, blindLimitMs - (blindMs < blindLimitMs ? blindMs : 0));
    const result = await cancelWhen(over, () => checkEntry(run, wave, patience));
    if (!result || over()) break;
    if ('change' in result) {
      claimOnly(state, [], wave);
      applyEntryChange(state, wave, result.change, Date.now());
      break;
    }
    if ('entries' in result) {
      passEntry(state, wave, result.warnings ?? [], Date.now());
      return haltForUnknownBuild(state, result.entries, Date.now())
        ? undefined
        : { ...result, entries: deferUnsplittable(state, wave, result.entries, Date.now()) };
    }

    blindMs = blocker?.kind === 'blind' && result.hold.kind === 'blind' ? blindMs + result.waitedMs : 0;
    blocker = result.hold;
    claimOnly(state, [], wave);
    holdAtEntry(state, wave, blocker, blindMs, Date.now());
    if (blocker.kind === 'window') {
      const summary = summaryText(`Wait for the window of ${wave.plan.name}`);
      await condition(over, Math.max(250, (blocker.until ?? Date.now() + 86_400_000) - Date.now()), { summary });
    }
  }
  return undefined;
}

/** How long the next entry check may itself wait for this blocker to end. */
function patienceFor(state: Rollout, wave: WaveAt, blocker: Blocker, blindLeftMs: number): EntryCheck['patience'] {
  const { kind } = blocker;
  if (isHold(blocker))
    return freeCellsIn(state, wave).length > 0 ? undefined : { kind, ms: HOLD_PATIENCE_MS, same: blocker };
  return kind === 'window' ? undefined : { kind, ms: Math.min(PATIENCE_MS, kind === 'blind' ? blindLeftMs : Infinity) };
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
