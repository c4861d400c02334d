import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { restartRollout } from '../../temporal/terminated-rollouts.js';
import { gated, withAccess } from '../support/access.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

const [OLD, NEW] = ['old', 'new'].map((word) => `the-${word}-key-`.padEnd(40, '0'));
let world, access, early, rotated;

// Two rollouts are in flight as the worker gets `--access`, and later a new key.
beforeAll(async () => {
  world = await startWorld();
  access = await withAccess(world);
  early = await waiting(world.bakewave);
  // Only a worker without `--access` takes these, so the next worker's replay has to know which kind of worker did.
  await world.bakewave.pause(early.id);
  await world.bakewave.resume(early.id);
  await world.workers[0].stop('SIGTERM');

  const before = await access.startWorker([OLD]);
  rotated = await waiting(access.as('deployer', OLD));
  await access.as('operator', OLD).pause(early.id);
  await before.stop('SIGTERM');
  await access.startWorker([NEW, OLD], { BAKEWAVE_HISTORY_LIMIT: '60' });
}, 240_000);

afterAll(async () => {
  await access?.close();
  await world?.close();
});

async function waiting(client) {
  const service = await world.service(gated(true));
  const { id } = await client.deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'awaiting-approval');
  return { id, service };
}

test.concurrent('a rollout from before --access needs signatures, and rolls back', async () => {
  const { id, service } = early;
  await expect(world.bakewave.resume(id)).rejects.toThrow('resume is not signed');
  await world.bakewave.abort(id);
  const { audit } = await world.until(id, 'aborted');
  expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
  expect(audit.map(({ action, verified, refused }) => [action, verified, refused !== undefined])).toEqual([
    ['deploy', undefined, false],
    ['pause', undefined, false],
    ['resume', undefined, false],
    ['pause', true, false],
    ['resume', false, true],
    ['abort', false, false],
  ]);
});

test.concurrent('a rollout from before a new key goes on with its own snapshot', async () => {
  const { id, service } = rotated;
  service.define(gated(true, { target: { ...service.target, deploy: 'exit 9' } }));
  await access.as('operator', NEW).approve(id);
  await world.until(id, 'succeeded');
  expect(service.fleet()).toEqual({ staging: 'v2', a: 'v2' });
});

test.concurrent('Terminate still restores the cells, and Reset still changes nothing', async () => {
  const { id, service } = await waiting(access.as('deployer', NEW));
  await world.reset(id, -1);
  await world.until(id, ({ events }) => events.some(({ message }) => message.includes('was reset')));
  await access.as('operator', NEW).pause(id);
  await world.client.workflow.getHandle(id).terminate('the big button');
  await eventually(() => service.runs('staging') === 'v1');
  await world.until(id, 'aborted');
  expect(service.changes()).toEqual(['deploy staging v2', 'rollback staging v1']);
});

test.concurrent('a failure after the last wave rolls back with nobody signed in', async () => {
  const service = await world.service(gated(false, { watchAfter: { time: '1h', onFailure: 'rollback' } }));
  const { id } = await access.as('deployer', NEW).deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'succeeded');
  service.sickWhen(({ version }) => version === 'v2');
  await eventually(() => service.runs('a') === 'v1' && service.runs('staging') === 'v1');
  expect(service.changes()).toContain('rollback a v1');
});

test('a terminated rollout restores its cells from another task queue, when its own has no worker', async () => {
  const { id, service } = await waiting(access.as('deployer', NEW));
  await world.workers.at(-1).stop('SIGTERM');
  const handle = world.client.workflow.getHandle(id);
  await handle.terminate('the big button');
  // A worker does this by itself, but only once Temporal has stopped listing the old worker.
  await restartRollout(world.client, await handle.describe(), 'elsewhere');
  await access.startWorker([NEW], { BAKEWAVE_TASK_QUEUE: 'elsewhere' });
  await eventually(() => service.runs('staging') === 'v1');
  expect(service.changes()).toEqual(['deploy staging v2', 'rollback staging v1']);
});
