import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Random } from '../../../bench/compare/random.js';
import { describeCheckResult } from '../../../core/backtest/summary.js';
import { backtest } from '../../../operations/backtest/index.js';
import { launch } from '../../cli/harness.js';
import { folderOf } from '../../config/support.js';
import { startPrometheus } from '../../support/prometheus.js';
import { serve } from '../../support/server.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const CELLS = ['a', 'b', 'c', 'd'];
const START = Math.floor(Date.now() / HOUR) * HOUR - 25 * HOUR;
const hour = (count) => START + count * HOUR;

/** A day of error ratios near 0.001, in which each kind of trouble has an hour of its own. */
function errorsOf(cell, time) {
  const during = (from, hours) => time > hour(from) && time <= hour(from + hours);
  if (cell === 'a' && during(16, 1)) return undefined;
  if ((cell === 'a' && during(8, 0.5)) || during(12, 0.5)) return 0.05;
  const isRaised = cell === 'a' && during(2, 0.1);
  return (isRaised ? 0.002 : 0.001) * new Random(CELLS.indexOf(cell), (time - START) / MINUTE).between(0.95, 1.05);
}

let prometheus;
beforeAll(async () => {
  const times = Array.from({ length: 24 * 60 }, (_, minute) => START + minute * MINUTE);
  const samples = CELLS.flatMap((cell) =>
    times.flatMap((time) =>
      errorsOf(cell, time) ? `errors{cell="${cell}"} ${errorsOf(cell, time)} ${time / 1000}` : [],
    ),
  );
  prometheus = await startPrometheus({ samples });
}, 600_000);
afterAll(() => prometheus.close());

/** The series have no daily cycle, so an hour of them is enough for a rollback. */
const compare = { minHistory: '1h' };

function pipelineWith(check = {}, { canary = {}, checks = [], waves, watchAfter } = {}) {
  const query = 'errors{cell="${{ cell.id }}"}';
  const pipeline = {
    cells: CELLS.map((id) => ({ id, region: id < 'c' ? 'east' : 'west' })),
    target: { type: 'command', deploy: 'false', shift: 'false' },
    checks: [{ name: 'errors', type: 'prometheus', url: prometheus.url, query, max: 0.01, ...check }, ...checks],
    bake: { time: '30m', interval: '1m', blindLimit: '10m' },
    watchAfter,
    waves: waves ?? [{ name: 'canary', cells: ['a'], ...canary }, { name: 'rest' }],
  };
  return join(folderOf({ 'shop.json': JSON.stringify(pipeline) }), 'shop.json');
}

const hoursUntilEnough = (text) => (Date.parse(/enough from (.* UTC)/.exec(text)[1]) - START) / HOUR;
const once = async (path, at, options) => (await backtest(path, { from: at, to: at, runs: 1, ...options })).starts[0];

describe('a simulated rollout in lanes', () => {
  const inLanes = (keys) => pipelineWith({}, { waves: [{ name: 'prod', lanes: 'region', size: [1], ...keys }] });

  test('bakes them at the same time, as far as `maxShare` allows', async () => {
    const bakes = async (keys) => Math.floor((await once(inLanes(keys), hour(3))).afterMs / (30 * MINUTE));
    expect([await bakes(), await bakes({ maxShare: '25%' })]).toEqual([2, 4]);
  });

  test('names the lane that failed', async () => {
    expect(await once(inLanes(), hour(7.75))).toMatchObject({ state: 'rolled-back', wave: 'prod-east-1', cell: 'a' });
  });
});

