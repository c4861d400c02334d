import type { Blocker, EntryCheck } from '../../activity-types/entry-check.js';
import { own } from '../../common/objects.js';
import { coversEveryCell } from '../../freezes/cover.js';
import { isHold } from '../../freezes/entry.js';
import { intentOf } from '../../freezes/restrictions.js';
import { describeBlindness } from '../../plan/waves.js';
import { cellOf, isWaiting } from '../cell-state.js';
import { warn } from '../log.js';
import { kindOf, type Rollout } from '../state.js';
import { halt } from '../stop.js';
import { activeWaves, blockerOf, type Gate, hasRoomFor, type WaveAt } from '../wave-state.js';
import { blockAtEntry, unblock } from './blockers.js';

// The checks that each cell has to pass before it is deployed.

/** The gate that `override` opens to get past each kind of blocker. */
const GATE_OF: Record<Blocker['kind'], Gate | undefined> = {
  window: 'window',
  'new-window': 'window',
  unhealthy: 'entry',
  blind: 'entry',
  unfit: 'entry',
  freeze: undefined,
  file: undefined,
};

/** Enough of the waiting cells to fill the room from whichever time zones have an open window. */
export function candidates(rollout: Rollout, wave: WaveAt, room: number): EntryCheck['cells'] {
  const zoneOf = zonesIn(rollout, wave);
  const taken = new Map<string | undefined, number>();
  const free = freeCellsIn(rollout, wave);
  return (free.length > 0 ? free : wave.plan.cells).flatMap((id) => {
    const cell = cellOf(rollout, id);
    const count = taken.get(zoneOf(id)) ?? 0;
    if (!isWaiting(cell) || count >= room) return [];
    taken.set(zoneOf(id), count + 1);
    return {
      id,
      recorded: own(rollout.record.cells, id),
      served: own(rollout.record.served, id)?.map(({ artifact }) => artifact),
      touched: cell.is === 'touched' || undefined,
    };
  });
}

/** While a freeze or an edit holds some cells of the wave, these are the waiting cells that it does not hold. */
export function freeCellsIn(rollout: Rollout, { plan, run: { step } }: WaveAt): string[] {
  const held = step.is === 'deploying' && step.held && new Set(step.held);
  return held ? plan.cells.filter((id) => !held.has(id) && isWaiting(cellOf(rollout, id))) : [];
}

/** Gives the same zone for any two cells whose windows open together. */
export function zonesIn({ snapshot }: Rollout, { plan }: WaveAt): (cell: string) => string | undefined {
  const local = [...plan.windows, ...plan.blackouts].some(({ timezone }) => timezone === 'cell');
  const zones = new Map(local ? snapshot?.pipeline.cells.map(({ id, timezone }) => [id, timezone]) : []);
  return (cell) => zones.get(cell);
}

/** Which of the entry checks apply to the wave. */
export function entryRulesOf(
  rollout: Rollout,
  { run, trafficStep }: WaveAt,
): Pick<EntryCheck, 'ignoreEntry' | 'ignoreWindows' | 'review' | 'urgent' | 'intent' | 'freezes'> {
  const { ignoreEntry, hotfix } = rollout.request;
  return {
    ignoreEntry: [ignoreEntry, hotfix, run.overrides?.entry, kindOf(rollout) === 'bootstrap'].includes(true),
    ignoreWindows: run.overrides?.window,
    review: !rollout.alarmsFound && !run.alarmsFound,
    urgent: hotfix,
    intent: {
      ...intentOf(rollout.request),
      vetted: rollout.record.vetted,
      trafficStep,
      shownBlackouts: run.shownBlackouts,
      approvedAt: run.added?.given ? run.added.trafficStep : undefined,
    },
    freezes: rollout.freezes.filter((freeze) => !coversEveryCell(freeze)),
  };
}

export function passEntry(rollout: Rollout, wave: WaveAt, warnings: string[], now: number): void {
  const hasLanes = rollout.snapshot?.pipeline.waves.some(({ lane }) => lane);
  (hasLanes ? wave.run : rollout).alarmsFound = true;
  if (wave.run.step.is === 'deploying') wave.run.step.closedGate = undefined;
  warn(rollout, warnings);
  unblock(rollout, wave, now);
}

/** The entry checks have turned the wave away. `blindMs` is how long they have been unable to read a cell. */
export function holdAtEntry(rollout: Rollout, wave: WaveAt, blocker: Blocker, blindMs: number, now: number): void {
  const { blindLimitMs } = wave.plan.bake;
  const { step } = wave.run;
  if (step.is === 'deploying') step.closedGate = GATE_OF[blocker.kind];
  if (step.is === 'deploying' && isHold(blocker)) step.held = blocker.held;
  if (blocker.held && freeCellsIn(rollout, wave).length > 0) return;
  noteBlackouts(wave, blocker.blackouts ?? []);
  const isOverdue = blindMs >= blindLimitMs;
  if (blocker.kind === 'unfit') halt(rollout, blocker.reason, now);
  else if (isOverdue && !canOtherLanesGoOn(rollout, wave))
    halt(rollout, describeBlindness(blocker.reason, blindLimitMs), now);
  else blockAtEntry(rollout, wave, blocker, now, isOverdue);
}

/** Whoever gave an override did not know of a blackout that was added later, so the override has to be given again. */
function noteBlackouts({ run }: WaveAt, blackouts: string[]): void {
  const fresh = blackouts.filter((key) => !run.shownBlackouts?.includes(key));
  if (fresh.length === 0) return;
  run.shownBlackouts = [...(run.shownBlackouts ?? []), ...fresh];
  if (run.overrides?.window) run.overrides = { ...run.overrides, window: false };
}

/**
 * A halt stops every lane, so a cell that cannot be read before its deploy halts the rollout only when no other lane
 * can go on.
 */
function canOtherLanesGoOn(rollout: Rollout, { index }: WaveAt): boolean {
  return activeWaves(rollout).some((other) => {
    const blocker = blockerOf(other.run);
    const isStuck = blocker?.is === 'blind' && blocker.overdue === true;
    return other.index !== index && !isStuck && hasRoomFor(rollout, other);
  });
}
