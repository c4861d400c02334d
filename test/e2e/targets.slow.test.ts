import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { splitting } from '../support/split.js';
import { inParts, targetNamed } from '../support/targets.js';
import { eventually } from '../support/wait.js';
import { cellsOf, isBaking, startWorld } from '../support/world.js';

let world;
beforeAll(async () => {
  world = await startWorld();
}, 600_000);
afterAll(() => world.close());

const ONE_CELL = { cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
const TWO_CELLS = {
  cells: [{ id: 'a' }, { id: 'b' }],
  waves: [
    { name: 'first', cells: ['a'] },
    { name: 'second', cells: ['b'] },
  ],
};
const LONG_BAKE = { waves: [{ name: 'all', bake: '1h' }] };
const R41 = { parts: { api: 'api-1', jobs: 'jobs-1' } };
/** It changes only the second target. */
const R42 = { parts: { api: 'api-1', jobs: 'jobs-2' } };
const R43 = { parts: { api: 'api-3', jobs: 'jobs-3' } };

/** Each cell starts on `api-0` and `jobs-0`, which no release has shipped. `redefine` keeps the targets. */
async function orders(keys = {}, targetsOf = inParts) {
  const service = await world.service();
  const target = targetsOf(service);
  service.redefine = (more) => service.define({ ...ONE_CELL, target, ...keys, ...more });
  service.redefine();
  service.on = (cell) => `${service.runs(`${cell}-api`)} ${service.runs(`${cell}-jobs`)}`;
  service.rows = async () => (await world.bakewave.cells(service.name)).cells;
  for (const cell of ['a', 'b']) for (const name of ['api', 'jobs']) service.put(`${cell}-${name}`, `${name}-0`);
  return service;
}

const ship = async (...release) => expect(await world.ship(...release)).toMatchObject({ state: 'succeeded' });
const settle = async (starting, state = 'succeeded') => world.until((await starting).id, state);

test.concurrent('if the second target fails, both return to their own builds, in reverse', async () => {
  const third = (service) => targetNamed('cron', service.target);
  const service = await orders({}, (each) => [...inParts(each), third(each)]);
  service.put('a-cron', 'cron-0');
  service.mark('fail', 'deploy', 'a-jobs');
  const status = await world.ship(service, 'r41', R41);

  expect(status).toMatchObject({ state: 'rolled-back', ...R41, targets: ['api', 'jobs', 'cron'] });
  expect([status.reason, cellsOf(status).a.failedTarget]).toEqual([expect.stringContaining('target "jobs"'), 'jobs']);
  const changes = ['deploy a-api api-1', 'deploy a-jobs jobs-1', 'rollback a-jobs jobs-0', 'rollback a-api api-0'];
  expect(service.changes()).toEqual(changes);
  expect(new Set(service.journal().map(({ key }) => key)).size).toBe(4);
  expect(await service.rows()).toMatchObject([{ drift: false }]);
});

test.concurrent('a target that cannot be restored does not keep the other on the bad build', async () => {
  const service = await orders();
  service.sickWhen(({ version }) => version === 'api-1');
  service.mark('ignore', 'rollback', 'a-jobs');
  service.mark('fail', 'rollback', 'a-jobs');
  const status = await world.ship(service, 'r41', R41);
  expect([status.state, cellsOf(status).a.failedTarget]).toEqual(['rollback-failed', 'jobs']);
  expect(service.on('a')).toBe('api-0 jobs-1');
});

test.concurrent.each([
  ['api', 'aborted', []],
  ['jobs', 'rolled-back', ['deploy a-api api-1', 'rollback a-api api-0']],
])('a refusal by %s ends %s', async (refuser, state, changes) => {
  const refuse = (target) => (target.name === refuser ? { ...target, deploy: 'exit 77' } : target);
  const service = await orders({}, (each) => inParts(each).map(refuse));
  const status = await world.ship(service, 'r41', R41);
  expect([status.state, cellsOf(status).a.failedTarget, service.changes()]).toEqual([state, refuser, changes]);
});

test.concurrent('the record keeps the parts for rollbacks, new cells and later requests', async () => {
  const service = await orders();
  const { name } = service;
  const flags = ['--part', 'api=api-1', '--part', 'jobs=jobs-1'];
  const first = await world.cli('deploy', name, 'r41', ...flags, '--id', `${name}-first`, '--wait');
  const { stdout } = await world.cli('status', `${name}-first`);
  expect([first.code, stdout]).toEqual([0, expect.stringContaining('jobs=jobs-1')]);
  await ship(service, 'r42', R42);
  await ship(service, 'r42-again', R42);
  expect(await service.rows()).toMatchObject([{ artifact: 'r42-again', ...R42, drift: false }]);

  const refusals = [
    ['r41', { ...R42, force: true }, 'r41 is already the name of a release with other parts'],
    ['r41', { ...R42, id: `${name}-first` }, 'where this request has --part api=api-1 --part jobs=jobs-2'],
    ['r44', { parts: { apy: 'x', jobs: 'y' } }, 'uses the part "apy"; did you mean "api"?'],
    ['r44', {}, 'needs the part "jobs"'],
  ];
  for (const [artifact, more, why] of refusals)
    await expect(world.deploy(service, artifact, more)).rejects.toThrow(why);
  await expect(world.bakewave.dryRun({ pipeline: name, artifact: 'r41', ...R42 })).rejects.toThrow('other parts');

  service.redefine(TWO_CELLS);
  expect(await settle(world.bakewave.catchUp(name))).toMatchObject(R42);
  expect(service.on('b')).toBe('api-1 jobs-2');
  service.put('b-jobs', 'by-hand');
  const drifted = { artifact: 'api=r42-again, jobs=by-hand', drift: true };
  expect(await service.rows()).toMatchObject([{ drift: false }, drifted]);

  await ship(service, 'r43', R43);
  await settle(world.bakewave.rollback(name));
  expect([service.on('a'), service.on('b')]).toEqual(['api-1 jobs-2', 'api-1 by-hand']);
  expect(await settle(world.bakewave.rollback(name, { to: 'r41', reason: 'a test' }))).toMatchObject(R41);
  expect([service.on('a'), service.on('b')]).toEqual(['api-1 jobs-1', 'api-1 jobs-1']);
  expect((await world.bakewave.history(name)).changes.at(-1)).toMatchObject({ artifact: 'r41', ...R41 });
  expect((await world.bakewave.audit({ pipeline: name })).entries[0]).toMatchObject({ action: 'deploy', ...R41 });
});

test.concurrent('the watch and the rollback both notice that one target was changed by hand', async () => {
  const service = await orders(LONG_BAKE);
  const id = await world.deploy(service, 'r41', R41);
  await world.until(id, isBaking('all'));
  service.put('a-jobs', 'by-hand');
  expect((await world.until(id, 'halted')).reason).toContain('api=r41, jobs=by-hand');
  await world.bakewave.abort(id);
  const status = await world.until(id, 'rollback-failed');
  expect(status.reason).toContain('someone else has changed jobs, so only the other targets were restored');
  expect([service.on('a'), cellsOf(status).a.failedTarget]).toEqual(['api-0 by-hand', 'jobs']);
});

test.concurrent.each([
  ['a rollback that is tried again', ['jobs'], 'api-1 by-hand', 3],
  ['a rollback of a cell whose every target was changed', ['api', 'jobs'], 'by-hand by-hand', 0],
])('%s keeps the changes by hand', async (_, changed, left, tries) => {
  const service = await orders();
  await ship(service, 'r41', R41);
  for (const name of changed) service.put(`a-${name}`, 'by-hand');
  for (const mark of ['ignore', 'fail']) service.mark(mark, 'rollback', 'a-api');
  const { events } = await settle(world.bakewave.rollback(service.name), 'rollback-failed');
  const failures = events.filter(({ message }) => message.includes('rollback failed: target "api"'));
  expect([service.on('a'), failures.length]).toEqual([left, tries]);
});

test.concurrent('`rollback` leaves a target that joined after the release as it is', async () => {
  const service = await orders(TWO_CELLS);
  await ship(service, 'r41', R41);
  await ship(service, 'r43', R43);
  service.redefine({ target: [...inParts(service), targetNamed('cron', service.target)] });
  service.put('a-cron', 'cron-0');
  await settle(world.bakewave.rollback(service.name));
  expect([service.on('a'), service.runs('a-cron')]).toEqual(['api-1 jobs-1', 'cron-0']);
  expect(service.changes().filter((change) => change.includes('cron'))).toEqual([]);
});

test.concurrent('a target that joins the list gets the release that the cell runs already', async () => {
  const service = await world.service({ ...ONE_CELL });
  await ship(service, 'v2');
  const target = [{ name: 'api', ...service.target }, targetNamed('jobs', service.target)];
  service.define({ ...ONE_CELL, target });
  await ship(service, 'v2');
  expect(service.runs('a-jobs')).toBe('v2');

  service.define({ ...ONE_CELL, target: [...target, targetNamed('cron', service.target)] });
  service.sickWhen(({ version }) => version === 'v3');
  expect((await world.ship(service, 'v3')).state).toBe('rolled-back');
  expect(['a', 'a-jobs', 'a-cron'].map(service.runs)).toEqual(['v2', 'v2', 'v2']);
});

test.concurrent('the first target takes the traffic steps, unless the release leaves it as it is', async () => {
  const waves = [{ name: 'all', steps: ['50%'] }];
  const service = await orders({ waves }, (each) => inParts(each, splitting(each)));
  await ship(service, 'r41', R41);
  await ship(service, 'r42', R42);
  const deploys = (jobs) => ['deploy a-api api-1', `deploy a-jobs ${jobs}`];
  expect(service.changes()).toEqual(['shift a-api api-1 50%', ...deploys('jobs-1'), ...deploys('jobs-2')]);
});

test.concurrent('under `overlap`, a failed release hands a cell back on the parts of the one ahead', async () => {
  const [first, second] = TWO_CELLS.waves;
  const service = await orders({ ...TWO_CELLS, overlap: true, waves: [first, { ...second, bake: '1h' }] });
  const ahead = await world.deploy(service, 'r41', R41);
  await world.until(ahead, isBaking('second'));
  await expect(world.deploy(service, 'r41', R43)).rejects.toThrow('other parts');
  service.sickWhen(({ version }) => version === 'api-3');
  expect((await world.ship(service, 'r43', R43)).state).toBe('rolled-back');
  expect(service.on('a')).toBe('api-1 jobs-1');
  await world.until(ahead, ({ actions }) => actions.includes('skip-bake'));
  await world.bakewave.skipBake(ahead);
  await world.until(ahead, 'succeeded');
});

test.concurrent('`watchAfter` undoes every part', async () => {
  const service = await orders();
  await ship(service, 'r41', R41);
  service.redefine({ watchAfter: { time: '1h', onFailure: 'rollback' } });
  await ship(service, 'r43', R43);
  service.sickWhen(({ version }) => version === 'api-3');
  await eventually(() => service.on('a') === 'api-1 jobs-1');
});
