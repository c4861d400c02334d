import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { cellsOf, startWorld } from '../support/world.js';

// A freeze of every pipeline reaches every test in the world, so each test has stages and cells of its own.

let world, hook;
beforeAll(async () => {
  hook = await serve(() => ({ json: {} }));
  world = await startWorld({ env: { HOOK: 'a-secret-of-the-test' } });
});
afterAll(() => Promise.all([world.close(), hook.close()]));

const refused = (message) => ({ code: 'refused', message: expect.stringMatching(message) });

/** A first cell, and then a wave of three. Their ids and stages start with the name. */
function layout(name, prod = {}, more = {}) {
  const cells = ['a', 'b', 'c'].map((id) => ({ id: `${name}-${id}`, stage: `${name}-prod`, region: `${name}-${id}` }));
  return {
    cells: [{ id: `${name}-first`, stage: `${name}-staging` }, ...cells],
    bake: { time: '0s', interval: '200ms' },
    waves: [
      { name: 'staging', cells: { stage: `${name}-staging` } },
      { name: 'prod', cells: { stage: `${name}-prod` }, ...prod },
    ],
    ...more,
  };
}

/** The list gives a busy worker only a few seconds to answer. */
const freezesOf = (pipeline, { bakewave } = world) =>
  eventually(async () => {
    const list = await bakewave.freezes(pipeline);
    return list.problems.length === 0 && list;
  });

const builds = (service) => Object.values(service.fleet()).join(' ');
const blockedBy = (text) => (status) => status.state === 'blocked' && status.reason.includes(text);

/** A release that has updated the first cell, and waits for approval. */
async function atTheGate(name, more) {
  const service = await world.service(layout(name, { approval: true }, more), name);
  const id = await world.deploy(service, 'v2');
  await world.until(id, 'awaiting-approval');
  return { service, id };
}

test.concurrent('a freeze of every pipeline holds a running release and a new pipeline, but no rollback', async () => {
  const notify = [{ type: 'webhook', url: hook.url, secret: '${{ secrets.HOOK }}', on: ['frozen', 'unfrozen'] }];
  const { service, id } = await atTheGate('all', { notify });
  const frozen = await world.cli('freeze', '--all', '--name', 'year-end', '--stage', 'all-prod', '--reason', 'sales');
  expect(frozen).toMatchObject({ code: 0, stdout: expect.stringContaining('every pipeline is frozen in stage') });
  await world.bakewave.approve(id);
  const later = await world.service(layout('all', {}, { hotfix: true }), 'all-later');
  const laterId = await world.deploy(later, 'v2');
  for (const each of [id, laterId]) await world.until(each, blockedBy('`bakewave unfreeze --all --name year-end`'));
  expect([builds(service), builds(later)]).toEqual(['v2 v1 v1 v1', 'v2 v1 v1 v1']);

  await world.bakewave.freeze('all');
  expect((await world.bakewave.unfreeze('all')).message).toMatch(
    /no freeze of its own now; .* still frozen .*year-end/,
  );
  await world.bakewave.abort(laterId);
  await world.until(laterId, 'aborted');
  expect(builds(later)).toBe('v1 v1 v1 v1');
  const hotfix = await world.ship(later, 'v3', { hotfix: true, reason: 'an outage' });
  expect(hotfix.audit.map(({ gate }) => gate)).toContain('the freeze of every pipeline in stage all-prod (year-end)');

  const plan = await world.cli('plan', service.file, '--json');
  expect(plan.json.freezes).toContainEqual(expect.objectContaining({ name: 'year-end', all: true }));
  await world.bakewave.unfreezeAll({ name: 'year-end' });
  await world.until(id, 'succeeded');
  const told = () =>
    hook.requests.map(({ body }) => JSON.parse(body)).filter(({ reason }) => /\(year-end\)/.test(reason));
  await eventually(() => told().length >= 2);
  expect(
    told()
      .map(({ event, pipeline }) => `${event} ${pipeline}`)
      .sort(),
  ).toEqual(['frozen all', 'unfrozen all']);
});

