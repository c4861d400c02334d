import { groupBy } from '../core/common/objects.js';
import { earliestSchedule, finishOf } from '../core/plan/schedule.js';
import { cutLanes, cutWaves, sharesIn } from '../core/plan/waves.js';
import { median, times } from './measure.js';

const HOUR_MS = 3_600_000;
const ZONES = { ap: 'Asia/Tokyo', eu: 'Europe/Dublin', us: 'America/Los_Angeles' };
const CELLS = [1, 2, 3, 4].flatMap((number) =>
  Object.entries(ZONES).map(([region, timezone]) => ({ id: `${region}-${number}`, region, timezone, weight: 1 })),
);
const OFFICE_HOURS = [{ days: [1, 2, 3, 4, 5], from: 9 * 60, to: 17 * 60, timezone: 'cell' }];
const MONDAY = Date.parse('2030-01-07T00:00Z');

/**
 * The time from a merge to the last cell's deploy, for a merge in each hour of a working week. It comes from the schedule
 * that `bakewave plan` prints, so deploys take no time. In every pipeline, each region has one cell, then one more, then two.
 */
export function lanes() {
  const shareOf = sharesIn(CELLS);
  const regions = groupBy(CELLS, ({ region }) => region);
  const counts = (...sizes) => ({ name: 'prod', size: sizes.map((count) => ({ count })) });
  const withLanes = hoursToLastCell(cutLanes(counts(1, 1, 2), regions, shareOf));
  const without = {
    'all regions in each wave': cutWaves(counts(3, 3, 6), CELLS, shareOf),
    'one region after another': [...regions.values()].flatMap((cells) => cutWaves(counts(1, 1, 2), cells, shareOf)),
  };
  return Object.entries(without).map(([shape, parts]) => {
    const hours = hoursToLastCell(parts);
    return {
      work: 'merge to the last cell, with lanes',
      measured: `${withLanes} h`,
      beside: `${shape} ${hours} h: ${times(hours / withLanes)}`,
      target: 'shorter',
      met: withLanes < hours,
    };
  });
}

function hoursToLastCell(parts) {
  const waves = parts.map(({ lane, cells, ...part }) => ({
    ...{ ...part, cells: cells.map(({ id }) => id), lane: lane && { name: lane, entry: 'prod' } },
    ...{ windows: OFFICE_HOURS, blackouts: [], bake: { timeMs: HOUR_MS } },
  }));
  const merges = Array.from({ length: 5 * 24 }, (_, hour) => MONDAY + hour * HOUR_MS);
  // The last bake follows the last deploy.
  return median(merges.map((at) => (finishOf(earliestSchedule({ cells: CELLS, waves }, at), at) - at) / HOUR_MS - 1));
}
