import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, expect, test } from '@jest/globals';
import { waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

/** Half of the time for which a dead worker's queries and tasks wait for it, so that the query is handed on first. */
const HEAD_START_MS = 1500;

let world;
beforeEach(async () => (world = await startWorld()));
afterEach(() => world.close());

/** A rollout that awaits approval, whose worker is dead, and which the only other worker has never seen. */
async function orphan() {
  const service = await world.service({ waves: waves({ prod: { approval: true } }) });
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  const rollout = world.client.workflow.getHandle(id);
  await eventually(async () =>
    Boolean((await rollout.fetchHistory()).events.at(-1).workflowTaskCompletedEventAttributes),
  );
  await world.startWorker();
  await world.workers[0].stop();
  return rollout;
}

test('a rollout whose last task gave no command answers at the first asking', async () => {
  const rollout = await orphan();

  expect(await rollout.query('status')).toMatchObject({ state: 'awaiting-approval' });
});

test('a query that is overtaken by a signal is answered, and the signal gets a task of its own', async () => {
  const rollout = await orphan();
  const asked = world.bakewave.status(rollout.workflowId);
  await sleep(HEAD_START_MS);
  await rollout.signal('pause');
  expect((await asked).id).toBe(rollout.workflowId);

  // A step that is taken for a replay tells neither the log nor the watch.
  await eventually(() => world.workers[1].log().includes('"message":"paused'), 30_000);
  await world.bakewave.resume(rollout.workflowId);
  const { events } = await rollout.fetchHistory();
  expect(events.filter((event) => event.workflowTaskFailedEventAttributes)).toEqual([]);
});

test('a rollout that was terminated before any task took its last signal still answers', async () => {
  const rollout = await orphan();
  await rollout.signal('pause');
  await rollout.terminate();

  expect(await rollout.query('status')).toMatchObject({ id: rollout.workflowId });
});
