import { expect, test } from '@jest/globals';
import { fly } from '../../../drivers/fly/target.js';
import { finding, planWith, shiftContract, shiftTo } from '../common/shift-contract.js';
import { contextOf } from '../common/target-contract.js';
import { openApp } from './driving.js';

const WORKER = { services: [], metadata: { fly_platform_version: 'v2', fly_process_group: 'worker' } };
const settle = (machine) => machine.steps.splice(0).forEach((step) => step());
const shift = (app, image, traffic) => fly.shift(fly.schema.parse(app.settings), shiftTo(image, traffic), contextOf());
const preflight = (app, ...shares) => fly.preflight(fly.schema.parse(app.settings), planWith(...shares), contextOf());
const imagesOf = (app) => app.machines.map(({ config }) => config.image);

async function openCell() {
  const app = await openApp([{}, {}, {}]);
  return {
    settings: app.settings,
    initial: 'app:v1',
    steps: [0.05, 0.5],
    realSteps: [1 / 3, 2 / 3],
    build: (kind) => ({ good: 'app:v2', other: 'app:v3', broken: 'app:exits', stuck: 'app:sick' })[kind],
    serving: () => (app.machines.forEach(settle), [...new Set(app.picture())].join().replace(' started', '')),
    changes: () => app.updates.length,
    shareOf: (value) => app.picture().filter((each) => each === `${value} started`).length / 3,
    leftovers: () => app.machines.filter(({ lease }) => lease),
  };
}

shiftContract('fly', fly, openCell, { concurrent: true });

test.concurrent('a step takes running machines that have a service, and leaves the others for the last', async () => {
  const app = await openApp([WORKER, { state: 'stopped', services: [{ autostart: true }] }, {}, {}]);
  await shift(app, 'app:v2', 0.25);
  expect(imagesOf(app)).toEqual(['app:v1', 'app:v1', 'app:v2', 'app:v1']);
  expect(await app.current()).toMatchObject({ value: 'app:v1', id: 'm0|m1|m3', split: { id: 'm2', traffic: 1 / 3 } });
});

test.concurrent('a clone of the new build is undone with the step', async () => {
  const app = await openApp([{}, {}]);
  await shift(app, 'app:v2', 0.5);
  app.clone(app.machines[0], 'm2');
  await shift(app, 'app:v2', 0);
  expect(imagesOf(app)).toEqual(Array(3).fill('app:v1'));
});

test.concurrent('a movable tag returns to the digest that it had', async () => {
  const app = await openApp([{ image: 'app:latest' }, { image: 'app:latest' }]);
  await shift(app, 'app:v2', 0.5);
  await shift(app, 'app:v2', 0);
  expect(imagesOf(app)).toEqual([app.machines[1].fullImage, 'app:latest']);
});

test.concurrent('a mix of images that somebody else made is no step, and is left alone', async () => {
  const app = await openApp([{ image: 'app:v7' }, {}, {}]);
  expect((await app.current()).split).toBeUndefined();
  expect(await preflight(app, 0.3)).toEqual([finding('problem', 'runs several images')]);
  await expect(shift(app, 'app:v2', 0.3)).rejects.toMatchObject({ unchanged: true });
  await shift(app, 'app:v7', 0);
  expect(app.updates).toEqual([]);
});

test.concurrent.each([
  [1, 0.05, finding('problem', 'run fly scale count 2')],
  [3, 0.75, finding('problem', 'run fly scale count 4')],
  [4, 0.05, finding('warning', 'the step of 5% gets about 25%')],
])('the preflight of %d machines and a share of %d', async (count, share, found) => {
  expect(await preflight(await openApp(Array(count).fill({})), share)).toEqual([found]);
});
