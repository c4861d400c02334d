import { expect, test } from '@jest/globals';
import { Random } from '../../bench/compare/random.js';
import { ledgerBytesAfter } from '../../bench/week.js';
import { runs } from '../properties/seed.js';
import { exhaust, wander } from './explore.js';
import { fileOf, FILES, LANE_FILES, STEPPED_FILES } from './world.js';

const { seed, numRuns } = runs(60);

function pickOf(...seeds) {
  const random = new Random(seed, ...seeds);
  return (below) => Math.floor(random.uniform() * below);
}

test('the rules hold in every order of events for two releases', () => {
  expect(exhaust(FILES, { merges: 2, troubles: 0 })).toBeGreaterThan(1000);
});

test.each([...FILES.keys()])('the rules hold in random runs through every trouble, starting from file %d', (first) => {
  const files = [...FILES.slice(first), ...FILES.slice(0, first)];
  const troubled = Array.from({ length: numRuns }, (_, run) =>
    wander(files, { merges: 4, troubles: 6 }, pickOf(first, run)),
  );
  expect(troubled.some(({ bad }) => bad.length > 0)).toBe(true);
});

test.each(STEPPED_FILES.map((file, index) => [index, file]))(
  'no split outlives its rollout or precedes its approval, whatever trouble meets file %d',
  (index, file) => {
    const shares = new Set();
    for (let run = 0; run < numRuns; run++)
      wander([file], { merges: 3, troubles: 6 }, pickOf(index, run), ({ cells }) => shares.add(cells.c.split?.traffic));
    expect(shares).toEqual(new Set([undefined, 0.1, 0.5]));
  },
);

test('no split outlives its rollout, with any one trouble at any moment of one release', () => {
  expect(exhaust(STEPPED_FILES.slice(1), { merges: 1, troubles: 1, promptly: true })).toBeGreaterThan(500);
});

test.each(['fail', 'abort'])('the rules hold in every order for two releases in two lanes, with one `%s`', (kind) => {
  const files = [fileOf({ waves: [['s'], ['e'], ['u']], lanes: { 1: 'eu', 2: 'us' }, overlap: true })];
  expect(exhaust(files, { merges: 2, troubles: 1, kinds: [kind], promptly: true })).toBeGreaterThan(1000);
});

test.each([0, 1, 2])('the rules hold in random runs through lanes, starting from file %d', (first) => {
  const files = [...LANE_FILES.slice(first), ...LANE_FILES.slice(0, first)];
  const troubled = Array.from({ length: Math.ceil(numRuns / 2) }, (_, run) =>
    wander(files, { merges: 4, troubles: 6 }, pickOf(first, run, 2)),
  );
  expect(troubled.some(({ bad }) => bad.length > 0)).toBe(true);
});

test('releases keep reaching the last wave while merges never let up', () => {
  const files = [fileOf({ waves: [['s'], ['c'], ['p']], overlap: true })];
  const pick = pickOf();
  const reached = new Set();
  const world = wander(files, { merges: 1, troubles: 0 }, pick, (now) => {
    // There is always another release waiting to start.
    if (now.built < 40 && now.pipelineState.queue.length === 0) now.merges = 1;
    if (now.built < 40) reached.add(now.cells.p.runs);
  });
  expect([world.cells.p.runs, reached.size > 3]).toEqual([`v${world.built}`, true]);
});

test("a pipeline's state stops growing, apart from its record", () => {
  expect(ledgerBytesAfter(2000)).toBeLessThanOrEqual(ledgerBytesAfter(1500));
});
