import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

const ONE_CELL = { cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
let world;

const isKnown = () => world.client.workflow.count('BakewaveState = "none"').then(Boolean, () => false);
const stateOf = async (id) => (await world.client.workflow.getHandle(id).describe()).searchAttributes.BakewaveState;

async function remove() {
  const request = { namespace: 'default', searchAttributes: ['BakewaveState'] };
  await world.client.connection.operatorService.removeSearchAttributes(request);
  await eventually(async () => !(await isKnown()));
}

beforeAll(async () => {
  world = await startWorld();
});
beforeEach(async () => {
  await world.bakewave.registerSearchAttributes();
  await eventually(isKnown);
});
afterAll(() => world.close());

test('new rollouts go on when an attribute is removed under a worker that has used it', async () => {
  const service = await world.service(ONE_CELL);
  expect(await stateOf((await world.ship(service, 'v2')).id)).toEqual(['succeeded']);
  await remove();
  expect((await world.ship(service, 'v3')).state).toBe('succeeded');
});

test('a rollout that was under way when an attribute was removed goes on after `setup`', async () => {
  const service = await world.service({ ...ONE_CELL, waves: [{ name: 'all', approval: true }] });
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  await remove();
  const handle = world.client.workflow.getHandle(id);
  await handle.signal('approve');
  await eventually(async () =>
    (await handle.fetchHistory()).events.some(({ workflowTaskFailedEventAttributes: failed }) =>
      failed?.failure?.message.includes('BakewaveState'),
    ),
  );
  expect(await world.cli('setup')).toMatchObject({ code: 0 });
  await world.until(id, 'succeeded');
  expect(service.runs('a')).toBe('v2');
});