describe('a simulated rollout', () => {
  test("takes traffic steps, in which an injected change affects only the new build's share", async () => {
    const path = pipelineWith({}, { canary: { steps: ['10%', '80%'] } });
    const [plain, stepped] = [await once(pipelineWith(), hour(4)), await once(path, hour(4))];
    expect(stepped).toMatchObject({ state: 'succeeded', afterMs: plain.afterMs + HOUR });
    const injected = await once(path, hour(4), { inject: { errors: 20 } });
    expect(injected).toMatchObject({ state: 'rolled-back', wave: 'canary at 80%' });
  });

  test('fails late if a check fails under watchAfter, and not if a check is only blind', async () => {
    const path = pipelineWith({}, { watchAfter: '3h' });
    expect(await backtest(path, { from: hour(5), to: hour(13), runs: 2 })).toMatchObject({
      ...{ succeeded: 1, failedLate: 1, rolledBack: 0, checks: [{ failedLate: 1 }] },
      starts: [{ state: 'failed-late', check: 'errors', cell: 'a', cause: 'limit' }, { state: 'succeeded' }],
    });
  });

  test('succeeds in calm hours, and takes its bakes and the wait for a fresh sample', async () => {
    expect(await once(pipelineWith(), hour(3))).toEqual({
      at: new Date(hour(3)).toISOString(),
      state: 'succeeded',
      afterMs: 62 * MINUTE,
      waitedMs: 0,
    });
  });

  test('is rolled back by the third breach, and sees nothing of it sooner', async () => {
    expect(await once(pipelineWith(), hour(7.75))).toMatchObject({
      state: 'rolled-back',
      afterMs: 18 * MINUTE,
      wave: 'canary',
      check: 'errors',
      cell: 'a',
      reason: 'a: check "errors" is 0.05 (max 0.01), 3 times in a row (limit 3)',
    });
    expect((await once(pipelineWith({ compare: true }), hour(8) - 62 * MINUTE)).state).toBe('succeeded');
  });

  test.each([
    ['an outage of every cell', 11.75, {}, 'outage'],
    ['a gap in the metric', 15.75, {}, 'blind'],
    ['a cell with no data before its deploy', 16.25, {}, 'blind'],
    ['a failure under onFailure: halt', 7.75, { onFailure: 'halt' }, 'limit'],
  ])('halts for %s', async (_, at, canary, cause) => {
    expect(await once(pipelineWith({}, { canary }), hour(at))).toMatchObject({
      state: 'halted',
      cause,
      check: 'errors',
      cell: 'a',
    });
  });

  test('waits for a sick cell before it deploys there', async () => {
    expect(await once(pipelineWith(), hour(8.25))).toMatchObject({ state: 'succeeded', waitedMs: 16 * MINUTE });
  });

  test('waits for its window', async () => {
    const clock = (count) => new Date(hour(count)).toISOString().slice(11, 16);
    const canary = { windows: [{ from: clock(4), to: clock(5), timezone: 'UTC' }] };
    expect(await once(pipelineWith({}, { canary }), hour(2))).toMatchObject({
      state: 'succeeded',
      afterMs: 182 * MINUTE,
    });
  });

  test('holds every series of a query to the limit', async () => {
    const start = await once(pipelineWith({ query: 'errors{cell=~"${{ cell.id }}|d"}' }), hour(7.75));
    expect(start).toMatchObject({ state: 'rolled-back', reason: expect.stringContaining('for errors{cell="a"}') });
  });

  test('is held while a cell is suspect, for no longer than `hold`', async () => {
    const waitWith = async (compare) => {
      const start = await once(pipelineWith({ compare }, { canary: { bake: '2m' } }), hour(2));
      expect(start.state).toBe('succeeded');
      return start.waitedMs / MINUTE;
    };
    expect(await waitWith(true)).toBeGreaterThan(2);
    expect(await waitWith({ hold: '2m' })).toBe(2);
  });

  test('with a short bake, keeps a bad build from the next wave until compare is sure', async () => {
    const start = await once(pipelineWith({ compare }, { canary: { bake: '2m' } }), hour(5), {
      inject: { errors: 1.6 },
    });
    expect(start).toMatchObject({ state: 'rolled-back', wave: 'canary', cause: 'compare' });
    expect(start.timesUsual).toBeCloseTo(1.6, 1);
  });
});

