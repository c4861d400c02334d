import { afterAll, beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import pLimit from 'p-limit';
import { startWorld } from '../../support/world.js';
import { runs } from '../seed.js';
import { overlapCase, playOverlap, restrictedCase } from './play.js';

const cases = fc.sample(overlapCase, runs(6));
const restricted = fc.sample(restrictedCase, runs(3));

let world;
beforeAll(async () => {
  world = await startWorld({ env: { BAKEWAVE_HISTORY_LIMIT: '80', BAKEWAVE_HEARTBEAT_TIMEOUT: '60s' } });
});
afterAll(() => world.close());

test.concurrent(
  'overlapping releases and incident commands keep one writer, the order and the record, and leave no bad build',
  async () => {
    const limit = pLimit(4);
    const played = await Promise.all(cases.map((next, index) => limit(playOverlap, world, `case-${index}`, next)));

    expect(played.flatMap(({ broken }) => broken)).toEqual([]);
    // Which release gives way to which depends on the machine's pace, but the cases must not all run smooth.
    const endings = new Set(played.flatMap((each) => each.endings));
    expect([endings.has('succeeded'), endings.size > 1]).toEqual([true, true]);
  },
  600_000 + cases.length * 60_000,
);

test.concurrent(
  'no freeze, pin or edit lets a covered deploy through, or holds a rollback',
  async () => {
    const limit = pLimit(4);
    const played = await Promise.all(restricted.map((next, index) => limit(playOverlap, world, `held-${index}`, next)));
    expect(played.flatMap(({ broken }) => broken)).toEqual([]);
  },
  600_000 + restricted.length * 60_000,
);
