import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { createApp, NEEDED, OPTIONAL, STEPS } from '../drivers/kubernetes/app.js';
import { startControlPlane } from '../drivers/kubernetes/control-plane.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { cellsOf, startWorld } from '../support/world.js';

const controllers = 'deployment,replicaset,garbagecollector';
const [plane, world] = await Promise.all([startControlPlane({ controllerFlags: { controllers } }), startWorld()]);
const apps = new Map();
/** The pods of `app:2` are ready, and their health page says that they are sick. */
const health = await serve(async ({ path }) => {
  const serving = await apps.get(path.slice(1)).serving();
  return { status: serving.includes('app:2') ? 503 : 200 };
});
afterAll(() => Promise.all([world.close(), health.close()]).finally(plane.close));

/** A pipeline of one cell, whose pods serve `app:1`. */
async function createPipeline(name, { seesPods, roles, ...wave }) {
  const app = await createApp(plane, { seesPods, roles });
  apps.set(name, app);
  const pipeline = {
    cells: [{ id: 'east' }],
    target: { type: 'kubernetes', ...app.settings },
    checks: [{ name: 'health', type: 'http', url: `${health.url}/${name}`, timeout: '60s', failures: 2 }],
    bake: { time: '10m', interval: '200ms' },
    waves: [{ name: 'all', ...wave }],
  };
  writeFileSync(join(world.pipelinesDir, `${name}.yaml`), stringify(pipeline));
  return app;
}

const imagesOf = async (app) => ({ configured: await app.configured(), serving: await app.serving() });

test('a sick build over a stuck change is rolled back to what the pods served', async () => {
  const app = await createPipeline('shop', { seesPods: true });
  await app.strand();
  const { json } = await world.cli('deploy', 'shop', 'app:2', '--wait', '--json');
  expect(json).toMatchObject({ state: 'rolled-back', reason: expect.stringContaining('503') });
  expect(await imagesOf(app)).toEqual({ configured: 'app:1', serving: 'app:1' });
});

test('with only `get` and `patch`, the rollout halts at the cell, untouched, until the stuck change is undone', async () => {
  const app = await createPipeline('cart', { approval: true });
  const { id } = (await world.cli('deploy', 'cart', 'app:2', '--json')).json;
  await world.until(id, 'awaiting-approval');
  await app.strand();
  const { code, stderr } = await world.cli('check', join(world.pipelinesDir, 'cart.yaml'));
  expect(code).not.toBe(0);
  expect(stderr).toContain('unfinished rollout');
  expect(await world.cli('approve', id)).toMatchObject({ code: 0 });
  expect((await world.until(id, 'halted')).reason).toContain('run kubectl rollout undo');
  expect(await imagesOf(app)).toEqual({ configured: 'app:no-such', serving: 'app:1' });

  await app.kubectl('rollout', 'undo', 'deployment/catalog');
  await app.settled();
  expect(await world.cli('resume', id)).toMatchObject({ code: 0 });
  expect((await world.until(id, 'rolled-back')).reason).toContain('503');
  expect(await imagesOf(app)).toEqual({ configured: 'app:1', serving: 'app:1' });
});

test('a step runs in a second Deployment, which neither a rollback nor a success leaves behind', async () => {
  const roles = [...NEEDED, ...OPTIONAL, ...STEPS];
  const app = await createPipeline('till', { seesPods: true, roles, steps: ['25%'] });
  await app.answers(404, `${app.path}-bakewave`);
  const deployments = async () => (await plane.api('GET', app.path.replace(/\/catalog$/, ''))).items.length;

  expect((await world.ship({ name: 'till' }, 'app:2')).state).toBe('rolled-back');
  expect([await deployments(), await app.configured()]).toEqual([1, 'app:1']);
  await eventually(async () => (await app.serving()) === 'app:1');

  const id = await world.deploy({ name: 'till' }, 'app:3');
  const baking = await world.until(id, ({ waves }) => waves[0]?.state === 'baking' && waves[0].bakedMs > 0);
  expect([cellsOf(baking).east.traffic, await deployments()]).toEqual([expect.closeTo(1 / 3), 2]);
  await world.bakewave.skipBake(id);
  await world.until(id, ({ waves: [{ state, step }] }) => state === 'baking' && step === 1);
  await world.bakewave.skipBake(id);
  await world.until(id, 'succeeded');
  expect([await deployments(), await imagesOf(app)]).toEqual([1, { configured: 'app:3', serving: 'app:3' }]);
});

test('two Deployments ship as one release, and roll back together', async () => {
  const [api, jobs] = await Promise.all([createApp(plane, { seesPods: true }), createApp(plane, { seesPods: true })]);
  apps.set('orders', api);
  const pipeline = {
    cells: [{ id: 'east' }],
    target: [
      { name: 'api', type: 'kubernetes', ...api.settings, image: '${{ parts.api }}' },
      { name: 'jobs', type: 'kubernetes', ...jobs.settings, image: '${{ parts.jobs }}' },
    ],
    checks: [{ name: 'health', type: 'http', url: `${health.url}/orders`, timeout: '60s', failures: 2 }],
    bake: { time: '200ms', interval: '200ms' },
    waves: [{ name: 'all' }],
  };
  writeFileSync(join(world.pipelinesDir, 'orders.yaml'), stringify(pipeline));
  const ship = async (name, parts) => (await world.ship({ name: 'orders' }, name, { parts })).state;
  const configured = () => Promise.all([api.configured(), jobs.configured()]);

  expect(await ship('r41', { api: 'app:3', jobs: 'app:4' })).toBe('succeeded');
  expect(await configured()).toEqual(['app:3', 'app:4']);
  const generation = await jobs.generation();
  expect(await ship('r42', { api: 'app:2', jobs: 'app:5' })).toBe('rolled-back');
  expect([await configured(), await jobs.generation()]).toEqual([['app:3', 'app:4'], generation + 2]);
  expect((await world.bakewave.cells('orders')).cells).toMatchObject([{ artifact: 'r41', drift: false }]);
});