describe('a backtest', () => {
  const calm = { from: hour(3), to: hour(6), runs: 4 };

  test('says how often and how soon an injected change is caught, or what would catch it', async () => {
    const inject = { errors: 3 };
    const [caught] = (await backtest(pipelineWith({ compare }), { ...calm, inject })).checks;
    expect(caught).toMatchObject({ injected: 3, caught: 4, medianCatchMs: 8 * MINUTE, suggestions: [] });
    const [missed] = (await backtest(pipelineWith(), { ...calm, inject })).checks;
    expect(missed).toMatchObject({ caught: 0, suggestions: [expect.stringContaining('add `compare: true`')] });
  });

  test('says that compare has too little history to roll back, and when it will have enough', async () => {
    const path = pipelineWith({ compare: true });
    const healthy = await backtest(path, calm);
    expect(healthy.succeeded).toBe(4);
    const [suggestion] = healthy.checks[0].suggestions;
    expect(suggestion).toMatch(/^in 4 of 4 runs, compare can halt but not roll back, because it has 6h\w* of history/);
    expect(hoursUntilEnough(suggestion)).toBeCloseTo(72, 0);

    const { checks, starts } = await backtest(path, { ...calm, inject: { errors: 3 } });
    expect(checks[0]).toMatchObject({ caught: 4, halted: 4, rolledBack: 0 });
    expect(starts[0]).toMatchObject({ state: 'halted', cause: 'short-history', cell: 'a' });
    expect(await once(path, hour(5), { inject: { errors: 50 } })).toMatchObject({
      state: 'rolled-back',
      cause: 'limit',
    });
  });

  test('halts when every cell gets worse at once, with no limit to notice it', async () => {
    expect(await once(pipelineWith({ compare, max: 1 }), hour(11.25))).toMatchObject({
      state: 'halted',
      wave: 'rest',
      cause: 'fleet-wide',
    });
  });

  test('suggests a limit that lets the healthy runs through', async () => {
    const tight = await backtest(pipelineWith({ max: 0.00102 }), { ...calm, to: hour(4) });
    expect(tight.rolledBack).toBeGreaterThan(0);
    const max = Number(/raise `max` from 0.00102 to ([\d.]+)/.exec(tight.checks[0].suggestions[0])[1]);
    expect((await backtest(pipelineWith({ max }), { ...calm, to: hour(4) })).succeeded).toBe(4);
  });

  test('counts no catch where the check would have stopped the run anyway', async () => {
    const span = { from: hour(3.75), to: hour(7.75), runs: 2 };
    const { checks, starts } = await backtest(pipelineWith(), { ...span, inject: { errors: 1.01 } });
    expect(starts).toMatchObject([{ state: 'succeeded' }, { state: 'rolled-back', anyway: true }]);
    expect(checks[0]).toMatchObject({ caught: 0, judged: 2 });
    expect(checks[0].suggestions[0]).toContain('it stops 1 run anyway');
  });

  test("says nothing of a check whose runs another's injection cut short", async () => {
    const other = { name: 'other', type: 'prometheus', url: prometheus.url, query: 'vector(1)', max: 2 };
    const { checks } = await backtest(pipelineWith({}, { checks: [other] }), { ...calm, inject: { errors: 50 } });
    expect(checks.map((check) => describeCheckResult(check, 4))).toEqual([
      expect.stringContaining('caught ×50 in 4 of 4 runs'),
      expect.stringContaining('was not tested'),
    ]);
  });

  test('says that no factor changes a history of zeros', async () => {
    const path = pipelineWith({ query: '0 * errors{cell="${{ cell.id }}"}', compare });
    const [check] = (await backtest(path, { ...calm, inject: { errors: 9 } })).checks;
    expect(check.suggestions).toEqual([expect.stringContaining('its history is 0 or empty')]);
  });

  test('does not blame a check for the runs that began before its history', async () => {
    const { checks, starts } = await backtest(pipelineWith(), { from: hour(-3), to: hour(3), runs: 2 });
    expect(starts[0]).toMatchObject({ state: 'halted', historyBegins: new Date(START).toISOString() });
    expect(describeCheckResult(checks[0], 2)).toBe(
      'stopped a healthy release in 0 of 1 run (0%); 1 more ended too soon to count',
    );
    expect(checks[0].suggestions).toEqual([expect.stringContaining('it has no history of a before')]);
  });

  test('counts a check that has no history at all, or blocks a deploy for a day, as stopping the release', async () => {
    const span = { from: hour(-30), to: hour(3), runs: 2 };
    const recordWith = async (query) =>
      describeCheckResult((await backtest(pipelineWith({ query }), span)).checks[0], 2);
    expect(await recordWith('mistyped')).toBe(
      'stopped a healthy release in 2 of 2 runs (100%); it halted 2 and rolled back 0',
    );
    expect(await recordWith('vector(1)')).toContain('stopped a healthy release in 1 of 1 run (100%)');
  });

  test('spreads its starts over a span that leaves no time for a held bake', async () => {
    const { starts } = await backtest(pipelineWith({ compare: true }), { from: Date.now() - 2 * HOUR, runs: 3 });
    expect(new Set(starts.map(({ at }) => at)).size).toBe(3);
  });

  test('reads each point once, however many runs there are, and tries a busy server again', async () => {
    let isBusy = true;
    const front = await serve(async ({ path, query }) => {
      if (isBusy) return ((isBusy = false), { status: 503, body: 'busy' });
      return { json: await (await fetch(`${prometheus.url}${path}?${query}`)).json() };
    });
    try {
      const path = pipelineWith({ url: front.url, compare: true });
      await backtest(path, { ...calm, runs: 1 });
      front.requests.length = 0;
      await backtest(path, { ...calm, runs: 20 });
      const asked = front.requests.map(({ query }) => query).filter((query) => query.get('query').includes('"a"'));
      expect([front.requests.length, asked.length]).toEqual([8, 2]);
      expect(Number(asked[1].get('start'))).toBeGreaterThan(Number(asked[0].get('end')));
    } finally {
      await front.close();
    }
  });

  test('by default starts a week ago, and ends with a rollout that had time to finish', async () => {
    const { from, to, unfinished } = await backtest(pipelineWith(), { runs: 3 });
    expect((Date.now() - Date.parse(from)) / HOUR).toBeCloseTo(7 * 24, 0);
    expect(Date.now() - Date.parse(to)).toBeGreaterThan(HOUR);
    expect(unfinished).toBe(0);
    expect((await once(pipelineWith({ noData: 'healthy' }), Date.now())).state).toBe('unfinished');
  });
});

