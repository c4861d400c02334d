// What people have of 0.1.0, tried with 0.1.0 itself. upgrade.slow.test.ts has its rollouts in every waiting state.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { run } from '../../dev/cache.js';
import { freePort } from '../../dev/ports.js';
import { createFleet, launch } from '../cli/harness.js';
import { allOn, waves } from '../support/cells.js';
import { releasedCli, releasedRoot } from '../support/released.js';
import { eventually } from '../support/wait.js';
import { CLI, startWorld } from '../support/world.js';

let world;
let released;
beforeAll(async () => {
  released = await releasedCli();
  world = await startWorld();
}, 600_000);
afterAll(() => world?.close());

/** Runs one version's CLI to its end, and gives its JSON with its exit code. */
function cliOf(program, env) {
  return async (...args) => {
    const { code, stdout } = await launch([...args, '--json'], env, program).ended;
    return { code, json: JSON.parse(stdout) };
  };
}

test('its `dev` data folder opens whole: the rollouts, the record, a freeze and a rollout in progress', async () => {
  const fleet = await createFleet();
  const port = String(await freePort());
  const env = { TEMPORAL_ADDRESS: `127.0.0.1:${port}` };
  const args = ['dev', '--port', port, '--pipelines', fleet.dir, '--data', join(fleet.root, 'data')];
  const [old, current] = [cliOf(released, env), cliOf(CLI, env)];
  await Promise.all([fleet.add('shop'), fleet.add('cart', { second: { approval: true } })]);

  let dev = launch(args, env, released);
  try {
    await dev.says(/ready/);
    const shipped = await old('deploy', 'shop', 'v2', '--id', 'good', '--sequence', '5', '--wait');
    await fleet.add('shop', { first: { bake: '1m' } });
    const failed = await old('deploy', 'shop', 'bad', '--id', 'bad', '--wait');
    await old('freeze', 'shop', '--reason', 'holidays');
    await old('deploy', 'cart', 'v2', '--id', 'waiting');
    await eventually(async () => (await old('status', 'waiting')).json.state === 'awaiting-approval');
    expect([shipped.code, failed.code]).toEqual([0, 1]);
    await dev.stop();

    dev = await launch(args, env).says(/ready/);

    const listed = (await current('list')).json.map(({ id, state }) => `${id} ${state}`);
    expect(listed.sort()).toEqual(['bad rolled-back', 'good succeeded', 'waiting awaiting-approval']);
    expect((await current('status', 'bad')).json).toMatchObject({
      events: failed.json.events,
      waves: failed.json.waves,
    });
    expect((await current('history', 'shop')).json).toMatchObject({ good: ['v2'], rolledBack: ['bad'] });
    expect((await current('deploy', 'shop', 'bad')).json.error.message).toContain('was rolled back');
    expect((await current('deploy', 'shop', 'v0', '--sequence', '4', '--wait')).json.state).toBe('superseded');
    expect((await current('unfreeze', 'shop')).json.message).toBe('shop is no longer frozen');
    expect((await current('rollback', 'shop')).code).toBe(0);
    await current('approve', 'waiting');
    expect((await current('watch', 'waiting')).code).toBe(0);
    expect([await fleet.runs('shop', 'b'), await fleet.runs('cart', 'b')]).toEqual(['v1', 'v2']);
  } finally {
    await dev.stop();
    await fleet.close();
  }
}, 400_000);

test('its command line ships, looks and steers through this worker', async () => {
  const old = cliOf(released, world.env);
  const service = await world.service({ waves: waves({ canary: { approval: true, bake: '1h' } }) });
  const { name } = service;
  const accepted = { code: 0, json: { accepted: true } };

  const { id } = (await old('deploy', name, 'v2')).json;
  await world.until(id, 'awaiting-approval');
  expect(await old('status', name)).toMatchObject({ code: 0, json: { id, state: 'awaiting-approval' } });
  for (const command of ['pause', 'approve', 'resume']) expect(await old(command, name)).toMatchObject(accepted);
  await world.until(id, (status) => status.waves[1].state === 'baking');
  expect(await old('skip-bake', name)).toMatchObject(accepted);
  expect(await old('watch', id)).toMatchObject({ code: 0, json: { state: 'succeeded' } });

  expect((await old('cells', name)).json.cells.map(({ artifact }) => artifact)).toEqual(Array(4).fill('v2'));
  expect((await old('report', id, '--out', '-')).json.html).toContain('<svg');
  expect((await old('bootstrap', 'a')).json.pipelines).toMatchObject([{ pipeline: name, state: 'succeeded' }]);
  expect(await old('freeze', name)).toMatchObject(accepted);
  const next = (await old('deploy', name, 'v3')).json;
  await world.until(next.id, 'blocked');
  expect(await old('abort', name)).toMatchObject(accepted);
  expect(await old('watch', next.id)).toMatchObject({ code: 1, json: { state: 'aborted' } });
  expect(await old('unfreeze', name)).toMatchObject(accepted);
  expect((await old('rollback', name)).code).toBe(0);
  expect((await old('deploy', name, 'v2')).code).toBe(2);
  expect((await old('list', name)).json).toContainEqual(expect.objectContaining({ id, state: 'succeeded' }));
  expect(service.fleet()).toEqual(allOn('v1'));
}, 400_000);

test('its library ships through this worker, and this library has all of its exports', async () => {
  const service = await world.service();
  service.sickWhen(({ version }) => version === 'v3');
  const script = `
    const old = await import('${pathToFileURL(join(await releasedRoot(), 'dist/index.js'))}');
    const current = await import('${pathToFileURL('dist/index.js')}');
    const [before, now] = [await old.connect(), await current.connect()];
    const ship = async (artifact) => before.wait((await before.deploy({ pipeline: '${service.name}', artifact })).id);
    const states = [(await ship('v2')).state, (await ship('v3')).state];
    const { rolledBack } = await before.pipeline('${service.name}');
    const lost = [...Object.keys(old).filter((name) => !(name in current)), ...Object.keys(before).filter((name) => !(name in now))];
    console.log(JSON.stringify({ states, rolledBack, lost }));
    await Promise.all([before.close(), now.close()]);`;

  const { stdout } = await run(process.execPath, ['--input-type=module', '--eval', script], { env: world.env });

  expect(JSON.parse(stdout)).toEqual({ states: ['succeeded', 'rolled-back'], rolledBack: ['v3'], lost: [] });
  expect(service.fleet()).toEqual(allOn('v2'));
});

test('each of its example pipelines gives the same plan', async () => {
  const folder = join(await releasedRoot(), 'pipelines');
  const examples = readdirSync(folder).filter((name) => /^[^_.][^.]*\.(yaml|ts)$/.test(name));
  expect(examples.length).toBeGreaterThan(5);

  for (const example of examples) {
    const args = ['plan', join(folder, example), '--at', '2030-03-08T15:00Z'];
    const [before, now] = await Promise.all([cliOf(released)(...args), cliOf(CLI)(...args)]);

    expect([example, before.code]).toEqual([example, 0]);
    expect(now).toMatchObject(before);
  }
});
