import { copyFileSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { startBoard } from '../support/board.js';
import { createService } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

// Two teams, each with a folder, a worker and a task queue of its own. No client is told a task queue.

const on = (...ids) => ({ cells: ids.map((id) => ({ id })), waves: [{ name: 'all' }] });
let world, web, database, storageWorker;

const folderOf = (team) => join(world.root, team);
const queueOf = async (id) => (await world.client.workflow.getHandle(id).describe()).taskQueue;
const untilServes = (team, names) =>
  eventually(async () => {
    const query = `WorkflowId = 'task-queue:${team}' AND ExecutionStatus = 'Running'`;
    const listed = [];
    for await (const { memo } of world.client.workflow.list({ query })) listed.push(...memo.pipelines);
    return listed.join() === names.join();
  });

beforeAll(async () => {
  world = await startWorld({ workers: 0 });
  const teams = ['shop', 'storage'];
  for (const team of teams) mkdirSync(folderOf(team));
  web = await createService(folderOf('shop'), 'app', { ...on('a'), dependsOn: ['database'] });
  database = await createService(folderOf('storage'), 'database', on('a'));
  [, storageWorker] = await Promise.all(
    teams.map((team) => world.startWorker({ args: ['--task-queue', team, '--pipelines', folderOf(team)] })),
  );
  await Promise.all(teams.map(world.untilListed));
});
afterAll(() => Promise.all([world, web, database].map((part) => part.close())));

test('a pipeline is found by its name, and `cells` and `audit` cover both teams', async () => {
  await world.bakewave.freeze('database');
  await world.bakewave.unfreeze('database');
  const shipped = await Promise.all([world.ship(web, 'v2'), world.ship(database, 'v2')]);
  expect(shipped.map(({ state }) => state)).toEqual(['succeeded', 'succeeded']);
  expect(await Promise.all(shipped.map(({ id }) => queueOf(id)))).toEqual(['shop', 'storage']);
  expect(await world.bakewave.cells()).toMatchObject({
    cells: [
      { pipeline: 'app', artifact: 'v2' },
      { pipeline: 'database', artifact: 'v2' },
    ],
    problems: [],
  });
  const audited = async () => new Set((await world.bakewave.audit()).entries.flatMap(({ pipeline }) => pipeline ?? []));
  await eventually(async () => (await audited()).size === 2);
  await expect(world.deploy({ name: 'databse' }, 'v2')).rejects.toThrow('did you mean "database"?');
});

test("a bootstrap runs both teams' pipelines, in dependency order", async () => {
  web.define({ ...on('a', 'new'), dependsOn: ['database'] });
  database.define(on('a', 'new'));
  const { code, json } = await world.cli('bootstrap', 'new', '--wait', '--json');
  expect([code, web.runs('new'), database.runs('new')]).toEqual([0, 'v2', 'v2']);
  expect(json.pipelines).toMatchObject([
    { pipeline: 'database', taskQueue: 'storage', state: 'succeeded' },
    { pipeline: 'app', taskQueue: 'shop', state: 'succeeded' },
  ]);
});

test('if two queues serve one name, a release needs a choice, and a rollback does not', async () => {
  const copy = join(folderOf('storage'), 'app.yaml');
  copyFileSync(web.file, copy);
  await untilServes('storage', ['app', 'database']);
  await expect(world.deploy(web, 'v3')).rejects.toThrow(/"shop" and "storage" each serve .* --task-queue/);
  await expect(world.bakewave.bootstrap('a')).rejects.toThrow('each serve a pipeline named app');
  expect((await world.cli('deploy', 'app', 'v3', '--task-queue', 'shop', '--wait')).code).toBe(0);
  await world.until((await world.bakewave.rollback('app')).id, 'succeeded');
  expect(web.fleet()).toEqual({ a: 'v2', new: 'v2' });
  rmSync(copy);
  await untilServes('storage', ['database']);
});

test("a pipeline's workflow follows its file to another team, and back", async () => {
  const moved = join(folderOf('storage'), 'app.yaml');
  renameSync(web.file, moved);
  await eventually(async () => (await queueOf('pipeline:app')) === 'storage');
  renameSync(moved, web.file);
  await eventually(async () => (await queueOf('pipeline:app')) === 'shop');
  await Promise.all([untilServes('shop', ['app']), untilServes('storage', ['database'])]);
});

test('a team with no worker is named, and holds up no other team', async () => {
  const board = await startBoard(world);
  try {
    await board.until('/', ({ pipelines }) => pipelines?.length === 2);
    await storageWorker.stop();
    const silence = 'no worker answers on task queue "storage", which serves database';
    const [shipped, fleet, audit, csv] = await Promise.all([
      world.ship(web, 'v4'),
      world.bakewave.cells(),
      world.bakewave.audit(),
      world.cli('audit', '--csv'),
      expect(world.bakewave.bootstrap('a')).rejects.toThrow(silence),
    ]);
    expect(shipped.state).toBe('succeeded');
    expect([fleet.cells.map(({ pipeline }) => pipeline), fleet.problems]).toEqual([['app', 'app'], [silence]]);
    expect([[...new Set(audit.entries.map(({ pipeline }) => pipeline))], audit.problems]).toEqual([['app'], [silence]]);
    expect(csv).toMatchObject({ code: 4, stdout: '', stderr: expect.stringContaining(silence) });
    await eventually(async () => {
      const { missing, freshness, view } = await board.get();
      return missing[0] === silence && freshness.is === 'live' && view.pipelines.length === 1;
    });
  } finally {
    await board.stop();
  }
});
