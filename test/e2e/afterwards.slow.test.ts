import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { ROUTING_KEY, startPagerDuty } from '../drivers/pagerduty/events-api.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

const TWO_CELLS = {
  cells: [{ id: 'a' }, { id: 'b' }],
  waves: [
    { name: 'canary', cells: ['a'] },
    { name: 'rest', cells: ['b'] },
  ],
};
const GATED = { waves: [TWO_CELLS.waves[0], { ...TWO_CELLS.waves[1], approval: true }] };
const UNDOING = { time: '1h', onFailure: 'rollback' };

let world;
const servers = [];
beforeAll(async () => {
  world = await startWorld({ env: { BAKEWAVE_HISTORY_LIMIT: '60' } });
});
afterAll(() => Promise.all([world.close(), ...servers.map((server) => server.close())]));

/** A service of two cells that tells PagerDuty and a webhook. `define` writes its file again, with more keys. */
async function open(keys) {
  const [pagerDuty, webhook] = [await startPagerDuty(), await serve(() => ({}))];
  servers.push(pagerDuty, webhook);
  const notify = [
    { type: 'pagerduty', url: pagerDuty.url, routingKey: ROUTING_KEY },
    {
      type: 'webhook',
      url: webhook.url,
      secret: 'signing-key',
      on: ['failed-late', 'watch-blind', 'rollback-failed', 'approved'],
    },
  ];
  const service = await world.service({ ...TWO_CELLS, notify, ...keys });
  return {
    service,
    define: (more) => service.define({ ...TWO_CELLS, notify, ...keys, ...more }),
    breaks: (sick, build) => service.sickWhen(({ cell, version }) => cell === sick && version === build),
    notices: () => webhook.requests.map(({ body }) => JSON.parse(body)),
    incidents: (...open) =>
      eventually(() => (expect(pagerDuty.incidents.map(({ isOpen }) => isOpen)).toEqual(open), true)),
  };
}

function afterwards(id, state) {
  return eventually(async () => {
    const status = await world.bakewave.status(id);
    expect(status.afterwards).toMatchObject({ state });
    return status.afterwards;
  });
}

async function watchOf(id) {
  const { raw } = await world.client.workflow.getHandle(id).describe();
  return `afterwards:${raw.workflowExecutionInfo.firstRunId}`;
}

test.concurrent(
  'a watch that finds nothing ends healthy, and one that cannot read its checks is blind until it can',
  async () => {
    const { service, define, notices, incidents } = await open({ watchAfter: '1s' });
    const first = await world.ship(service, 'v2');
    expect((await afterwards(first.id, 'healthy')).reason).toBe(
      'no check failed on a, b in the 1s after the last wave',
    );

    define({ watchAfter: '1h', bake: { time: '0s', interval: '200ms', blindLimit: '2s' } });
    const { id } = await world.ship(service, 'v3');
    service.answer = () => ({ json: {} });
    await afterwards(id, 'blind');
    expect(await eventually(() => notices()[0])).toMatchObject({ event: 'watch-blind', rollout: id });
    await incidents();
    service.answer = () => undefined;
    await afterwards(id, 'watching');
  },
);

test.concurrent('a late failure pages, holds the next release, and is resolved by the fix', async () => {
  const { service, breaks, notices, incidents } = await open({ watchAfter: '1h', afterRollback: 'approval' });
  const { id, state } = await world.ship(service, 'v2');
  expect([state, (await afterwards(id, 'watching')).until]).toEqual(['succeeded', expect.any(String)]);

  breaks('b', 'v2');
  await incidents(true);
  const { reason, cells } = await afterwards(id, 'failed');
  expect([reason, cells]).toEqual([expect.stringMatching(/^b: check "health"/), ['b']]);
  expect(await eventually(() => notices()[0])).toMatchObject({
    event: 'failed-late',
    rollout: id,
    by: 'tester',
    // The notice does not wait long to name the other tests' changes to a cell of this name.
    reason: expect.stringContaining(reason.split('; other changes to ')[0]),
  });
  expect(service.fleet()).toEqual({ a: 'v2', b: 'v2' });
  expect((await world.cli('status', id)).stdout).toContain(`bakewave rollback ${service.name} --undo v2`);

  const fix = await world.deploy(service, 'v3', { ignoreEntry: true });
  expect((await world.until(fix, 'awaiting-approval')).reason).toContain(`${id} (v2) failed`);
  await world.bakewave.approve(fix);
  await world.until(fix, 'succeeded');
  await incidents(false);
  expect(await eventually(() => notices()[1])).toMatchObject({ event: 'approved', approvedBy: ['tester'] });

  const pipeline = service.name;
  const resolved = { state: 'failed', resolvedBy: fix };
  const listed = async () => (await world.bakewave.list({ pipeline })).find((each) => each.id === id)?.afterwards;
  expect(await eventually(listed)).toMatchObject(resolved);
  const { changes } = await world.bakewave.history(pipeline);
  expect(changes.map((change) => change.afterwards)).toMatchObject([{ state: 'watching' }, resolved]);
  const actions = (await world.cli('audit', pipeline, '--json')).json.entries.map(({ action }) => action);
  expect(actions).toEqual(expect.arrayContaining(['failed-late', 'late-failure-resolved']));
  expect((await world.bakewave.stats({ pipeline })).pipelines[0]).toMatchObject({
    lateFailures: 1,
    changeFailRate: 0.5,
  });
  expect((await world.bakewave.report(id)).html).toContain('After the last wave: failed');
});

