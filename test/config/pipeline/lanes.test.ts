import { expect, test } from '@jest/globals';
import { planOf } from '../../../config/plan.js';
import { narrow } from '../../../core/plan/narrow.js';
import { loadWith, pipelineWith } from '../support.js';

const ZONES = { eu: 'Europe/Dublin', us: 'America/New_York' };
const cellIn = (region, name) => ({ id: `${region}-${name}`, region, timezone: ZONES[region], labels: { ring: name } });
const cells = [{ id: 'staging' }, cellIn('eu', 'a'), cellIn('us', 'a'), cellIn('eu', 'b'), cellIn('us', 'b')];
const staging = { name: 'staging', cells: ['staging'] };
const fileWith = (prod, ...later) => ({
  cells,
  bake: '1h',
  waves: [staging, { name: 'prod', lanes: 'region', size: [1, '100%'], ...prod }, ...later],
});
const shapeOf = ({ waves }) => waves.slice(1).map(({ name, lane, cells }) => `${name} ${lane?.name} ${cells}`);

test.each([
  [{}, ['prod-eu-1 eu eu-a', 'prod-eu-2 eu eu-b', 'prod-us-1 us us-a', 'prod-us-2 us us-b']],
  [{ size: undefined }, ['prod-eu eu eu-a,eu-b', 'prod-us us us-a,us-b']],
  [{ size: undefined, lanes: 'labels.ring' }, ['prod-a a eu-a,us-a', 'prod-b b eu-b,us-b']],
])('each lane takes its own cells through the sizes of %j', async (prod, shape) => {
  expect(shapeOf(await pipelineWith(fileWith(prod)))).toEqual(shape);
});

test('one size takes that many cells of each lane, and leaves the rest', async () => {
  const pipeline = await pipelineWith(fileWith({ size: 1 }, { name: 'rest' }));
  expect(shapeOf(pipeline)).toEqual(['prod-eu eu eu-a', 'prod-us us us-a', 'rest undefined eu-b,us-b']);
});

test.each([
  [{ waves: [{ name: 'all', lanes: 'region' }] }, /needs a `region` on staging; add it in the registry/],
  [{ waves: [{ name: 'all', lanes: 'labels.constructor' }] }, /needs the label "constructor" on staging/],
  [{ waves: [{ name: 'all', lanes: 'stage' }] }, /must be `region` or `labels.NAME`/],
  [{ waves: [{ name: 'all', lanes: true }] }, /must be `region` or `labels.NAME`/],
  [{ cells: [{ id: 'a', labels: { x: '<b>' } }], waves: [{ name: 'all', lanes: 'labels.x' }] }, /cannot be a name/],
  [
    {
      waves: [
        { ...staging, name: 'prod-eu' },
        { name: 'prod', lanes: 'region' },
      ],
    },
    /already named "prod-eu"/,
  ],
  [
    {
      waves: [
        { ...staging, name: 'prod' },
        { name: 'prod', lanes: 'region' },
      ],
    },
    /already named "prod"/,
  ],
  [{ waves: [{ name: 'all', before: ['migrate', '${{ cell.id }}'] }] }, /`before`/],
])('%j is refused', async (keys, problem) => {
  expect((await loadWith({ cells, ...keys })).problems).toEqual([expect.stringMatching(problem)]);
});

test('`afterRollback` draws its line before all the lanes of an entry', async () => {
  const { afterRollback } = await pipelineWith({ ...fileWith({}), afterRollback: { from: 'prod' } });
  expect(afterRollback.staging).toEqual(['staging']);
});

async function planned(prod) {
  const plan = planOf(await loadWith(fileWith(prod)), Date.parse('2030-01-07T08:00Z'));
  const hours = plan.waves.slice(1).map(({ startsAt }) => Number(startsAt.slice(11, 13)));
  return { ...plan, hours };
}

test('a plan gives each lane its own office hours', async () => {
  const windows = [{ days: ['mon-fri'], from: '09:00', to: '17:00', timezone: 'cell' }];
  const { hours, lanes, finishesAt } = await planned({ windows });
  expect(hours).toEqual([9, 10, 14, 15]);
  expect(lanes.map(({ lane, finishesAt }) => `${lane} ${finishesAt.slice(11, 16)}`)).toEqual(['eu 11:00', 'us 16:00']);
  expect(finishesAt).toBe('2030-01-07T16:00:00.000Z');
});

test.each([
  ['40%', [9, 10, 9, 10]],
  ['20%', [9, 11, 10, 12]],
])('a plan keeps the lanes together within a `maxShare` of %s', async (maxShare, hours) => {
  expect((await planned({ maxShare })).hours).toEqual(hours);
});

test.each([
  [
    ['eu-b', 'us-a'],
    ['prod-eu-2 approval migrate 1h', 'prod-us-1 approval  1h'],
  ],
  [['us-b'], ['prod-us-2 approval migrate 1h']],
  [['staging'], ['staging none  0h']],
  [['last'], ['last approval migrate 1h']],
  [
    ['eu-a', 'last'],
    ['prod-eu-1 approval migrate 1h', 'last none  1h'],
  ],
  [
    ['eu-a', 'eu-b', 'last'],
    ['prod-eu-1 approval migrate 1h', 'prod-eu-2 none  1h', 'last none  0h'],
  ],
])('--cells %j keeps the approval, the hook and the bake of the lanes', async (chosen, gates) => {
  const prod = { name: 'prod', cells: { region: ['eu', 'us'] }, lanes: 'region', size: [1], bake: '1h' };
  const waves = [staging, { ...prod, approval: true, before: 'migrate' }, { name: 'last' }];
  const pipeline = await pipelineWith({ cells: [...cells, { id: 'last' }], bake: '0s', waves });
  const describe = ({ name, approval, before = [], bake }) =>
    `${name} ${approval ? 'approval' : 'none'} ${before.map(({ run }) => run)} ${bake.timeMs / 3_600_000}h`;
  expect(narrow(pipeline, { cells: chosen }).waves.map(describe)).toEqual(gates);
});
