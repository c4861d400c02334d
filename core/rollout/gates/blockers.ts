import type { Blocker } from '../../activity-types/entry-check.js';
import { percent, shellWord } from '../../common/text.js';
import { wholeFreezeIn } from '../../freezes/cover.js';
import { describeFreeze, unfreezeCommand } from '../../freezes/words.js';
import type { Freeze } from '../../protocol/freezes.js';
import { logEvent } from '../log.js';
import type { Rollout } from '../state.js';
import { activeWaves, blockerOf, hasRoomFor, type WaveAt, type WaveBlocker } from '../wave-state.js';

// What makes a rollout `blocked`. Each of these ends by itself, without a person.

/** Why the rollout is blocked, apart from waits for other releases. With lanes, it is blocked only if all of them are. */
export function blockedReasonOf(rollout: Rollout): string | undefined {
  const { phase } = rollout;
  if (phase.is === 'stopping') return phase.lockWait;
  if (phase.is !== 'shipping') return undefined;
  const reasons = activeWaves(rollout).map((wave) => whyWaiting(rollout, wave));
  if (reasons.length === 0) return phase.unconfirmed?.reason;
  return reasons.includes(undefined) ? undefined : [...new Set(reasons)].join('; ');
}

/** What keeps the wave from deploying: the lanes that use up `maxShare`, or its own blocker. */
export function whyWaiting(rollout: Rollout, wave: WaveAt): string | undefined {
  if (wave.run.step.is !== 'deploying' || hasRoomFor(rollout, wave)) return blockerOf(wave.run)?.reason;
  return `waiting for other lanes, to stay within ${percent(wave.plan.lane?.maxShare ?? 1)} of traffic (maxShare)`;
}

/** The pipeline's own freeze that holds all of this rollout's deploys. A hotfix bypasses it. */
export function freezeHolding({ freezes, request }: Rollout): Freeze | undefined {
  return request.hotfix ? undefined : (wholeFreezeIn(freezes) ?? undefined);
}

export function blockForFreeze(rollout: Rollout, wave: WaveAt, freeze: Freeze, now: number): void {
  const { pipeline } = rollout.request;
  const reason = `${describeFreeze(pipeline, freeze)}; ${unfreezeCommand(pipeline, freeze)} lifts that`;
  setBlocker(rollout, wave, { is: 'freeze', reason }, now);
}

/** Blocks the wave for what its entry checks found, and says how to get past that. */
export function blockAtEntry(rollout: Rollout, wave: WaveAt, blocker: Blocker, now: number, isOverdue: boolean): void {
  const { kind, cell } = blocker;
  if (kind === 'unfit') return;
  if (kind === 'freeze' || kind === 'file') return setBlocker(rollout, wave, { is: kind, reason: blocker.reason }, now);
  const reason = `${blocker.reason}; ${wayPast(rollout, wave, blocker)}`;
  setBlocker(
    rollout,
    wave,
    kind === 'window' || kind === 'new-window'
      ? { is: 'window', reason }
      : { is: kind, cell, reason, overdue: isOverdue || undefined },
    now,
  );
}

function wayPast({ id, request }: Rollout, { plan }: WaveAt, { kind, cell }: Blocker): string {
  const run = (command: string, input: string): string =>
    `\`bakewave ${command} ${shellWord(id)} ${input} --reason WHY\``;
  const named = plan.lane ? ` --wave ${shellWord(plan.name)}` : '';
  if (kind === 'window' || kind === 'new-window') return `${run('override', `--window${named}`)} lets it go now`;
  if (cell === undefined) return `\`bakewave check\` on the file of ${request.pipeline} shows more`;
  return `${run('override', `--entry${named}`)} deploys regardless, and ${run('skip-cell', shellWord(cell))} leaves it out`;
}

/** Shows which deploys or restores wait for a lock. Any other wait for a lock is over, and any other blocker stays. */
export function showLockWaits(rollout: Rollout, waits: { lane?: string; reason: string }[], now: number): void {
  const { phase } = rollout;
  if (phase.is === 'stopping') {
    logChange(rollout, phase.lockWait, waits[0]?.reason, now);
    phase.lockWait = waits[0]?.reason;
  }
  for (const wave of phase.is === 'shipping' ? activeWaves(rollout) : []) {
    const wait = waits.find(({ lane }) => lane === wave.plan.lane?.name);
    if (wait) setBlocker(rollout, wave, { is: 'lock', reason: wait.reason }, now);
    else if (blockerOf(wave.run)?.is === 'lock') unblock(rollout, wave, now);
  }
}

/** The final check has put off success. `since` is when `blindLimit` starts to count. */
export function blockUntilConfirmed(rollout: Rollout, reason: string, since: number, now: number): void {
  const { phase } = rollout;
  if (phase.is !== 'shipping') return;
  logChange(rollout, phase.unconfirmed?.reason, reason, now);
  phase.unconfirmed = { reason, since };
}

export function unblock(rollout: Rollout, wave: WaveAt, now: number): void {
  setBlocker(rollout, wave, undefined, now);
}

/** For when something else holds the rollout. A blocker that still applies afterwards is found again. */
export function forgetBlockers({ phase, waves }: Rollout): void {
  if (phase.is === 'shipping') phase.unconfirmed = undefined;
  for (const { step } of waves) if (step.is === 'deploying') step.blocker = undefined;
}

function setBlocker(
  rollout: Rollout,
  { plan, run: { step } }: WaveAt,
  blocker: WaveBlocker | undefined,
  now: number,
): void {
  if (step.is !== 'deploying') return;
  logChange(rollout, step.blocker?.reason, blocker?.reason, now, plan.lane && plan.name);
  step.blocker = blocker;
}

function logChange(
  rollout: Rollout,
  before: string | undefined,
  after: string | undefined,
  now: number,
  wave?: string,
): void {
  const change = after === undefined ? 'no longer blocked' : `blocked: ${after}`;
  if (after !== before) logEvent(rollout, wave === undefined ? change : `${wave}: ${change}`, now);
}
