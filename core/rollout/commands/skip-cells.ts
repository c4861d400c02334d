import { own } from '../../common/objects.js';
import { listOf, shellWord } from '../../common/text.js';
import { allWaves, cellOf, currentWave, type Rollout } from '../state.js';
import { advance } from '../waves.js';

// Cells that a rollout leaves out.

export function whyNotSkipped(rollout: Rollout, id: string | undefined): string | undefined {
  const { cells } = rollout;
  const abort = `\`bakewave abort ${shellWord(rollout.id)}\``;
  if (rollout.kind === 'rollback') return 'a rollback tries every cell, and names any that it cannot restore';
  if (id === undefined) return 'skip-cell needs a cell, such as {"cell": "prod-use1-a", "reason": "maintenance"}';
  if (!rollout.admitted) return 'it has not read its pipeline yet; try again in a moment';
  const cell = own(cells, id);
  if (!cell) return `${id} is not one of its cells, which are ${listOf(Object.keys(cells), 10)}`;
  if (cell.touchedAt !== undefined) return `${id} has been touched, and so stays in the rollout; ${abort} restores it`;
  const isLast = Object.entries(cells).every(([other, { state }]) => other === id || state === 'skipped');
  return isLast ? `${id} is the only cell that is left; ${abort} withdraws the rollout` : undefined;
}

/** Ids that are no longer among its cells are kept, since its pipeline is read again when its turn comes. */
export function skipCells(rollout: Rollout, ids: string[], now: number): void {
  rollout.skipped = [...new Set([...(rollout.skipped ?? []), ...ids])];
  for (const id of rollout.skipped) if (own(rollout.cells, id)) rollout.cells[id] = { state: 'skipped' };
  for (const { plan, run } of allWaves(rollout)) {
    if (plan.cells.every((id) => cellOf(rollout, id).state === 'skipped')) run.emptied = true;
  }
  const wave = currentWave(rollout);
  if (wave?.run.emptied && wave.run.step !== 'pending') advance(rollout, wave, now);
}
