import { ActivityCancellationType, condition } from '@temporalio/workflow';
import type { HookCall } from '../../core/activity-types/change.js';
import { approvalLeftMs, expireApproval, noteApprovalWait } from '../../core/rollout/gates/approvals.js';
import { candidates, entryRulesOf } from '../../core/rollout/gates/entry.js';
import {
  beginOpeningHook,
  endOpeningHook,
  endVerification,
  type HookResult,
  type OpeningHook,
} from '../../core/rollout/gates/hooks.js';
import { applyEntryChange } from '../../core/rollout/gates/restrictions.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import { isHeld, isStopped, standByOf } from '../../core/rollout/state.js';
import type { WaveAt } from '../../core/rollout/wave-state.js';
import { advance } from '../../core/rollout/waves.js';
import { activities, cancelWhen, summaryText } from '../support.js';
import type { Run } from './run.js';

/** Starts the wave, after skipping the cells that are still pinned. An emptied wave hands its approval to the next. */
export async function startWithoutPinned(run: Run, wave: WaveAt): Promise<void> {
  const { state, snapshot } = run;
  const over = (): boolean => run.hasLeft(wave) || !mayGoOn(state) || wave.run.step.is !== 'pending';
  const { inspect } = activities(`Check the pins of ${wave.plan.name}`, {
    ...run.heartbeating,
    cancellationType: ActivityCancellationType.TRY_CANCEL,
  });
  const check = { snapshot, wave: wave.index, artifact: state.artifact, cells: candidates(state, wave, Infinity) };
  const found = await cancelWhen(over, () => inspect({ ...check, ...entryRulesOf(state, wave), room: 0 }));
  if (!found || over()) return;
  if ('change' in found && found.change.is === 'skip') applyEntryChange(state, wave, found.change, Date.now());
  if (!over()) advance(state, wave, Date.now());
}

export async function awaitApproval(run: Run, wave: WaveAt): Promise<void> {
  const over = (): boolean => run.hasLeft(wave) || isHeld(run.state) || wave.run.step.is !== 'awaiting-approval';
  const leftMs = approvalLeftMs(wave);
  if (leftMs === undefined) return condition(over);

  const since = Date.now();
  const summary = summaryText(`The approval of ${wave.plan.name} expires`);
  const answered = await condition(over, Math.max(1, leftMs), { summary });
  noteApprovalWait(wave, Date.now() - since);
  if (!answered && !over()) expireApproval(run.state, wave, Date.now());
}

export async function verify(run: Run, wave: WaveAt): Promise<void> {
  const result = await callHook(run, 'verify', wave);
  if (result) endVerification(run.state, wave, result, Date.now());
}

/** Cells may be touched already when a `before` hook runs, and their rollback does not wait for the hook to stop. */
export function runOpeningHook(run: Run, hook: OpeningHook, wave: WaveAt): Promise<void> {
  const ended = awaitOpeningHook(run, hook, wave);
  return hook === 'before' ? Promise.race([ended, condition(() => !run.isInHook || isStopped(run.state))]) : ended;
}

async function awaitOpeningHook(run: Run, hook: OpeningHook, wave: WaveAt): Promise<void> {
  run.isInHook = true;
  const result = await callHook(run, hook, wave, beginOpeningHook(run.state, hook, Date.now()));
  run.isInHook = false;
  endOpeningHook(run.state, wave, result, Date.now());
}

function callHook(
  run: Run,
  hook: HookCall['hook'],
  wave: WaveAt,
  more?: Partial<HookCall>,
): Promise<HookResult | undefined> {
  const { state, requester } = run;
  // A rollback need not wait for tests to stop, but the next rollout must wait for a migration to.
  const { TRY_CANCEL, WAIT_CANCELLATION_COMPLETED } = ActivityCancellationType;
  const { runHook } = activities(hook === 'verify' ? `Verify ${wave.plan.name}` : `Run the ${hook} hook`, {
    ...run.heartbeating,
    cancellationType: hook === 'verify' ? TRY_CANCEL : WAIT_CANCELLATION_COMPLETED,
  });
  return cancelWhen(
    // A hotfix may take the cells that are being verified.
    () => isStopped(state) || (hook === 'verify' && standByOf(state) !== undefined),
    () =>
      runHook({ ...requester, hook, wave: wave.index, artifact: state.artifact, try: wave.run.restarts + 1, ...more }),
  );
}