test.concurrent.each([
  ['own', (scope) => world.bakewave.freeze('own', scope), () => world.bakewave.unfreeze('own')],
  ['some', (scope) => world.bakewave.freezeAll(scope), () => world.bakewave.unfreezeAll({ name: 'some' })],
])('a freeze of one region (%s) lets the rest of the wave go on', async (name, freeze, unfreeze) => {
  const { service, id } = await atTheGate(name, name === 'own' ? { lock: 'own-${{ cell.id }}' } : {});
  await freeze({ name, regions: [`${name}-a`] });
  await world.bakewave.approve(id);
  await world.until(id, (status) => status.state === 'blocked' && builds(service) === 'v2 v1 v2 v2');
  await unfreeze();
  await world.until(id, 'succeeded');
});

test.concurrent('a short freeze does not end a long one, and its expiry is in the record', async () => {
  const { name } = await world.service(layout('stack'), 'stack');
  await world.bakewave.freeze(name, { reason: 'for good' });
  // On a slow machine, the time may pass before the command arrives.
  await eventually(() => world.bakewave.freeze(name, { until: new Date(Date.now() + 3000), reason: 'briefly' }));
  const expired = ({ action, reason }) => action === 'freeze-expired' && reason === 'briefly';
  await eventually(async () => (await world.bakewave.history(name)).audit.some(expired));
  expect((await world.bakewave.audit({ pipeline: name })).entries.some(expired)).toBe(true);
  expect((await freezesOf(name)).freezes).toContainEqual(expect.objectContaining({ reason: 'for good' }));
});

test.concurrent('releases and catch-up skip a pinned cell, and --cells --force patches it', async () => {
  const { service, id } = await atTheGate('pins');
  const [pipeline, cell] = ['pins', 'pins-b'];
  expect((await world.cli('pin', cell, '--pipeline', pipeline, '--reason', 'their audit')).code).toBe(0);
  await world.bakewave.approve(id);
  const status = await world.until(id, 'succeeded');
  expect([builds(service), cellsOf(status)[cell].state]).toEqual(['v2 v2 v1 v2', 'skipped']);
  expect(status.reason).toContain('skipped, being pinned: pins-b');

  const row = (await world.bakewave.cells(pipeline)).cells.find((each) => each.id === cell);
  expect(row).toMatchObject({ behind: false, pinned: { by: 'tester', reason: 'their audit' } });
  expect(await world.bakewave.catchUp(pipeline)).toBeNull();
  const preview = await world.bakewave.dryRun({ pipeline, artifact: 'v3', force: true });
  expect([preview.moves.length, preview.pins]).toMatchObject([3, [{ cell }]]);
  await expect(world.deploy(service, 'v1.1', { cells: [cell] })).rejects.toMatchObject(refused(/pinned.*--force/));

  service.define(layout('pins'));
  const patch = await world.ship(service, 'v1.1', { cells: [cell], force: true });
  expect(patch.audit.map(({ gate }) => gate)).toContain('the pin of pins-b for pins');
  await world.ship(service, 'v3');
  await world.until((await world.bakewave.rollback(pipeline, { to: 'v2', reason: 'slow' })).id, 'succeeded');
  expect(builds(service)).toBe('v2 v2 v1.1 v2');

  await world.bakewave.unpin(cell, { pipeline });
  const entries = (await world.bakewave.audit({ pipeline })).entries.filter(({ action }) => /pin$/.test(action));
  expect(entries).toMatchObject([{ action: 'pin', pipeline, cell, reason: 'their audit' }, { action: 'unpin' }]);
});

test.concurrent('a name that matches nothing is refused, with a suggestion', async () => {
  await world.service(layout('names'), 'names');
  const { bakewave } = world;
  const tries = [
    [() => bakewave.freezeAll({ stages: ['names-prdo'] }), /did you mean "names-prod"/],
    [() => bakewave.freezeAll({ stages: ['names-staging'], regions: ['names-a'] }), /no cell .* matches all/],
    [() => bakewave.freeze('names', { cells: ['names-frist'] }), /did you mean "names-first"/],
    [() => bakewave.pin('names-a', { pipeline: 'nmaes', reason: 'why' }), /did you mean "names"/],
    [() => bakewave.freeze('*'), /no pipeline named "\*"/],
  ];
  for (const [attempt, message] of tries) await expect(attempt()).rejects.toMatchObject(refused(message));
});

