import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { RawValue } from '@temporalio/common';
import { allOn, CELLS, waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { isBaking, startWorld, waveOf } from '../support/world.js';

// Rollouts here continue as new every few steps, and nobody has registered the search attributes.
let world;
beforeAll(async () => {
  world = await startWorld({ env: { BAKEWAVE_HISTORY_LIMIT: '60' }, temporal: { searchAttributes: false } });
});
afterAll(() => world.close());

const GATED = { waves: waves({ canary: { approval: true } }) };
const signal = (id, name, ...input) => world.client.workflow.getHandle(id).signal(name, ...input);
const refusal = (message) => ({ code: 'refused', message: expect.stringMatching(message) });
const isoDay = (days) => new Date(Date.now() + days * 86_400_000).toISOString().slice(0, 10);
const CLOSED = { blackouts: [{ from: isoDay(-1), to: isoDay(2), timezone: 'UTC' }] };

async function awaitingApproval(overrides = GATED) {
  const service = await world.service(overrides);
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  return { service, id };
}

describe('an approval', () => {
  test.concurrent('holds its wave, and is recorded with who, when and why', async () => {
    const { service, id } = await awaitingApproval();
    expect(service.changes()).toEqual(['deploy staging v2']);
    expect((await world.cli('approve', service.name, '--reason', 'staging looks fine')).code).toBe(0);

    expect((await world.until(id, 'succeeded')).audit).toMatchObject([
      { action: 'deploy', by: 'tester' },
      { action: 'approve', by: 'tester', reason: 'staging looks fine', wave: 'canary', at: expect.any(String) },
    ]);
  });

  test.concurrent('that comes early, twice, or for another wave opens no other gate', async () => {
    const service = await world.service({ waves: waves({ canary: { approval: true }, prod: { approval: true } }) });
    const releases = [service.mark('hang', 'deploy', 'staging'), service.mark('hang', 'deploy', 'a')];
    const id = await world.deploy(service, 'v2');
    await signal(id, 'approve');
    releases[0]();
    await world.until(id, 'awaiting-approval');
    await expect(world.bakewave.approve(id, { wave: 'prod' })).rejects.toMatchObject(refusal(/canary is waiting/));
    await signal(id, 'approve');
    await signal(id, 'approve');
    releases[1]();

    const status = await world.until(id, ({ state, wave }) => state === 'awaiting-approval' && wave === 'prod');
    expect(status.audit.slice(1).map(({ refused }) => refused === undefined)).toEqual([false, false, true, false]);
    expect(service.runs('b')).toBe('v1');
  });

  test.concurrent('that expires rolls back, frees the queue, and does not condemn the build', async () => {
    const service = await world.service({ waves: waves({ canary: { approval: { expires: '500ms' } } }) });
    const status = await world.ship(service, 'v2');
    expect(status).toMatchObject({
      state: 'aborted',
      reason: expect.stringMatching(/nobody approved canary within 500ms/),
    });
    expect(service.fleet()).toEqual(allOn('v1'));

    service.define();
    expect((await world.ship(service, 'v2')).state).toBe('succeeded');
  });
});

describe('a pause', () => {
  test.concurrent('lets the deploy in flight finish, and starts no other', async () => {
    const service = await world.service({ waves: [{ name: 'all', cells: CELLS.map(({ id }) => id) }] });
    const release = service.mark('hang', 'deploy', 'staging');
    const id = await world.deploy(service, 'v2');
    await eventually(() => service.changes().length === 1);
    await world.bakewave.pause(id);
    release();
    await world.until(id, ({ checks }) => checks.length > 0);
    const polls = service.polls('staging');
    await eventually(() => service.polls('staging') > polls + 5);
    expect(service.changes()).toHaveLength(1);

    await world.bakewave.resume(id);
    await world.until(id, 'succeeded');
  });

  test.concurrent('outlasts blindLimit and an expiry, and keeps the bake time earned', async () => {
    const service = await world.service({
      waves: waves({ staging: { bake: { time: '1h', blindLimit: '10s' } }, canary: { approval: { expires: '1h' } } }),
    });
    const id = await world.deploy(service, 'v2');
    const {
      waves: [earned],
    } = await world.until(id, (status) => waveOf(status, 'staging').bakedMs > 0);
    await world.bakewave.pause(id, { reason: 'lunch' });
    const reported = async () => waveOf(await world.client.workflow.getHandle(id).query('status'), 'staging').bakedMs;
    const kept = await eventually(async () => (await reported()) || undefined);
    const polls = service.polls('staging');
    await eventually(() => service.polls('staging') > polls + 15);

    expect(await world.bakewave.status(id)).toMatchObject({ state: 'paused', reason: 'paused by tester: lunch' });
    expect(waveOf(await world.bakewave.status(id), 'staging').bakedMs).toBe(kept);
    expect(kept).toBeGreaterThanOrEqual(earned.bakedMs);
    await world.bakewave.resume(id);
    await world.until(id, (status) => waveOf(status, 'staging').bakedMs > kept);
    await world.bakewave.abort(id);
  });

  test.concurrent('stops the clock of an approval that would expire', async () => {
    const service = await world.service({ waves: waves({ staging: { approval: { expires: '6s' } } }) });
    const id = await world.deploy(service, 'v2');
    await signal(id, 'pause');
    const pausedAt = Date.now();
    await eventually(() => Date.now() > pausedAt + 6500);
    expect((await world.bakewave.status(id)).state).toBe('paused');

    await world.bakewave.approve(id);
    await world.bakewave.resume(id);
    await world.until(id, 'succeeded');
  });

  test.concurrent('does not stop a failure from rolling back', async () => {
    const { service, id } = await awaitingApproval();
    await world.bakewave.pause(id);
    service.sickWhen(({ cell }) => cell === 'staging');

    await world.until(id, 'rolled-back');
  });
});

describe('abort', () => {
  test.concurrent.each([
    ['paused', GATED, (id) => world.until(id, 'awaiting-approval').then(() => signal(id, 'pause'))],
    ['awaiting-approval', GATED, () => undefined],
    ['blocked', { waves: waves({ canary: CLOSED }) }, () => undefined],
  ])('acts while %s, as a signal with no input', async (state, overrides, bringAbout) => {
    const service = await world.service(overrides);
    const id = await world.deploy(service, 'v2');
    await bringAbout(id);
    await world.until(id, state);
    await signal(id, 'abort');

    const status = await world.until(id, 'aborted');
    expect(status.audit.at(-1)).toMatchObject({ action: 'abort', by: 'someone-in-the-ui', reason: null });
    expect(service.fleet()).toEqual(allOn('v1'));
  });

  test.concurrent('with --no-rollback leaves the cells, and names them', async () => {
    const { service, id } = await awaitingApproval();
    await world.cli('abort', id, '--no-rollback');

    expect((await world.until(id, 'aborted')).reason).toMatch(/left on v2: staging$/);
    expect(service.runs('staging')).toBe('v2');
  });

  test.concurrent('is what cancelling the workflow means, with a rollback', async () => {
    const { service, id } = await awaitingApproval();
    await world.client.workflow.getHandle(id).cancel();

    expect((await world.until(id, 'aborted')).audit.at(-1)).toMatchObject({ action: 'abort', by: 'someone-in-the-ui' });
    expect(service.fleet()).toEqual(allOn('v1'));
  });
});

describe('a command', () => {
  test.concurrent('skip-bake ends the bake in progress, on the record', async () => {
    const service = await world.service({ waves: waves({ canary: { bake: '1h' } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('canary'));
    await world.cli('skip-bake', id, '--reason', 'hotfix');

    expect((await world.until(id, 'succeeded')).audit[1]).toMatchObject({ action: 'skip-bake', wave: 'canary' });
  });

  test.concurrent('that cannot apply changes nothing, says why, and exits with 2', async () => {
    const { id } = await awaitingApproval();
    const { code, stderr } = await world.cli('resume', id);

    expect([code, stderr]).toEqual([2, expect.stringContaining('neither paused nor halted')]);
    await expect(world.bakewave.skipBake(id)).rejects.toMatchObject(refusal(/no wave is baking/));
    expect((await world.bakewave.status(id)).state).toBe('awaiting-approval');
  });

  test.concurrent('typed badly in the UI never wedges the rollout', async () => {
    const { service, id } = await awaitingApproval();
    const raw = (encoding, data) =>
      RawValue.fromPayload({ metadata: { encoding: Buffer.from(encoding) }, data: Buffer.from(data) });
    for (const input of [{ rollback: 'no' }, { wave: 7 }, { rolback: false }]) await signal(id, 'abort', input);
    for (const input of [null, 42, ['x'], raw('json/plain', '{oops'), raw('json/protobuf', '{}')])
      await signal(id, 'resume', input);
    await signal(id, 'no-such-signal', raw('json/plain', '{oops'));
    await signal(`pipeline:${service.name}`, 'freeze', { until: 'soon' });
    await signal(id, 'approve', 'plain words are the reason');

    const { audit } = await world.until(id, 'succeeded');
    expect(audit.filter(({ refused }) => refused)).toHaveLength(8);
    expect(audit.at(-1)).toMatchObject({ action: 'approve', reason: 'plain words are the reason' });
  });

  test.concurrent('takes effect even as the rollout continues as new', async () => {
    const { id } = await awaitingApproval();
    const handle = world.client.workflow.getHandle(id);
    const runs = new Set();
    for (let round = 0; round < 12; round++) {
      await world.bakewave.pause(id);
      await signal(id, 'resume');
      runs.add((await handle.describe()).runId);
    }
    // A run stays open while it looks up a signal's sender, so a steady stream of signals can put off the next run.
    await eventually(async () => runs.add((await handle.describe()).runId).size > 1);

    const { audit } = await world.until(id, ({ audit }) => audit.length === 25);
    expect(audit.filter(({ refused }) => refused)).toEqual([]);
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
  });

  test.concurrent('can be the Start button of the UI', async () => {
    const service = await world.service();
    const start = (workflowId, input) =>
      world.client.workflow.start('rollout', { workflowId, taskQueue: 'bakewave', args: [input] });
    await start('by-hand', { pipeline: service.name, artifact: 'v2' });
    const mistyped = await start('mistyped', { pipeline: service.name, artifact: 1.1 });

    await expect(mistyped.result()).rejects.toMatchObject({
      cause: { message: expect.stringMatching(/text in quotes/) },
    });
    expect((await world.until('by-hand', 'succeeded')).audit).toMatchObject([{ by: 'someone-in-the-ui' }]);
  });
});

describe('windows and freezes', () => {
  test.concurrent("a window in each cell's own time zone lets in the cells where it is open", async () => {
    const hour = (offset) => `${String((new Date().getUTCHours() + offset + 24) % 24).padStart(2, '0')}:00`;
    const service = await world.service({
      cells: [
        { id: 'far', timezone: 'Etc/GMT-12' },
        { id: 'near', timezone: 'UTC' },
      ],
      waves: [{ name: 'all', cells: ['far', 'near'] }],
      windows: [{ from: hour(-1), to: hour(2), timezone: 'cell' }],
    });
    const id = await world.deploy(service, 'v2');
    const { reason } = await world.until(id, ({ state }) => state === 'blocked' && service.runs('near') === 'v2');
    expect(reason).toMatch(/all is outside its deploy window, which opens .* UTC/);

    service.sickWhen(({ cell }) => cell === 'near');
    await world.until(id, 'rolled-back');
    expect(service.changes()).toEqual(['deploy near v2', 'rollback near v1']);
  });

  test.concurrent('a freeze holds the rollout in progress until it is lifted', async () => {
    const { service, id } = await awaitingApproval();
    expect((await world.cli('freeze', service.name, '--reason', 'sale')).code).toBe(0);
    await world.bakewave.approve(id);
    expect((await world.until(id, 'blocked')).reason).toBe(
      `${service.name} is frozen by tester: sale; \`bakewave unfreeze ${service.name}\` lifts that`,
    );
    expect(service.runs('a')).toBe('v1');

    await signal(`pipeline:${service.name}`, 'unfreeze');
    await world.until(id, 'succeeded');
  });

  test.concurrent('a freeze ends by itself at its time', async () => {
    const service = await world.service();
    // On a slow machine, the time may pass before the command arrives.
    const until = await eventually(async () => {
      const soon = new Date(Date.now() + 8000);
      await world.bakewave.freeze(service.name, { until: soon });
      return soon;
    });
    const id = await world.deploy(service, 'v2');

    const status = await world.until(id, 'succeeded');
    expect(Date.parse(status.waves[0].startedAt)).toBeGreaterThanOrEqual(until.getTime());
  });

  test.concurrent('neither holds a rollback', async () => {
    const service = await world.service();
    await world.ship(service, 'v2');
    service.define(CLOSED);
    await world.bakewave.freeze(service.name);
    service.sickWhen(() => true);

    const { code, json } = await world.cli('rollback', service.name, '--json');
    expect([code, json.reason]).toEqual([0, expect.stringContaining('still sick: staging, a, b, c')]);
    expect(service.fleet()).toEqual(allOn('v1'));
  });
});
