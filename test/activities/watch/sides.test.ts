import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { CheckPoller } from '../../../activities/watch/check-poller.js';
import { OtherHolders } from '../../../activities/watch/other-holders.js';
import { freshMemory } from '../../../core/watch/state.js';
import { observeCells } from '../../../operations/cells/observe.js';
import { loadWith, pipelineWith } from '../../config/support.js';
import { MINUTE, NOON, stoppedClock } from '../../drivers/common/clock.js';
import { startMetricServices } from '../../support/metric-services.js';
import { serve } from '../../support/server.js';

const ago = (minutes) => NOON - minutes * MINUTE;
const TARGET = { type: 'command', deploy: 'true', shift: 'true', current: 'echo v1' };
const WAVES = [{ name: 'all', steps: ['10%'], bake: '1h' }];

stoppedClock();
let services, prometheus, loadOf;
beforeAll(async () => {
  // The stand-ins' label for a cell holds the build here.
  services = await startMetricServices(['v1', 'v2'], (build, _, at) => loadOf(build, (NOON - at) / MINUTE));
  prometheus = await serve(({ path, query, body }) => {
    const given = new URLSearchParams(body || query);
    const [, build] = /build="(.*)"/.exec(given.get('query'));
    const point = (seconds) => [seconds, String(loadOf(build, (NOON / 1000 - seconds) / 60))];
    const [start, end, step] = ['start', 'end', 'step'].map((key) => Number(given.get(key)));
    const values = Array.from({ length: (end - start) / step + 1 }, (_, index) => point(start + index * step));
    const [resultType, series] = path.endsWith('range')
      ? ['matrix', { values }]
      : ['vector', { value: point(NOON / 1000) }];
    return { json: { status: 'success', data: { resultType, result: [{ metric: {}, ...series }] } } };
  });
  const query = 'load{build="${{ cell.id }}"}';
  services.prometheus = { check: { name: 'load', type: 'prometheus', url: prometheus.url, query, allowStale: true } };
});
afterAll(() => Promise.all([services.close(), prometheus.close()]));

function pipelineOn(type, field = 'artifact', waves = WAVES) {
  const { check } = services[type];
  const query = check.query.replace('cell.id', `side.${field}`);
  const checks = [{ ...check, query, max: 100, compare: { baseline: '3h', minHistory: '1h' } }];
  return pipelineWith({ cells: [{ id: 'a' }], target: TARGET, checks, waves });
}

/** Polls cell a, whose deploy of v2 began 20 minutes ago. */
function pollerOf(pipeline, cell) {
  const snapshot = { pipeline, rollout: `shop-${Math.random()}`, cell: () => pipeline.cells[0] };
  const listeners = { updated: (_, seen) => seen, control: () => undefined };
  const holders = new OtherHolders(undefined, freshMemory());
  const checks = new CheckPoller(snapshot, freshMemory(), listeners, new AbortController().signal, holders);
  const cells = [{ id: 'a', touchedAt: ago(20), updatedAt: ago(20), ran: 'v1', ...cell }];
  return async () => {
    const readings = await checks.poll({ artifact: 'v2', resumedAt: 0, cells }, NOON);
    return Object.fromEntries(readings.map(({ name, reading }) => [name, reading]));
  };
}
const split = { traffic: 0.1, since: ago(20), new: { artifact: 'v2' }, old: { artifact: 'v1' } };
const compared = async (pipeline, cell) => (await pollerOf(pipeline, cell)())['load (compare)'];

test('the new build is found behind a balancer that gives each connection to one build', async () => {
  const builds = new Map();
  const cell = await serve(({ socket }) => {
    if (!builds.has(socket)) builds.set(socket, builds.size % 10 === 9 ? 'v2' : 'v1');
    return { body: builds.get(socket) };
  });
  const checks = [{ name: 'health', type: 'http', url: cell.url, version: { text: true }, timeout: '1m' }];
  const pipeline = await pipelineWith({ cells: [{ id: 'a' }], target: TARGET, checks, waves: WAVES });
  const { health } = await pollerOf(pipeline, { split })().finally(cell.close);
  expect(health.version).toBe('v2');
});

