import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { allOn, waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { cellsOf, isBaking, startWorld } from '../support/world.js';

let world;
beforeAll(async () => (world = await startWorld()));
afterAll(() => world.close());

const reason = 'incident 7';
const refusal = (message) => ({ code: 'refused', message: expect.stringMatching(message) });
const QUICK = { bake: '0s', waves: [{ name: 'all', cells: ['staging', 'a', 'b', 'c'], parallel: 4 }] };
const HOTFIX = { hotfix: { bake: '200ms', approval: false } };
const SLOW = { waves: waves({ canary: { bake: '12h' }, prod: { approval: true } }) };
const BLACKOUT = { blackouts: [{ from: '2020-01-01', to: '2999-01-01', timezone: 'UTC' }] };

async function behind(service) {
  return (await world.bakewave.cells(service.name)).cells.flatMap((cell) => (cell.behind ? cell.id : []));
}

async function baking(service, artifact) {
  const id = await world.deploy(service, artifact);
  await world.until(id, isBaking('canary'));
  return id;
}

describe.each([
  ['one at a time', {}],
  ['with overlap', { overlap: true }],
])('%s', (_title, keys) => {
  test.concurrent('a hotfix goes past a bake, a freeze, an approval and a sick cell, and names each', async () => {
    const service = await world.service({ ...keys, ...HOTFIX, ...SLOW });
    const older = await baking(service, 'v2');
    await world.bakewave.freeze(service.name);
    service.sickWhen(({ cell, version }) => cell === 'c' && version === 'v1');
    const request = { pipeline: service.name, artifact: 'v3', hotfix: true, reason };
    const preview = await world.bakewave.dryRun(request);
    expect([preview.stops, preview.moves.map(({ from }) => from)]).toEqual([[older], ['v2', 'v2', 'v1', 'v1']]);

    const hotfix = await world.ship(service, 'v3', request);
    expect([hotfix.state, service.fleet()]).toEqual(['succeeded', allOn('v3')]);
    expect(preview.gates).toHaveLength(4);
    for (const gate of preview.gates) expect(hotfix.reason).toContain(gate);
    expect(hotfix.reason).toContain(`bypassed by tester (${reason})`);
    expect((await world.until(older, 'superseded')).supersededBy).toBe(hotfix.id);
    expect((await world.bakewave.history(service.name)).changes.map(({ artifact }) => artifact)).toEqual(['v3', 'v2']);
  });

  test.concurrent('a hotfix that fails rolls back, and leaves the others paused', async () => {
    const service = await world.service({ ...keys, ...HOTFIX, ...SLOW });
    const older = await baking(service, 'v2');
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v3');
    const hotfix = await world.ship(service, 'v3', { hotfix: true, reason });

    expect([hotfix.state, service.fleet()]).toEqual(['rolled-back', { staging: 'v2', a: 'v2', b: 'v1', c: 'v1' }]);
    expect((await world.until(older, 'paused')).reason).toContain(`bakewave resume ${older}`);
    await world.bakewave.abort(older);
    await world.until(older, 'aborted');
    expect(service.fleet()).toEqual(allOn('v1'));
  });

  test.concurrent('a hotfix stops a deploy that hangs, and takes its cell', async () => {
    const service = await world.service({ ...keys, ...HOTFIX });
    const letGo = service.mark('linger', 'deploy', 'staging');
    const older = await world.deploy(service, 'v2');
    await eventually(() => service.runs('staging') === 'v2');
    const hotfix = await world.deploy(service, 'v3', { hotfix: true, reason });
    await eventually(() => service.runs('staging') === 'v3');
    letGo();

    await world.until(hotfix, 'succeeded');
    await world.until(older, 'superseded');
    const story = service.journal().map(({ event, artifact }) => `${artifact} ${event}`);
    expect(story.slice(0, 3)).toEqual(['v2 began', 'v2 stopped', 'v3 began']);
  });

  test.concurrent('rollback --to stops what is in flight, and refuses the newer builds from then on', async () => {
    const service = await world.service({ ...keys, ...QUICK });
    for (const artifact of ['v2', 'v3']) await world.ship(service, artifact);
    service.define({ ...keys, ...SLOW });
    await world.bakewave.abort(await baking(service, 'v3.5'), { rollback: false });
    const inFlight = await baking(service, 'v4');
    await world.bakewave.freeze(service.name);
    const back = async () =>
      world.until((await world.bakewave.rollback(service.name, { to: 'v2', reason })).id, 'succeeded');

    expect((await back()).reason).toContain('the freeze');
    await world.until(inFlight, 'aborted');
    expect(service.fleet()).toEqual(allOn('v2'));
    const changes = service.changes();
    expect((await back()).reason).toContain('4 cells ran it already');
    expect(service.changes()).toEqual(changes);
    for (const artifact of ['v3', 'v3.5', 'v4'])
      await expect(world.deploy(service, artifact)).rejects.toMatchObject(refusal(`${artifact} --force`));
    await expect(world.bakewave.rollback(service.name, { to: 'v3', reason })).rejects.toMatchObject(refusal('are v2'));
  });

  test.concurrent('a skipped cell shows as behind, until catch-up brings it level', async () => {
    const service = await world.service(keys);
    service.sickWhen(({ cell }) => cell === 'b');
    const id = await world.deploy(service, 'v2');
    expect((await world.until(id, 'blocked')).reason).toContain(`bakewave skip-cell ${id} b --reason`);
    await expect(world.bakewave.skipCell(id, 'a', { reason })).rejects.toMatchObject(refusal('has been touched'));
    await world.bakewave.skipCell(id, 'b', { reason });

    const ended = await world.until(id, 'succeeded');
    expect([cellsOf(ended).b.state, await behind(service)]).toEqual(['skipped', ['b']]);
    expect(ended.reason).toContain(`by tester (${reason}): the cell b`);
    service.sickWhen(() => false);
    const catchUp = () => world.bakewave.catchUp(service.name, { id: `${service.name}-catch-up` });
    const { id: caughtUp } = await world.until((await catchUp()).id, 'succeeded');
    expect(await catchUp()).toMatchObject({ id: caughtUp, state: 'succeeded' });
    expect([service.fleet(), await behind(service)]).toEqual([allOn('v2'), []]);
    expect(await world.bakewave.catchUp(service.name)).toBeNull();
  });
});

test.concurrent('a hotfix needs the key, and a reason', async () => {
  const service = await world.service();
  await expect(world.deploy(service, 'v2', { hotfix: true, reason })).rejects.toMatchObject(refusal('hotfix: true'));
  service.define(HOTFIX);
  await expect(world.deploy(service, 'v2', { hotfix: true })).rejects.toThrow('reason');
});

test.concurrent('a build that cannot be undone halts, and so does a rollback that would go past it', async () => {
  const service = await world.service({ ...QUICK, bake: { time: '1h', interval: '200ms' } });
  service.sickWhen(({ version }) => version !== 'v1');
  const oneWay = await world.deploy(service, 'v2', { onFailure: 'halt', cells: ['a'] });
  await world.until(oneWay, 'halted');
  await world.bakewave.abort(oneWay, { rollback: false });
  await world.until(oneWay, 'aborted');

  const later = await world.deploy(service, 'v3', { cells: ['b'] });
  expect((await world.until(later, 'halted')).reason).toContain(`past ${oneWay} (v2), which cannot be undone`);
  expect(service.changes()).toEqual(['deploy a v2', 'deploy b v3']);
});

test.concurrent(
  'only a forced rollback takes a cell back past a build that cannot be undone, and says so',
  async () => {
    const service = await world.service(QUICK);
    await world.ship(service, 'v2');
    service.define({ ...QUICK, bake: { time: '1h', interval: '200ms' } });
    const oneWay = await world.deploy(service, 'v3', { onFailure: 'halt' });
    await world.until(oneWay, isBaking('all'));
    service.sickWhen(({ version }) => version === 'v3');
    await world.until(oneWay, 'halted');
    expect((await world.cli('status', oneWay)).stdout).not.toContain('skip-bake');
    await world.bakewave.abort(oneWay, { rollback: false });
    await world.until(oneWay, 'aborted');

    expect(await world.bakewave.catchUp(service.name)).toBeNull();
    const bootstrap = { pipeline: service.name, kind: 'bootstrap', cells: ['a'] };
    await expect(world.bakewave.dryRun(bootstrap)).rejects.toMatchObject(refusal('would take a back past'));
    await expect(world.bakewave.rollback(service.name)).rejects.toMatchObject(refusal('--force'));
    const { id } = await world.bakewave.rollback(service.name, { force: true, reason });
    expect((await world.until(id, 'succeeded')).reason).toContain(`(${reason}): the one-way build v3`);
  },
);

test.concurrent('a wave that is emptied passes its approval and its longer bake to the next', async () => {
  const service = await world.service({
    waves: waves({ staging: { bake: '1h' }, canary: { approval: true, bake: '2h' } }),
  });
  const id = await world.deploy(service, 'v2');
  await world.until(id, isBaking('staging'));
  await world.client.workflow.getHandle(id).signal('skip-cell', { cell: 'a', reason });
  await world.bakewave.skipCell(id, 'a', { reason });
  await world.bakewave.skipBake(id);

  expect((await world.until(id, 'awaiting-approval')).wave).toBe('prod');
  await world.bakewave.approve(id);
  expect((await world.until(id, isBaking('prod'))).waves.at(-1).bakeMs).toBe(7_200_000);
  await world.bakewave.skipBake(id, { reason: 'seen enough' });
  const ended = await world.until(id, 'succeeded');
  expect(ended.reason).toContain(`by someone-in-the-ui (${reason}): the cell a`);
  expect(ended.reason).toContain('by tester (seen enough): the bake of prod');
});

test.concurrent('override lets one wave past its window or its entry checks, and no other', async () => {
  const service = await world.service({ waves: waves({ canary: BLACKOUT, prod: BLACKOUT }) });
  service.sickWhen(({ cell, version }) => cell === 'c' && version === 'v1');
  const id = await world.deploy(service, 'v2');
  const blockedAt = (wave, by) =>
    world.until(id, (now) => now.state === 'blocked' && now.wave === wave && now.reason.includes(by));
  await blockedAt('canary', `bakewave override ${id} --window`);
  await expect(world.bakewave.override(id, { entry: true, reason })).rejects.toMatchObject(refusal('not what blocks'));
  await world.bakewave.override(id, { window: true, reason });
  await blockedAt('prod', '--window');
  await world.bakewave.override(id, { window: true, reason });
  await blockedAt('prod', '--entry');
  expect((await world.cli('override', id, '--entry', '--reason', reason)).code).toBe(0);

  const { audit } = await world.until(id, 'succeeded');
  expect(audit.flatMap(({ gate }) => gate ?? [])).toEqual([
    'the deploy window of canary',
    'the deploy window of prod',
    'the entry checks of prod',
  ]);
});

test.concurrent('reset-sequence lets a count start again, and the history tells what changed', async () => {
  const service = await world.service(QUICK);
  await world.ship(service, 'v2', { sequence: 900 });
  const late = await world.ship(service, 'v3', { sequence: 1 });
  expect([late.state, late.reason]).toEqual(['superseded', expect.stringContaining(`reset-sequence ${service.name}`)]);
  expect((await world.cli('reset-sequence', service.name, '--reason', reason)).code).toBe(0);
  const { id, state } = await world.ship(service, 'v3', { sequence: 2 });
  expect(state).toBe('succeeded');

  const { json } = await world.cli('history', service.name, '--cell', 'a', '--json');
  expect(json.good).toEqual(['v3', 'v2']);
  expect(json.changes[0]).toMatchObject({ rollout: id, by: 'tester', moves: [{ from: 'v2', to: 'v3', cells: ['a'] }] });
  expect(json.audit[0]).toMatchObject({ action: 'reset-sequence', by: 'tester', reason });
  const dry = await world.cli('rollback', service.name, '--to', 'v2', '--dry-run');
  expect([dry.code, dry.stdout, service.fleet()]).toEqual([0, expect.stringMatching(/staging.*v3.*v2/), allOn('v3')]);
});

test.concurrent('`history` and a dry run tell of a freeze', async () => {
  const service = await world.service();
  await world.bakewave.freeze(service.name, { reason: 'holidays' });
  const frozen = `${service.name} is frozen by tester: holidays`;

  expect((await world.cli('history', service.name)).stdout).toContain(frozen);
  expect((await world.cli('deploy', service.name, 'v2', '--dry-run')).stdout).toContain(
    `It would be blocked:\n  ${frozen}`,
  );
});

test.concurrent('a return to a good release leaves alone the cells whose approval that release never had', async () => {
  const service = await world.service({ waves: waves({ prod: { approval: true } }) });
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  for (const cell of ['b', 'c']) await world.bakewave.skipCell(id, cell, { reason });
  await world.until(id, 'succeeded');

  const rollback = await world.bakewave.rollback(service.name, { to: 'v2', reason });
  expect((await world.until(rollback.id, 'succeeded')).reason).toContain('the approval that guards them: b, c');
  expect(service.fleet()).toEqual({ staging: 'v2', a: 'v2', b: 'v1', c: 'v1' });
});

test.concurrent('the history says what each cell ran after a deploy or a rollback failed', async () => {
  const service = await world.service();
  for (const fault of ['ignore', 'fail']) {
    service.mark(fault, 'deploy', 'a');
    service.mark(fault, 'rollback', 'staging');
  }
  await world.ship(service, 'v2');

  const [{ moves }] = (await world.bakewave.history(service.name)).changes;
  expect(moves.map(({ cells, from, via, to }) => [cells, from, via, to])).toEqual([
    [['staging'], 'v1', undefined, 'v2'],
    [['a'], 'v1', undefined, 'v1'],
  ]);
});