test.concurrent('an exclusion and a blackout that are added hold a release that awaits approval', async () => {
  const { service, id } = await atTheGate('edit');
  const day = (offset) => new Date(Date.now() + offset * 86_400_000).toISOString().slice(0, 10);
  const edit = (more) => service.define(layout('edit', { approval: true }, more));
  edit({ exclude: ['edit-b'], blackouts: [{ from: day(-1), to: day(1), timezone: 'UTC' }] });
  await world.bakewave.approve(id);
  await world.until(id, blockedBy('a new blackout'));
  writeFileSync(service.file, 'waves: [');
  await world.until(id, blockedBy('no longer loads'));
  expect(builds(service)).toBe('v2 v1 v1 v1');

  edit({ exclude: ['edit-b'] });
  expect((await world.until(id, 'succeeded')).reason).toContain('no longer in the pipeline: edit-b');
  expect(builds(service)).toBe('v2 v2 v1 v2');
});

test.concurrent('a new approval applies, and a cell that is excluded after its deploy is still restored', async () => {
  const service = await world.service(layout('late'), 'late');
  const finish = service.mark('linger', 'deploy', 'late-a');
  const id = await world.deploy(service, 'v2');
  await eventually(() => service.runs('late-a') === 'v2');
  service.define(layout('late', { approval: true }, { exclude: ['late-a'] }));
  finish();
  await world.until(id, 'awaiting-approval');
  expect(builds(service)).toBe('v2 v2 v1 v1');

  service.mark('fail', 'deploy', 'late-b');
  await world.bakewave.approve(id);
  await world.until(id, 'rolled-back');
  expect(builds(service)).toBe('v1 v1 v1 v1');
});

test.concurrent('a last wave with only pinned cells leaves its approval to the catch-up', async () => {
  const cells = ['a', 'b', 'c'].map((id) => `empty-${id}`);
  const service = await world.service(layout('empty', { approval: true }), 'empty');
  await Promise.all(cells.map((cell) => world.bakewave.pin(cell, { pipeline: 'empty', reason: 'their audit' })));
  await world.until(await world.deploy(service, 'v2'), 'succeeded');
  expect(builds(service)).toBe('v2 v1 v1 v1');

  await world.bakewave.unpin('empty-a', { pipeline: 'empty' });
  const { id } = await world.bakewave.catchUp('empty');
  await world.until(id, 'awaiting-approval');
  await world.bakewave.approve(id);
  await world.until(id, 'succeeded');
  expect(builds(service)).toBe('v2 v2 v1 v1');
});

test('freezes and pins survive Reset, Terminate and a rename', async () => {
  const service = await world.service(layout('kept'), 'kept');
  await world.ship(service, 'v2');
  await Promise.all([
    world.bakewave.freezeAll({ name: 'kept', cells: ['kept-a'] }),
    world.bakewave.pin('kept-b', { pipeline: 'kept', reason: 'their audit' }),
  ]);
  await world.reset('pipeline:*', 0);
  await eventually(() =>
    world.client.workflow
      .getHandle('pipeline:*')
      .terminate()
      .then(() => true),
  );
  const renamed = await world.service(layout('kept'), 'renamed');
  rmSync(service.file);
  await world.bakewave.rename('kept', 'renamed');
  const held = { freezes: [{ name: 'kept' }], pins: [{ cell: 'kept-b', pipeline: 'renamed', by: 'tester' }] };
  expect(await world.bakewave.freezes('renamed')).toMatchObject(held);
  for (const { id } of renamed.cells) renamed.put(id, 'v2');
  const id = await world.deploy(renamed, 'v3');
  await world.until(id, (status) => blockedBy('(kept)')(status) && builds(renamed) === 'v3 v2 v2 v3');
});

test('an import brings them to another Temporal', async () => {
  const file = join(world.root, 'export.jsonl');
  const [other] = await Promise.all([startWorld(), world.bakewave.export(file)]);
  try {
    await other.bakewave.import(file);
    expect(await freezesOf('renamed', other)).toEqual(await freezesOf('renamed'));
  } finally {
    await other.close();
  }
});
