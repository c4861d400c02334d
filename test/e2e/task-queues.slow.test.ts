import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from '../../client/index.js';
import { ON_DEFAULT_QUEUE, startWorld } from '../support/world.js';

const ONE_CELL = { cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
const GATED = { ...ONE_CELL, waves: [{ name: 'all', approval: true }] };
let world, old, oldWorker, shop, cart, mail, feed, held;

const startWorker = (queue, ...args) => world.startWorker({ args: ['--task-queue', queue, ...args] });
const connectTo = (taskQueue) => connect({ address: world.temporal.address, taskQueue, identity: 'tester' });
const workflowOf = ({ name }) => world.client.workflow.getHandle(`pipeline:${name}`);
const queueOf = async (service) => (await workflowOf(service).describe()).taskQueue;
const deploy = async (bakewave, { name }, artifact) => (await bakewave.deploy({ pipeline: name, artifact })).id;
const ship = async (bakewave, ...what) => (await bakewave.wait(await deploy(bakewave, ...what))).state;

beforeAll(async () => {
  world = await startWorld({ env: ON_DEFAULT_QUEUE });
  [oldWorker, old] = await Promise.all([startWorker('old'), connectTo('old')]);
  [shop, cart, mail] = await Promise.all(['shop', 'cart', 'mail'].map((name) => world.service(ONE_CELL, name)));
  feed = await world.service(GATED, 'feed');
  shop.sickWhen(({ version }) => version === 'v3');
  await Promise.all([shop, cart, mail].map((service) => ship(old, service, 'v2')));
  await ship(old, shop, 'v3');
  await old.freeze('shop', { reason: 'holidays' });
  held = await deploy(old, feed, 'v2');
  await world.until(held, 'awaiting-approval');
});
afterAll(async () => {
  await old.close();
  await world.close();
});

test('while both queues are served, a pipeline stays where it is, and has one line', async () => {
  const next = await world.deploy(feed, 'v3');
  expect(await world.bakewave.pipeline('feed')).toMatchObject({ inFlight: [{ id: held }], queue: [{ id: next }] });
  expect(await queueOf(feed)).toBe('old');
  await world.bakewave.abort(next);
  await world.until(next, 'aborted');
});

test.each([[''], [7], [' old'], ['/_sys/old']])('a move to %j is refused', async (queue) => {
  await expect(workflowOf(shop).executeUpdate('move', { args: [queue] })).rejects.toThrow('Update failed');
});

describe('once the old queue has lost its worker', () => {
  let before;
  beforeAll(async () => {
    before = { status: await old.pipeline('shop'), record: await workflowOf(shop).query('record') };
    await oldWorker.stop();
  });

  test('a rollout that is started in the UI brings its pipeline, with a freeze that no worker had seen', async () => {
    await workflowOf(cart).signal('freeze', { reason: 'from the UI' });
    const args = [{ pipeline: 'cart', artifact: 'v3' }];
    await world.client.workflow.start('rollout', { workflowId: 'from-ui', taskQueue: 'bakewave', args });
    expect((await world.until('from-ui', 'blocked')).reason).toMatch(/frozen.*from the UI/);
    expect([await queueOf(cart), await queueOf(shop)]).toEqual(['bakewave', 'old']);
    await world.bakewave.unfreeze('cart');
    await world.until('from-ui', 'succeeded');
  });

  test('`cells` brings the record', async () => {
    expect((await world.bakewave.cells('mail')).cells).toMatchObject([{ recorded: 'v2', drift: false }]);
    expect(await queueOf(mail)).toBe('bakewave');
  });

  test('`status` brings the freeze, the refused artifacts and what to undo', async () => {
    expect(await world.bakewave.status('shop')).toMatchObject({ artifact: 'v3', state: 'rolled-back' });
    expect(await world.bakewave.pipeline('shop')).toEqual(before.status);
    expect(before.status).toMatchObject({ freeze: { reason: 'holidays' }, rolledBack: ['v3'] });
    expect(await workflowOf(shop).query('record')).toEqual(before.record);
    await expect(world.deploy(shop, 'v3')).rejects.toThrow('was rolled back');
    await world.until((await world.bakewave.rollback('shop', { undo: 'v2' })).id, 'succeeded');
    expect(shop.runs('a')).toBe('v1');
  });

  test('a rollout that is left there keeps the pipeline until it is terminated', async () => {
    feed.define(ONE_CELL);
    const next = await world.deploy(feed, 'v4');
    expect(await world.bakewave.pipeline('feed')).toMatchObject({ inFlight: [{ id: held }], queue: [{ id: next }] });
    await world.client.workflow.getHandle(held).terminate();
    await world.until(next, 'succeeded');
    expect(feed.changes()).toEqual(['deploy a v4']);
  });
});

test('a worker that comes back finds the same pipeline, and one without its file leaves it alone', async () => {
  const back = await startWorker('old');
  await expect(deploy(old, shop, 'v3')).rejects.toThrow('was rolled back');
  expect(await ship(old, mail, 'v5')).toBe('succeeded');
  expect((await world.bakewave.cells('mail')).cells).toMatchObject([{ recorded: 'v5' }]);

  await Promise.all([back.stop(), world.workers[0].stop('SIGTERM')]);
  mkdirSync(join(world.root, 'none'));
  await startWorker('other', '--pipelines', join(world.root, 'none'));
  const other = await connectTo('other');
  await expect(other.freeze('mail').finally(other.close)).rejects.toThrow('task queue "bakewave"');
  expect(await queueOf(mail)).toBe('bakewave');
});
