import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { inParts } from '../support/targets.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

let world;
beforeAll(async () => {
  world = await startWorld({ env: { BAKEWAVE_HEARTBEAT_TIMEOUT: '4s' } });
}, 600_000);
afterAll(() => world.close());

const release = (number) => [`r${number}`, { parts: { api: `api-${number}`, jobs: `jobs-${number}` } }];
const keysFor = (ids) => (service) => ({
  cells: ids.map((id) => ({ id })),
  target: inParts(service),
  checks: [],
  bake: '0s',
  waves: [{ name: 'all' }],
});
const on = (service, cell) => `${service.runs(`${cell}-api`)} ${service.runs(`${cell}-jobs`)}`;

test('the parts survive a rename and an export, and a new cell is given them', async () => {
  const old = await world.service(keysFor(['a']), 'old-name');
  for (const number of [1, 2]) expect((await world.ship(old, ...release(number))).state).toBe('succeeded');
  rmSync(old.file);
  const service = await world.service(keysFor(['a', 'new']), 'new-name');
  expect(await world.cli('rename', 'old-name', 'new-name')).toMatchObject({ code: 0 });
  const file = join(world.root, 'backup');
  expect(await world.cli('export', '--out', file)).toMatchObject({ code: 0 });
  expect(await world.cli('import', file)).toMatchObject({ code: 0 });

  await expect(world.deploy(service, 'r1', release(2)[1])).rejects.toThrow('other parts');
  expect(await world.cli('bootstrap', 'new', '--wait')).toMatchObject({ code: 0 });
  expect(on(service, 'new')).toBe('api-2 jobs-2');
  await world.until((await world.bakewave.rollback(service.name, { to: 'r1', reason: 'a test' })).id, 'succeeded');
  expect([on(service, 'a'), on(service, 'new')]).toEqual(['api-1 jobs-1', 'api-1 jobs-1']);
});

test('after a crash between two targets, each keeps its key and its way back', async () => {
  const service = await world.service(keysFor(['a']));
  for (const name of ['api', 'jobs']) service.put(`a-${name}`, `${name}-0`);
  const letGo = service.mark('hang', 'deploy', 'a-jobs');
  service.mark('fail', 'deploy', 'a-jobs');
  const id = await world.deploy(service, ...release(1));
  await eventually(() => service.changes().includes('deploy a-jobs jobs-1'));
  await world.workers[0].stop();
  letGo();
  await world.startWorker();

  await world.until(id, 'rolled-back');
  expect(on(service, 'a')).toBe('api-0 jobs-0');
  const deploys = service.journal().filter(({ action }) => action === 'deploy');
  expect(new Set(deploys.map(({ key }) => key)).size).toBe(2);
});