describe.each(['prometheus', 'datadog', 'newrelic'])('during a step on %s', (type) => {
  test('a new build that is worse than the old one fails', async () => {
    loadOf = (build) => (build === 'v2' ? 20 : 10);
    expect(await compared(await pipelineOn(type), { split })).toMatchObject({
      result: 'breached',
      detail: expect.stringContaining('is 20 for the new build and 10 for the old one'),
    });
  });

  test('an outage of both builds does not', async () => {
    loadOf = (_, minutes) => (minutes <= 18 ? 90 : 10);
    const reading = await compared(await pipelineOn(type), { split });
    expect([reading.result, reading.suspect]).toEqual(['healthy', undefined]);
  });
});

test('a limit judges only the new side', async () => {
  loadOf = (build) => (build === 'v1' ? 500 : 10);
  expect((await pollerOf(await pipelineOn('prometheus'), { split })()).load).toMatchObject({
    result: 'healthy',
    value: 10,
  });
});

test('the warm-up is no evidence', async () => {
  loadOf = (build, minutes) => (build === 'v2' && minutes >= 10 ? 50 : 10);
  const pipeline = await pipelineOn('prometheus');
  expect(await compared(pipeline, { split, warmUntil: ago(10) })).toMatchObject({ result: 'healthy' });
});

test("`side.id` is the platform's name, and is the artifact on a platform that has none", async () => {
  loadOf = (build) => ({ 7: 10, 8: 30, v1: 1, v2: 1 })[build];
  const pipeline = await pipelineOn('prometheus', 'id');
  const named = { ...split, new: { artifact: 'v2', id: '8' }, old: { artifact: 'v1', id: '7' } };
  expect(await compared(pipeline, { split: named })).toMatchObject({ value: 30, oldValue: 10 });
  expect(await compared(await pipelineOn('prometheus', 'id'), { split })).toMatchObject({ value: 1, oldValue: 1 });
});

describe('outside a step', () => {
  test('an entry check reads the build that the cell runs', async () => {
    loadOf = (build) => (build === 'v1' ? 10 : 500);
    const pipeline = await pipelineOn('prometheus');
    const options = { signal: new AbortController().signal, checks: 'gating' };
    const [{ readings }] = await observeCells(
      { pipeline, rollout: 'r' },
      [{ cell: pipeline.cells[0], artifact: 'v2' }],
      options,
    );
    expect(readings[0].reading).toMatchObject({ result: 'healthy', value: 10 });
  });

  test("the cell's past is its earlier build's", async () => {
    loadOf = (build, minutes) => (build === 'v1' ? (minutes >= 20 ? 10 : NaN) : minutes < 20 ? 50 : NaN);
    expect(await compared(await pipelineOn('prometheus'))).toMatchObject({ result: 'breached' });
  });

  test('a cell with no past holds only a pipeline that has no steps', async () => {
    loadOf = (_, minutes) => (minutes < 20 ? 10 : NaN);
    expect(await compared(await pipelineOn('prometheus'))).toMatchObject({ result: 'healthy' });
    const whole = await pipelineOn('prometheus', 'artifact', [{ name: 'all', bake: '1h' }]);
    expect(await compared(whole)).toMatchObject({ result: 'no-data' });
  });
});

test('a build is escaped in a query', async () => {
  loadOf = () => 1;
  await compared(await pipelineOn('prometheus'), { split: { ...split, old: { artifact: 'v"1' } } });
  const sent = prometheus.requests.map(({ body, query }) => new URLSearchParams(body || query).get('query'));
  expect(sent).toContain('load{build="v\\"1"}');
});

test('only a check may use `side`', async () => {
  const { problems } = await loadWith({ target: { type: 'command', deploy: ['deploy', '${{ side.artifact }}'] } });
  expect(problems).toEqual([expect.stringContaining('can be used only in a check')]);
});