test('`check` warns that compare has too little history, and says when it will have enough', async () => {
  const warningsWith = async (compare) => {
    const { stdout } = await launch(['check', pipelineWith({ compare }), '--json']).ended;
    return JSON.parse(stdout).warnings.filter((warning) => warning.includes('compare'));
  };
  const [warning] = await warningsWith(true);
  expect(warning).toMatch(/^check "errors" on a, b, c.*: compare can halt but not roll back, because it has 1d/);
  expect(hoursUntilEnough(warning)).toBeCloseTo(72, 0);
  expect(await warningsWith(compare)).toEqual([]);
});

describe('the command', () => {
  const health = { name: 'health', type: 'http', url: 'http://127.0.0.1:9/${{ cell.id }}' };
  const span = ['--from', new Date(hour(3.75)).toISOString(), '--to', new Date(hour(11.75)).toISOString()];

  test('prints one JSON value, with its progress apart', async () => {
    const path = pipelineWith({}, { checks: [health] });
    const { code, stdout, stderr } = await launch(['backtest', path, ...span, '--runs', '3', '--json']).ended;
    expect([code, stderr]).toEqual([0, expect.stringContaining('Replayed 3 of 3 rollouts')]);
    expect(JSON.parse(stdout)).toMatchObject({
      runs: 3,
      succeeded: 1,
      rolledBack: 1,
      halted: 1,
      notReplayed: [{ check: 'health' }],
    });
  });

  test('says when and why each run stopped, and draws it', async () => {
    const path = pipelineWith();
    const out = `${path}.html`;
    const { stdout } = await launch(['backtest', path, ...span, '--runs', '3', '--out', out]).ended;
    expect(stdout).toContain('stopped a healthy release in 2 of 3 runs');
    expect(stdout).toMatch(/rolled-back +18m +canary +a: check "errors" is 0.05/);
    const html = readFileSync(out, 'utf8');
    expect(html.match(/aria-label="History of/g)).toHaveLength(4);
    expect(html.match(/<circle/g)).toHaveLength(2);
  });

  test.each([
    [['--inject', 'errors'], {}, 'takes CHECK=FACTOR'],
    [['--inject', 'health=2'], {}, 'choose from errors'],
    [['--from', '1h', '--to', '2h'], {}, 'swap them'],
    [['--from', '10m'], {}, 'leaves no rollout time to finish'],
    [['--from', 'yesterday'], {}, '7d for a week ago'],
    [['--to', '2999-01-01'], {}, 'is in the future'],
    [[], { query: 'errors{' }, 'cannot read the history of check "errors" for a'],
    [[], { advisory: true }, 'has no check to replay'],
  ])('refuses %j with %j', async (flags, check, message) => {
    const { code, stderr } = await launch(['backtest', pipelineWith(check, { checks: [health] }), ...flags]).ended;
    expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  });
});
