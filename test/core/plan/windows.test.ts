import { describe, expect, test } from '@jest/globals';
import { parseTime } from '../../../core/common/time.js';
import { earliestSchedule } from '../../../core/plan/schedule.js';
import { opensAt } from '../../../core/plan/windows.js';

const NEW_YORK = 'America/New_York';
const hours = (from, to, timezone = NEW_YORK, days = [1, 2, 3, 4, 5, 6, 7]) => ({
  days,
  from: from * 60,
  to: to * 60,
  timezone,
});
const office = hours(9, 16, NEW_YORK, [1, 2, 3, 4]);
const at = (time) => Date.parse(`2026-${time}Z`);

describe('opensAt', () => {
  // New York goes from 02:00 to 03:00 on 8 March 2026, and from 02:00 back to 01:00 on 1 November.
  test.each([
    ['now, with no windows', [], '03-07T03:00', '03-07T03:00'],
    ['now, in the first moment of a window', [office], '03-02T14:00', '03-02T14:00'],
    ['the next day, at the moment it closes', [office], '03-02T21:00', '03-03T14:00'],
    ['09:00 on the wall after the clocks go forward', [office], '03-06T15:00', '03-09T13:00'],
    ['09:00 on the wall after the clocks go back', [office], '10-30T15:00', '11-02T14:00'],
    ['the soonest of several', [office, hours(1, 2, 'UTC')], '03-02T22:00', '03-03T01:00'],
    ["now, in the Monday half of Sunday night's window", [hours(22, 2, 'UTC', [7])], '03-02T01:00', '03-02T01:00'],
    ['the jump, for a window that starts in the skipped hour', [hours(2.5, 4)], '03-08T05:00', '03-08T07:00'],
    ['the next day, for a window inside the skipped hour', [hours(2.25, 2.75)], '03-08T05:00', '03-09T06:15'],
    ['the next day, once the jump has closed a window', [hours(1, 2.5)], '03-08T07:00', '03-09T05:00'],
    ['the second pass of a repeated hour', [hours(1, 1.5)], '11-01T05:45', '11-01T06:00'],
    ["the cell's own morning", [hours(9, 16, 'cell')], '03-02T00:00', '03-02T03:15'],
  ])('is %s', (_, windows, now, opening) => {
    expect(opensAt({ windows, blackouts: [] }, { timezone: 'Asia/Kathmandu' }, at(now))).toBe(at(opening));
  });

  test('waits out whole local days of blackout, and then for a window', () => {
    const blackouts = [
      { from: '2026-03-09', to: '2026-03-09', timezone: NEW_YORK },
      { from: '2026-03-05', to: '2026-03-08', timezone: NEW_YORK },
    ];
    expect(opensAt({ windows: [], blackouts }, {}, at('03-05T04:59'))).toBe(at('03-05T04:59'));
    expect(opensAt({ windows: [], blackouts }, {}, at('03-05T05:00'))).toBe(at('03-10T04:00'));
    expect(opensAt({ windows: [office], blackouts }, {}, at('03-04T22:00'))).toBe(at('03-10T13:00'));
  });

  test('is never, for a window with no day or no zone', () => {
    expect(opensAt({ windows: [hours(9, 16, 'UTC', [])], blackouts: [] }, {}, 0)).toBeUndefined();
    expect(opensAt({ windows: [hours(9, 16, 'cell')], blackouts: [] }, {}, 0)).toBeUndefined();
  });
});

test("a wave starts with its first cell's window, and bakes from its last", () => {
  const cells = [
    { id: 'west', timezone: NEW_YORK },
    { id: 'east', timezone: 'UTC' },
  ];
  const wave = { cells: ['west', 'east'], windows: [hours(9, 10, 'cell')], blackouts: [], bake: { timeMs: 3_600_000 } };
  expect(earliestSchedule({ cells, waves: [wave, wave] }, at('03-02T00:00'))).toMatchObject([
    { startsAt: at('03-02T09:00'), endsAt: at('03-02T15:00') },
    { startsAt: at('03-03T09:00'), endsAt: at('03-03T15:00') },
  ]);
});

describe('parseTime', () => {
  test.each([
    ['2026-03-02T09:00:00Z', at('03-02T09:00')],
    ['2026-03-02T09:00+05:30', at('03-02T03:30')],
    ['2026-03-02 09:00:00 UTC', at('03-02T09:00')],
    ['2026-03-02T09:00', new Date(2026, 2, 2, 9).getTime()],
    ['2026-03-02', new Date(2026, 2, 2).getTime()],
    ['1h30m', 5_401_000],
    ['in 2 days', 172_801_000],
  ])('reads %s', (text, time) => {
    expect(parseTime(text, 1000)).toBe(time);
  });

  test.each(['', '12', '2026', '03/02/2026', '2026-02-30', 'tomorrow', '400d'])('refuses %j', (text) => {
    expect(() => parseTime(text, 0)).toThrow(expect.objectContaining({ code: 'refused' }));
  });
});
