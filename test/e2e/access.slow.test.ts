import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { START_SIGNAL } from '../../core/access/sender.js';
import { decodePayloads } from '../../temporal/history.js';
import { BOARD_URL, newKey, withAccess } from '../support/access.js';
import { allOn, waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { startWorld, waveOf } from '../support/world.js';

const TWO = [
  { id: 'staging', stage: 'staging' },
  { id: 'a', stage: 'prod' },
];
const gated = (approval, more = {}) => ({
  cells: TWO,
  bake: { time: '0s', interval: '1s' },
  waves: [
    { name: 'staging', cells: { stage: 'staging' } },
    { name: 'prod', cells: { stage: 'prod' }, approval },
  ],
  ...more,
});

let world, access, early, rotated, oldKey;

// Two rollouts are in flight as the worker gets `--access`, and later a new key.
beforeAll(async () => {
  world = await startWorld();
  access = await withAccess(world);
  const service = await world.service(gated(true));
  early = { service, id: await world.deploy(service, 'v2') };
  await world.until(early.id, 'awaiting-approval');
  // Only a worker without `--access` would take this unsigned, so the next worker's replay has to know which one did.
  await world.bakewave.pause(early.id);
  await world.bakewave.resume(early.id);
  await world.workers[0].stop('SIGTERM');

  oldKey = newKey();
  const before = await access.startWorker([oldKey]);
  const deployer = access.actAs(access.person('author', 'deployer'), [oldKey]);
  const other = await world.service(gated(true));
  rotated = { service: other, id: (await deployer.deploy({ pipeline: other.name, artifact: 'v2' })).id };
  await world.until(rotated.id, 'awaiting-approval');
  await access.actAs(access.person('second', 'operator'), [oldKey]).pause(early.id);
  await before.stop('SIGTERM');
  await access.startWorker([access.key, oldKey], { BAKEWAVE_HISTORY_LIMIT: '60' });
}, 240_000);

afterAll(async () => {
  await access?.close();
  await world?.close();
});

async function waiting(approval = true, more = {}) {
  const service = await world.service(gated(approval, more));
  const { id } = await access.as('author', 'deployer').deploy({ pipeline: service.name, artifact: 'v2' });
  return {
    service,
    id,
    status: await world.until(id, 'awaiting-approval'),
    handle: world.client.workflow.getHandle(id),
  };
}

async function refusalOf(handle) {
  return (await handle.result().catch((error) => error)).cause.message;
}

describe('rollouts in flight', () => {
  test.concurrent('one from before --access takes only signed commands, and still rolls back', async () => {
    const { id, service } = early;
    await expect(world.bakewave.resume(id)).rejects.toThrow('resume is not signed');
    service.define(gated(true, { target: { ...service.target, env: { EDITED: 'since' } } }));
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

  test.concurrent('one from before a new key goes on with its own snapshot', async () => {
    const { id, service } = rotated;
    service.define(gated(true, { target: { ...service.target, deploy: 'exit 9' } }));
    await access.as('second', 'operator').approve(id);
    await world.until(id, 'succeeded');
    expect(service.fleet()).toEqual({ staging: 'v2', a: 'v2' });
  });
});

describe('approvals', () => {
  test.concurrent('need different members of the group, and never the author of the merge', async () => {
    const service = await world.service((own) =>
      gated({ by: ['payments'], count: 2 }, { hooks: { beforeRollout: `env > '${own.dir}/env'` } }),
    );
    const { id } = await access.asJob('Author-Dev').deploy({ pipeline: service.name, artifact: 'v2' });
    await world.until(id, 'awaiting-approval');
    const approve = (name, ...groups) => access.as(name, 'operator', ...groups).approve(id);
    await expect(approve('author', 'payments')).rejects.toThrow('started this release, and so cannot approve it');
    await expect(approve('outsider')).rejects.toThrow('not in a group that may approve it');
    await approve('first', 'payments');
    await expect(approve('first', 'payments')).rejects.toThrow('has approved it already');

    const status = await world.bakewave.status(id);
    expect(status.reason).toContain('approved by first@example.com, and it still needs 1 approval by payments');
    expect(waveOf(status, 'prod').approval).toEqual({
      approvedBy: ['first@example.com'],
      needs: [{ by: ['payments'], count: 1 }],
      deployers: ['author@example.com'],
    });
    await approve('second', 'payments');
    await world.until(id, 'succeeded');

    const { entries } = await world.bakewave.audit({ pipeline: service.name });
    expect(
      entries.filter(({ by, refused }) => by && !refused).map((row) => [row.action, row.by, row.verified]),
    ).toEqual([
      ['deploy', 'author@example.com', true],
      ['approve', 'first@example.com', true],
      ['approve', 'second@example.com', true],
    ]);
    expect(entries.filter(({ refused }) => refused)).toHaveLength(3);
    const seen = readFileSync(join(service.dir, 'env'), 'utf8') + world.workers.map(({ log }) => log()).join();
    expect(seen).toContain('BAKEWAVE_ARTIFACT=v2');
    expect(seen).not.toContain(access.key);
  });

  test.concurrent('a bootstrap signs for its rollouts', async () => {
    const cells = [{ id: 'old', stage: 'prod' }];
    const plan = { bake: { time: '0s' }, waves: [{ name: 'prod', cells: { stage: 'prod' } }] };
    const service = await world.service({ ...plan, cells });
    const operator = access.as('second', 'operator');
    await world.until((await operator.deploy({ pipeline: service.name, artifact: 'v2' })).id, 'succeeded');
    service.define({ ...plan, cells: [...cells, { id: 'fresh', stage: 'prod' }] });
    service.put('fresh', 'v1');
    const { id } = await operator.bootstrap('fresh');
    const { pipelines } = await world.client.workflow.getHandle(id).result();
    const { audit } = await world.bakewave.status(pipelines[0].rollout);
    expect(audit[0]).toMatchObject({ action: 'bootstrap', by: 'second@example.com', verified: true });
    expect(service.runs('fresh')).toBe('v2');
  });
});

describe('signatures', () => {
  test.concurrent('fit one command to one rollout, once', async () => {
    const { id, handle, status } = await waiting();
    const input = { wave: 'prod' };
    const message = { workflowId: id, instance: status.startedAt, name: 'approve', input };
    const person = access.person('second', 'operator');
    const send = async (name, ...args) => (await handle.executeUpdate(name, { args })).message;
    const signed = (changes, now) => access.signer.signMessage({ ...message, ...changes }, person, now);

    const good = await signed();
    expect(await send('approve', input)).toContain(`use the board at ${BOARD_URL}`);
    for (const args of [
      ['approve', { wave: 'prod', reason: 'added' }, good],
      ['approve', input, { ...good, person: access.person('third', 'operator') }],
      ['skip-bake', input, good],
      ['approve', input, await signed({ instance: '2020-01-01T00:00:00.000Z' })],
      ['approve', input, await signed({ workflowId: 'another' })],
    ])
      expect(await send(...args)).toContain('the signature does not match');
    expect(await send('approve', input, await signed({}, 0))).toContain('the signature expired');

    const resume = await signed({ name: 'resume', input: {} });
    await send('pause', {});
    expect(await send('resume', {}, resume)).toBe('resumed');
    await send('pause', {});
    expect(await send('resume', {}, resume)).toContain('has been used before');
    const { state, audit } = await world.bakewave.status(id);
    expect(state).toBe('paused');
    expect(audit.filter(({ refused, verified }) => refused && !verified)).toHaveLength(8);
  });

  test.concurrent('of a start do not fit a later run with the same id', async () => {
    const { id, service, handle } = await waiting();
    const { firstRunId } = (await handle.describe()).raw.workflowExecutionInfo;
    const { events } = await world.client.workflow.getHandle(id, firstRunId).fetchHistory();
    const args = await decodePayloads(events[0].workflowExecutionStartedEventAttributes.input.payloads);
    const signal = events.map((event) => event.workflowExecutionSignaledEventAttributes).find(Boolean);
    await access.as('author', 'deployer').abort(id);
    expect((await world.until(id, 'aborted')).audit.at(-1)).toMatchObject({ action: 'abort', verified: true });
    await handle.result().catch(() => undefined);

    const signalArgs = await decodePayloads(signal.input.payloads);
    const options = { workflowId: id, taskQueue: 'bakewave', args, signal: START_SIGNAL, signalArgs };
    expect(await refusalOf(await world.client.workflow.signalWithStart('rollout', options))).toContain(
      'does not match',
    );
    const { entries } = await world.bakewave.audit({ pipeline: service.name });
    expect(entries.at(-1)).toMatchObject({ action: 'deploy', verified: false, refused: expect.any(String) });
  });
});

test.concurrent('a failing build rolls back with nobody signed in', async () => {
  const service = await world.service({ waves: waves({ canary: { bake: '10m' } }) });
  service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
  const { id } = await access.as('author', 'deployer').deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'rolled-back');
  expect(service.fleet()).toEqual(allOn('v1'));
});

test.concurrent('a terminated rollout is restored, and its sender is not verified', async () => {
  const { id, service, handle } = await waiting();
  await handle.terminate('the big button');
  await eventually(() => service.runs('staging') === 'v1');
  expect((await world.until(id, 'aborted')).audit.at(-1).verified).not.toBe(true);
  expect(service.runs('a')).toBe('v1');
});
