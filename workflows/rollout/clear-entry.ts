import { condition } from '@temporalio/workflow';
import type { Blocker, EntryCheck, EntryResult } from '../../core/activity-types/entry-check.js';
import { DAY, MINUTE } from '../../core/common/duration.js';
import { isHold } from '../../core/freezes/entry.js';
import { blockForFreeze, freezeHolding } from '../../core/rollout/gates/blockers.js';
import { freeCellsIn, holdAtEntry, passEntry } from '../../core/rollout/gates/entry.js';
import { applyEntryChange } from '../../core/rollout/gates/restrictions.js';
import { haltForUnknownBuild } from '../../core/rollout/gates/unknown-builds.js';
import { claimOnly } from '../../core/rollout/queue/instructions.js';
import { deferUnsplittable } from '../../core/rollout/split.js';
import type { Rollout } from '../../core/rollout/state.js';
import type { WaveAt } from '../../core/rollout/wave-state.js';
import { cancelWhen, summaryText } from '../support.js';
import { checkEntry } from './entry-check.js';
import type { Run } from './run.js';

const PATIENCE_MS = 5 * MINUTE;

/** A freeze can last for weeks, and each answer adds events to the history. */
const HOLD_PATIENCE_MS = DAY;

export type Cleared = Extract<EntryResult, { at: number }>;

/** Waits out freezes, closed windows and unhealthy cells. Undefined when `over` comes first. */
export async function clearEntry(run: Run, wave: WaveAt, over: () => boolean): Promise<Cleared | undefined> {
  const { state } = run;
  const freeze = freezeHolding(state);
  if (freeze) {
    claimOnly(state, [], wave);
    blockForFreeze(state, wave, freeze, Date.now());
    await condition(over);
  }
  let blocker: Blocker | undefined;
  let blindMs = 0;
  while (!over()) {
    const patience = blocker && patienceFor(state, wave, blocker, blindMs);
    const result = await cancelWhen(over, () => checkEntry(run, wave, patience));
    if (!result || over()) break;
    if ('change' in result) {
      claimOnly(state, [], wave);
      applyEntryChange(state, wave, result.change, Date.now());
      break;
    }
    if ('entries' in result) return admit(state, wave, result);

    blindMs = blocker?.kind === 'blind' && result.hold.kind === 'blind' ? blindMs + result.waitedMs : 0;
    blocker = result.hold;
    claimOnly(state, [], wave);
    holdAtEntry(state, wave, blocker, blindMs, Date.now());
    if (blocker.kind === 'window') {
      const summary = summaryText(`Wait for the window of ${wave.plan.name}`);
      await condition(over, Math.max(250, (blocker.until ?? Date.now() + DAY) - Date.now()), { summary });
    }
  }
  return undefined;
}

/** The cleared cells that may deploy now. Undefined if one of them runs a build that halts the rollout. */
function admit(state: Rollout, wave: WaveAt, cleared: Cleared): Cleared | undefined {
  passEntry(state, wave, cleared.warnings ?? [], Date.now());
  if (haltForUnknownBuild(state, cleared.entries, Date.now())) return undefined;
  return { ...cleared, entries: deferUnsplittable(state, wave, cleared.entries, Date.now()) };
}

/** How long the next entry check may itself wait for this blocker to end. */
function patienceFor(state: Rollout, wave: WaveAt, blocker: Blocker, blindMs: number): EntryCheck['patience'] {
  const { kind } = blocker;
  if (isHold(blocker))
    return freeCellsIn(state, wave).length > 0 ? undefined : { kind, ms: HOLD_PATIENCE_MS, same: blocker };
  if (kind === 'window') return undefined;
  if (kind !== 'blind') return { kind, ms: PATIENCE_MS };
  const { blindLimitMs } = wave.plan.bake;
  return { kind, ms: Math.min(PATIENCE_MS, blindMs < blindLimitMs ? blindLimitMs - blindMs : blindLimitMs) };
}
