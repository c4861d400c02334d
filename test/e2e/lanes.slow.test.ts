import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { eventually } from '../support/wait.js';
import { isBaking, startWorld, waveOf } from '../support/world.js';

let world;
beforeAll(async () => {
  world = await startWorld();
}, 600_000);
afterAll(() => world.close());

const CELLS = [{ id: 'staging' }, ...['eu-a', 'eu-b', 'us-a', 'us-b'].map((id) => ({ id, region: id.slice(0, 2) }))];
const allOn = (artifact) => Object.fromEntries(CELLS.map(({ id }) => [id, artifact]));
const isDone = (name) => (status) => waveOf(status, name)?.state === 'done';

/** Its `before` hook writes to the journal, and goes on for as long as the file `migrating` exists. */
function regional(prod, keys) {
  return world.service(({ name }) => {
    const note = `printf 'began\\tmigrate\\t%s\\t%s\\n' "$BAKEWAVE_WAVE" "$BAKEWAVE_ARTIFACT" >> journal`;
    const before = `cd '${name}.cells'; trap '' TERM; ${note}; while [ -e migrating ]; do sleep 0.05; done`;
    const waves = [
      { name: 'staging', cells: ['staging'] },
      { name: 'prod', lanes: 'region', size: [1, '100%'], before, ...prod },
    ];
    return { cells: CELLS, waves, ...keys };
  });
}

test.concurrent('one approval and one migration serve every lane, and a sick cell holds only its own', async () => {
  const service = await regional({ approval: true }, { lock: 'router' });
  service.sickWhen(({ cell }) => cell === 'eu-a');
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  expect(service.changes()).toEqual(['deploy staging v2']);

  await world.bakewave.approve(id);
  const held = await world.until(id, (status) => isDone('prod-us-2')(status) && status.state === 'blocked');
  expect([held.blockedBy, waveOf(held, 'prod-eu-1').lane]).toEqual([{ kind: 'unhealthy', cell: 'eu-a' }, 'eu']);
  service.sickWhen(() => false);
  await world.until(id, 'succeeded');
  const deploys = ['us-a', 'us-b', 'eu-a', 'eu-b'].map((cell) => `deploy ${cell} v2`);
  expect(service.changes()).toEqual(['deploy staging v2', 'migrate prod v2', ...deploys]);
});

test.concurrent('monitoring that is down for one lane halts the rollout only once the other lane is done', async () => {
  const service = await regional({});
  const errors = { name: 'errors', type: 'prometheus', url: `${service.url}/\${{ cell.id }}`, query: 'errors', max: 1 };
  const waves = [
    {
      name: 'eu-and-us',
      cells: { region: ['eu', 'us'] },
      lanes: 'region',
      size: [1],
      bake: { time: '0s', blindLimit: '1s' },
    },
    { name: 'staging' },
  ];
  service.define({ cells: CELLS, checks: [service.health, { ...errors, cells: { region: 'eu' } }], waves });
  service.answer = ({ route }) => (route === 'health' ? undefined : { status: 503, body: 'down' });
  await world.until(await world.deploy(service, 'v2'), 'halted');
  expect(service.changes()).toEqual(['deploy us-a v2', 'deploy us-b v2']);
});

test.concurrent('a failure in one lane rolls every lane back', async () => {
  const service = await regional({ bake: '1h' });
  const id = await world.deploy(service, 'v2');
  await world.until(id, (status) => isBaking('prod-eu-1')(status) && isBaking('prod-us-1')(status));
  await expect(world.bakewave.skipBake(id)).rejects.toThrow('prod-eu-1, prod-us-1 are baking; name one with --wave');
  await world.bakewave.skipBake(id, { wave: 'prod-us-1' });
  await world.until(id, isBaking('prod-us-2'));

  service.sickWhen(({ cell, version }) => cell === 'eu-a' && version === 'v2');
  expect((await world.until(id, 'rolled-back')).wave).toBe('prod-eu-1');
  expect(service.fleet()).toEqual(allOn('v1'));
  expect(service.changes().filter((change) => change.startsWith('migrate'))).toHaveLength(1);
});

test.concurrent('`maxShare` has the lanes alternate, for two overlapping releases', async () => {
  const service = await regional({ maxShare: '20%' }, { overlap: true });
  service.mark('hang', 'deploy', 'eu-b');
  service.mark('hang', 'deploy', 'us-b');
  const first = await world.deploy(service, 'v2');
  await eventually(() => service.changes().some((change) => change.endsWith('-b v2')));
  const second = await world.deploy(service, 'v3');
  await world.until(second, ({ state, wave }) => state === 'queued' && wave?.startsWith('prod'));
  for (const cell of ['eu-b', 'us-b']) service.mark('hang', 'deploy', cell)();

  for (const id of [first, second]) {
    const { waves } = await world.until(id, 'succeeded');
    const inOrder = waves.toSorted((a, b) => Date.parse(a.startedAt) - Date.parse(b.startedAt));
    expect(inOrder.slice(1).filter(({ startedAt }, index) => startedAt < inOrder[index].endedAt)).toEqual([]);
  }
  expect(service.fleet()).toEqual(allOn('v3'));
});

test.concurrent('a rollback does not wait for a migration to stop', async () => {
  const service = await regional();
  writeFileSync(join(service.dir, 'migrating'), '');
  const id = await world.deploy(service, 'v2');
  await world.until(id, ({ reason }) => reason === 'prod: running the before hook');
  await eventually(() => service.changes().includes('migrate prod v2'));
  await world.bakewave.abort(id);
  await eventually(() => service.runs('staging') === 'v1');
  rmSync(join(service.dir, 'migrating'));
  await world.until(id, 'aborted');
  expect(service.changes()).toEqual(['deploy staging v2', 'migrate prod v2', 'rollback staging v1']);
});
