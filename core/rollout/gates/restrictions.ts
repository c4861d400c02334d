import { listOf } from '../../common/text.js';
import type { EntryChange } from '../../freezes/entry.js';
import { skipWarning } from '../../freezes/words.js';
import { cellOf } from '../cell-state.js';
import { bypassGate, logEvent, warn } from '../log.js';
import type { Rollout } from '../state.js';
import { stop } from '../stop.js';
import type { WaveAt } from '../wave-state.js';
import { approvedTogether, describeStep, gatesLostWithout, skipCells } from '../waves.js';
import { unblock } from './blockers.js';

// What a pin, or an edit to the pipeline's file, changes in a running rollout.

export function applyEntryChange(rollout: Rollout, wave: WaveAt, change: EntryChange, now: number): void {
  unblock(rollout, wave, now);
  if (change.is === 'skip') return leaveOut(rollout, change.cells, now);
  for (const { run, trafficStep } of approvedTogether(rollout, wave))
    run.added = { approval: change.approval, trafficStep };
  wave.run.step = { is: 'awaiting-approval', waitedMs: 0 };
  logEvent(rollout, `${wave.plan.name}: ${describeStep(wave)}, because the pipeline's file now asks for that`, now);
}

/** Whether the wave is about to ask for an approval, although all of its cells were pinned when the rollout began. */
export function mayAskInVain(rollout: Rollout, { plan, run }: WaveAt): boolean {
  const pinned = new Set(rollout.snapshot?.pipeline.pinned);
  if (pinned.size === 0 || run.step.is !== 'pending' || run.emptied || !plan.approval) return false;
  return plan.cells.every((id) => pinned.has(id) || cellOf(rollout, id).is === 'skipped');
}

function leaveOut(rollout: Rollout, cells: Extract<EntryChange, { is: 'skip' }>['cells'], now: number): void {
  // An older release may have handed a cell over meanwhile.
  const skipped = cells.filter(({ id }) => cellOf(rollout, id).is === 'untouched');
  const ids = new Set(skipped.map(({ id }) => id));
  // A release that reached no cell must not count as a good one.
  if (Object.entries(rollout.cells).every(([id, { is }]) => is === 'skipped' || ids.has(id))) {
    const reason = `no cell is left to deploy to: ${listOf(
      skipped.map((cell) => cell.reason),
      3,
    )}`;
    return stop(rollout, { is: 'aborted', reason, restore: false }, now);
  }
  for (const { id, cause, reason } of skipped) {
    for (const gate of gatesLostWithout(rollout, id)) bypassGate(rollout, gate, now);
    rollout.skippedFor = { ...rollout.skippedFor, [id]: cause };
    logEvent(rollout, `${id}: skipped, because ${reason}`, now);
    warn(rollout, [skipWarning(reason)]);
    skipCells(rollout, [id], now);
  }
}