test.concurrent("a newer release's fault is not blamed on the watched build, whose watch then goes on", async () => {
  const { service, define, breaks, notices, incidents } = await open({ watchAfter: UNDOING });
  const { id } = await world.ship(service, 'v2');
  // The newer release is slow to fail, so the older watch meets the fault first.
  define({ checks: [{ ...service.health, failures: 8 }] });
  breaks('a', 'v3');
  expect((await world.ship(service, 'v3')).state).toBe('rolled-back');
  await afterwards(id, 'watching');

  define();
  await world.ship(service, 'v4');
  await afterwards(id, 'replaced');
  const undo = await world.bakewave.rollback(service.name);
  await world.until(undo.id, 'succeeded');
  await afterwards(id, 'watching');
  expect(notices()).toEqual([]);

  await world.bakewave.freeze(service.name);
  breaks('a', 'v2');
  await incidents(false);
  expect(service.fleet()).toEqual({ a: 'v1', b: 'v1' });
  const { state, undoneBy, afterwards: late } = await world.bakewave.status(id);
  expect([state, late.rollback, late.resolvedBy]).toEqual(['rolled-back', undoneBy, undoneBy]);
  await expect(world.deploy(service, 'v2')).rejects.toThrow(/was rolled back/);
});

test.concurrent('the rollback does not wait for a newer release, and leaves it its cells', async () => {
  const { service, define, breaks, incidents } = await open({ watchAfter: UNDOING });
  await world.ship(service, 'v2');
  define(GATED);
  const newer = await world.deploy(service, 'v3');
  await world.until(newer, 'awaiting-approval');

  breaks('b', 'v2');
  await incidents(false);
  expect(service.fleet()).toEqual({ a: 'v3', b: 'v1' });
  await world.bakewave.abort(newer);
  await world.until(newer, 'aborted');
  expect(service.fleet()).toEqual({ a: 'v1', b: 'v1' });
});

test.concurrent('the watch outlives a Terminate and a Reset, and spares a build that cannot be undone', async () => {
  const { service, breaks, incidents } = await open({ watchAfter: UNDOING });
  const { id } = await world.ship(service, 'v2', { onFailure: 'halt' });
  const handle = world.client.workflow.getHandle(await watchOf(id));
  const isWatching = (after) =>
    eventually(async () => (await handle.describe()).runId !== after && handle.query('brief'));
  await isWatching();
  let { runId } = await handle.describe();
  await world.reset(handle.workflowId, 0);
  await isWatching(runId);
  ({ runId } = await handle.describe());
  await handle.terminate();
  await isWatching(runId);

  breaks('a', 'v2');
  await incidents(true);
  expect((await afterwards(id, 'failed')).reason).toMatch(/it was not rolled back: .*cannot be undone/);
  expect(service.fleet()).toEqual({ a: 'v2', b: 'v2' });
});

test.concurrent('one incident follows a rollout from its halt to its failed rollback, until a repair', async () => {
  const { service, breaks, notices, incidents } = await open({ onFailure: 'halt' });
  breaks('a', 'v2');
  const lift = service.mark('fail', 'rollback', 'a');
  const id = await world.deploy(service, 'v2');
  await incidents(true);
  await world.bakewave.abort(id);
  await eventually(() => notices().find(({ event }) => event === 'rollback-failed'));
  await incidents(true);

  lift();
  await world.ship(service, 'v3', { ignoreEntry: true });
  await incidents(false);
});

test.concurrent('nobody but a rollout can start a watch or its rollback', async () => {
  const start = (type, workflowId, input) =>
    world.client.workflow
      .execute(type, { workflowId, taskQueue: 'bakewave', args: [input] })
      .catch(({ cause }) => cause.message);
  expect(await start('afterwards', 'afterwards:mine', { first: { watch: {} }, isNew: true })).toMatch(/only a rollout/);
  expect(await start('rollout', 'mine', { pipeline: 'any', kind: 'rollback', lateFailure: 'mine' })).toMatch(
    /only bakewave/,
  );
});
