import { groupBy } from '../common/objects.js';
import type { Wave } from './types.js';

// The order of a pipeline's waves. The waves of an entry with `lanes` are listed together, one lane after another, and
// the lanes run side by side. Any other wave counts as an entry of its own, with one lane.

type Placed = Pick<Wave, 'lane'>;

/** Whether the two waves are in different lanes of one entry, so that neither waits for the other. */
export function areSideBySide({ lane: one }: Placed, { lane: other }: Placed): boolean {
  return one !== undefined && one.entry === other?.entry && one.name !== other.name;
}

/** The indexes of the waves in the same entry as this one. */
export function entryAt(waves: Placed[], index: number): number[] {
  const entry = waves[index]?.lane?.entry;
  if (entry === undefined) return waves[index] ? [index] : [];
  return waves.flatMap(({ lane }, other) => (lane?.entry === entry ? other : []));
}

/** The same indexes, lane by lane. */
export function lanesAt(waves: Placed[], index: number): number[][] {
  return [...groupBy(entryAt(waves, index), (each) => waves[each]?.lane?.name).values()];
}

/** The waves that come right before this one. For the index after the last wave, those are the waves that end last. */
export function predecessorsOf(waves: Placed[], index: number): number[] {
  const lane = lanesAt(waves, index).find((each) => each.includes(index));
  if (lane && lane[0] !== index) return [index - 1];
  const [first = index] = entryAt(waves, index);
  return lanesAt(waves, first - 1).flatMap((each) => each.slice(-1));
}

/** The cells of the first wave, or of each lane's first wave. */
export function firstCellsOf(waves: Pick<Wave, 'lane' | 'cells'>[]): string[] {
  return lanesAt(waves, 0).flatMap(([first = 0]) => waves[first]?.cells ?? []);
}
