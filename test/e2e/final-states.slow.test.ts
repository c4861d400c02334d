import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { allOn, CELLS, waves } from '../support/cells.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { cellsOf, isBaking, startWorld } from '../support/world.js';

let world;
beforeAll(async () => (world = await startWorld()));
afterAll(() => world.close());

const TWO_CELLS = { cells: CELLS.slice(0, 2), waves: waves().slice(0, 2) };
const bad =
  (...builds) =>
  ({ cell, version }) =>
    cell === 'a' && builds.includes(version);
const undo = async (service) => (await world.bakewave.rollback(service.name)).id;

describe('a rollback returns to what worked', () => {
  test.concurrent('and not to a build that could not be rolled back', async () => {
    const service = await world.service(TWO_CELLS);
    service.sickWhen(bad('v2', 'v3'));
    const repairs = ['fail', 'ignore'].map((fault) => service.mark(fault, 'rollback', 'staging'));
    expect((await world.ship(service, 'v2')).state).toBe('rollback-failed');
    for (const unmark of repairs) unmark();

    expect((await world.ship(service, 'v3')).reason).toMatch(/2 cells rolled back to v1; staging ran v2 before/);
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
  });

  test.concurrent('and not to one that failed and was left on its cells, nor does an undo', async () => {
    const service = await world.service({ ...TWO_CELLS, onFailure: 'halt' });
    service.sickWhen(bad('v2', 'v3'));
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'halted');
    await world.bakewave.abort(id, { rollback: false });
    expect((await world.until(id, 'aborted')).reason).toMatch(
      /left on v2: staging, a; still sick: a \(check "health" got 503\)/,
    );

    expect((await world.ship(service, 'v4', { ignoreEntry: true })).state).toBe('succeeded');
    await world.until(await undo(service), 'succeeded');
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
  });

  test.concurrent('on a cell that an earlier run gave the build that now fails', async () => {
    const service = await world.service(TWO_CELLS);
    service.sickWhen(bad('v2'));
    await world.ship(service, 'v2', { cells: ['staging'] });

    expect((await world.ship(service, 'v2')).reason).toMatch(/2 cells rolled back to v1(; other changes to .*)?$/);
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
    await expect(undo(service)).rejects.toThrow('has no release to undo');
  });
});

describe('a cell that is sick when every wave is done', () => {
  // With no bake, only the final check stands between the last deploy and success.
  const noLastBake = { ...TWO_CELLS, waves: waves({ canary: { bake: '0s' } }).slice(0, 2) };
  const slowToFail = (own) => ({
    ...noLastBake,
    bake: { time: '200ms', interval: '1s' },
    checks: [{ ...own.health, failures: 100 }],
  });

  test.concurrent('is rolled back', async () => {
    const service = await world.service(noLastBake);
    service.sickWhen(bad('v2'));
    const { state, reason } = await world.ship(service, 'v2');

    expect([state, reason]).toEqual(['rolled-back', expect.stringMatching(/^a: check "health" got 503/)]);
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
  });

  test.concurrent('puts off success until it is well', async () => {
    const service = await world.service(slowToFail);
    service.sickWhen(bad('v2'));
    const id = await world.deploy(service, 'v2');
    expect((await world.until(id, 'blocked')).reason).toMatch(/^every wave is done, but a: check "health" got 503/);

    service.sickWhen(() => false);
    expect((await world.until(id, 'succeeded')).reason).toBe('v2 runs on 2 cells');
  });

  test.concurrent('keeps its build from being a good release, even if a person accepts it', async () => {
    const service = await world.service({
      ...TWO_CELLS,
      onFailure: 'halt',
      waves: waves({ canary: { bake: '1h' } }).slice(0, 2),
    });
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('canary'));
    service.sickWhen(bad('v2'));
    await world.until(id, 'halted');
    await world.bakewave.skipBake(id);
    await world.bakewave.resume(id);

    expect((await world.until(id, 'succeeded')).reason).toMatch(/still sick: a .*the failed bake of canary/);
    expect((await world.bakewave.history(service.name)).good).toEqual([]);
    expect((await world.cli('cells', service.name)).stdout).toMatch(new RegExp(` a .* v2 .* unproven: left by ${id}`));

    service.define(TWO_CELLS);
    service.sickWhen(bad('v2', 'v3'));
    expect((await world.ship(service, 'v3', { ignoreEntry: true })).state).toBe('rolled-back');
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
  });
});

describe('a failed rollback', () => {
  test.concurrent(
    'points to what its command printed, and is marked in `cells` until the cell is restored',
    async () => {
      const service = await world.service(TWO_CELLS);
      service.sickWhen(bad('v2'));
      const repairs = ['fail', 'ignore'].map((fault) => service.mark(fault, 'rollback', 'staging'));
      const { stdout } = await world.cli('deploy', service.name, 'v2', '--wait');
      const [, id] = /^Next: bakewave status (\S+)/m.exec(stdout);
      expect((await world.cli('status', id)).stdout).toContain('the disk is full');
      const marked = async () => (await world.cli('cells', service.name)).stdout.match(/^.*rollback failed.*$/gm);
      expect(await marked()).toEqual([expect.stringMatching(`staging .* v2 .* rollback failed: ${id}`)]);

      for (const unmark of repairs) unmark();
      await world.until(await undo(service), 'succeeded');
      expect(await marked()).toBeNull();
    },
  );
});

describe('an undo', () => {
  test.concurrent(
    'must name its release after an automatic rollback, and that release is no success after it',
    async () => {
      const service = await world.service(TWO_CELLS);
      const { id } = await world.ship(service, 'v2', { id: `${service.name}-job-7` });
      service.sickWhen(bad('v3'));
      await world.ship(service, 'v3');
      const paged = await world.cli('rollback', service.name);
      expect([paged.code, paged.stderr]).toEqual([2, expect.stringContaining('v3 is already rolled back')]);
      expect(service.fleet()).toEqual({ staging: 'v2', a: 'v2' });

      const { json: rollback } = await world.cli('rollback', service.name, '--undo', 'v2', '--json');
      expect(service.fleet()).toEqual({ staging: 'v1', a: 'v1' });
      const again = await world.cli('deploy', service.name, 'v2', '--id', id, '--json');
      expect(again).toMatchObject({ code: 1, json: { state: 'rolled-back', undoneBy: rollback.id } });
      expect((await world.cli('report', id, '--out', '-')).stdout).toContain(rollback.id);
      const { stdout } = await world.cli('history', service.name, '--cell', 'a');
      expect(stdout).toMatch(/release v3: rolled-back .* v2 → v3 \(.+\) → v2 .* a: check "health" got 503/);
      expect(stdout).toMatch(new RegExp(`release v2: succeeded .* undone by ${rollback.id}`));
    },
  );

  test.concurrent('is foretold by its dry run, when someone has changed a cell', async () => {
    const service = await world.service(TWO_CELLS);
    await world.ship(service, 'v2');
    const dryRun = async () => (await world.cli('rollback', service.name, '--dry-run')).stdout;
    expect(await dryRun()).not.toContain('It would fail');

    writeFileSync(join(service.dir, 'runs.a'), 'hot');
    expect(await dryRun()).toMatch(/It would fail:\n {2}a: someone else has put hot there[^\n]*\n(?! )/);
    expect((await world.until(await undo(service), 'rollback-failed')).reason).toMatch(/could not restore a: someone/);
  });

  test.concurrent('restores every cell while no check answers, and ends once they do', async () => {
    const service = await world.service();
    await world.ship(service, 'v2');
    service.answer = () => ({ status: 503 });
    const id = await undo(service);
    await eventually(() => expect(service.fleet()).toEqual(allOn('v1')) ?? true);
    expect((await world.bakewave.status(id)).state).toBe('rolling-back');
    await eventually(async () => (await world.cli('status', id)).stdout.includes('waiting to see each restored cell'));

    service.answer = () => undefined;
    await world.until(id, 'succeeded');
  });

  test.concurrent.each([
    [
      'one instance in eight still runs the undone build',
      8,
      { json: { version: 'v2' } },
      /restore a: part of it runs v2/,
    ],
    ['every other reply of the old build is a 503', 2, { status: 503 }, /still sick: a \(check "health" got 503/],
  ])('fails when %s', async (_, every, reply, reason) => {
    const service = await world.service((own) => ({ ...TWO_CELLS, target: { ...own.target, timeout: '5s' } }));
    await world.ship(service, 'v2');
    let nth = 0;
    service.answer = ({ cell, version }) =>
      cell === 'a' && version === 'v1' && ++nth % every === 0 ? reply : undefined;
    const status = await world.until(await undo(service), 'rollback-failed');

    expect(status.reason).toMatch(/^the undo of the last release, v2, failed/);
    expect(status.reason).toMatch(reason);
  });

  test.concurrent.each([
    ['once, and is asked again', 'rm failing', undefined, 'hot', /someone else has put hot there/],
    ['throughout, and a check tells', 'true', { json: 'version' }, 'hot', /someone else has put hot there/],
    [
      'throughout, and the final status says so',
      'true',
      undefined,
      'v1',
      /restored without knowing what was there.*: a/,
    ],
  ])('of a cell whose `current` fails %s', async (_, then, version, left, reason) => {
    const fail = `if [ -e failing ] && grep -q hot runs.$BAKEWAVE_CELL; then ${then}; exit 1; fi`;
    const service = await world.service((own) => ({
      ...TWO_CELLS,
      checks: [{ ...own.health, version }],
      target: { ...own.target, current: `(cd '${own.dir}' && ${fail}) && ${own.target.current.replace('||', '&&')}` },
    }));
    await world.ship(service, 'v2');
    service.put('a', 'hot');
    writeFileSync(join(service.dir, 'failing'), '');

    expect((await world.bakewave.wait(await undo(service))).reason).toMatch(reason);
    expect(service.fleet()).toEqual({ staging: 'v1', a: left });
  });

  test.concurrent('leaves alone a cell that was changed since, however often it is run', async () => {
    const service = await world.service(TWO_CELLS);
    await world.ship(service, 'v2');
    service.put('a', 'v2-hotfix');

    for (let time = 0; time < 2; time++) {
      const { code, json } = await world.cli('rollback', service.name, '--wait', '--json');
      expect([code, json.reason]).toEqual([
        3,
        expect.stringContaining('could not restore a: someone else has put v2-hotfix'),
      ]);
    }
    expect(service.fleet()).toEqual({ staging: 'v1', a: 'v2-hotfix' });
  });
});

test.concurrent('cells on which the old build no longer starts are named in the reason and the notice', async () => {
  const listener = await serve(() => ({}));
  const service = await world.service((own) => ({
    checks: [{ ...own.health, version: undefined }],
    notify: [{ type: 'webhook', url: listener.url, secret: 'signing-key', on: 'ended' }],
  }));
  const isMigrated = (cell) => service.changes().includes(`deploy ${cell} v2`);
  service.sickWhen(({ cell, version }) => (version === 'v2' ? cell === 'b' : isMigrated(cell)));
  const { code, json } = await world.cli('deploy', service.name, 'v2', '--cells', 'staging,a,b', '--wait', '--json');

  expect([code, json.state]).toEqual([3, 'rollback-failed']);
  expect(json.reason).toMatch(
    /3 cells rolled back to v1; .*still sick: staging, a, b \(check "health" got 503\)(; other changes to .*)?$/,
  );
  expect(cellsOf(json).a).toMatchObject({ state: 'rolled-back', sick: 'check "health" got 503' });
  await eventually(() => listener.requests.length === 1);
  expect(JSON.parse(listener.requests[0].body).reason).toBe(json.reason);
  await listener.close();
});

describe("a webhook's job that cannot be cancelled", () => {
  /** The job on cell `a` lands only when the test lets it. */
  async function stuckOnA(timeout) {
    const state = { runs: { staging: 'v1', a: 'v1' }, landed: false };
    const platform = await serve(({ method, path, body }) => {
      if (path === '/job') return { json: { status: state.landed ? 'succeeded' : 'running' } };
      if (method === 'GET') return { body: state.runs[path.slice(1)] };
      const { cell, artifact } = JSON.parse(body);
      if (cell === 'a' && artifact === 'v2') return { status: 202, headers: { location: '/job' } };
      state.runs[cell] = artifact;
      return {};
    });
    const target = { type: 'webhook', url: platform.url, current: { url: `${platform.url}/\${{ cell.id }}` }, timeout };
    const service = await world.service({ ...TWO_CELLS, target, checks: [], bake: '0s' });
    const id = await world.deploy(service, 'v2');
    await eventually(() => platform.requests.some(({ path }) => path === '/job'));
    return { id, state, platform };
  }

  test.concurrent('is waited for before its cell is restored, and holds up no other', async () => {
    const { id, state, platform } = await stuckOnA('10m');
    await world.bakewave.abort(id);
    await eventually(() => state.runs.staging === 'v1');
    expect(platform.requests.filter(({ body }) => body.includes('"cell":"a"'))).toHaveLength(1);
    Object.assign(state, { landed: true, runs: { ...state.runs, a: 'v2' } });

    expect((await world.until(id, 'aborted')).reason).toMatch(/2 cells rolled back to v1$/);
    expect(state.runs).toEqual({ staging: 'v1', a: 'v1' });
    await platform.close();
  });

  test.concurrent('is owned up to when it outlasts the timeout', async () => {
    const { id, platform } = await stuckOnA('5s');

    expect((await world.until(id, 'rollback-failed')).reason).toMatch(
      /the deploy of v2 had not ended, and may still land, on a(; other changes to .*)?$/,
    );
    const { pipeline } = await world.bakewave.status(id);
    expect((await world.bakewave.wait(await undo({ name: pipeline }))).reason).toMatch(/1 cell rolled back to v1/);
    await platform.close();
  });
});

describe('a registry that changes', () => {
  test.concurrent('is read again when a queued release starts', async () => {
    const service = await world.service({ waves: waves({ canary: { approval: true } }) });
    const first = await world.deploy(service, 'v2');
    const second = await world.deploy(service, 'v3');
    const third = await world.deploy(service, 'v4', { cells: ['c'] });
    await world.until(first, 'awaiting-approval');
    service.define({ cells: CELLS.slice(0, 3) });
    await world.bakewave.abort(first);

    expect((await world.until(second, 'succeeded')).reason).toBe('v3 runs on 3 cells');
    expect((await world.until(third, 'aborted')).reason).toMatch(
      /refused when it was due to start: .* no cell named c/,
    );
    expect(service.runs('c')).toBe('v1');
  });

  test.concurrent('while a release is queued has its new cells watched, by its new checks', async () => {
    const service = await world.service({ checks: [], bake: '0s', waves: waves({ canary: { approval: true } }) });
    const first = await world.deploy(service, 'v2');
    const second = await world.deploy(service, 'v3');
    await world.until(first, 'awaiting-approval');
    service.define({ cells: [...CELLS, { id: 'new', stage: 'prod' }] });
    service.put('new', 'v1');
    service.sickWhen(({ cell, version }) => cell === 'new' && version === 'v3');
    await world.bakewave.abort(first);

    expect((await world.until(second, 'rolled-back')).reason).toMatch(/^new: check "health" got 503/);
  });

  test.concurrent('in mid-rollout is told in the final status', async () => {
    const service = await world.service({ waves: waves({ prod: { bake: '1h' } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('prod'));
    service.define({ cells: [...CELLS.slice(0, 3), { id: 'd', stage: 'prod' }] });
    await world.bakewave.skipBake(id);

    expect((await world.until(id, 'succeeded')).reason).toBe(
      'v2 runs on 4 cells; joined the pipeline meanwhile, and not deployed to: d; left the pipeline meanwhile: c; bypassed by tester: the bake of prod',
    );
  });
});

/** A status gives up on cells that are slow to answer, and says so. */
function reasonNow(id) {
  return eventually(async () => {
    const { reason, warnings } = await world.bakewave.status(id);
    return !warnings.join().includes('could not be asked') && reason;
  });
}

test.concurrent('a final status that is read later says what has changed since', async () => {
  const service = await world.service(TWO_CELLS);
  const { id } = await world.ship(service, 'v2', { id: `${service.name}-once` });
  expect((await world.cli('status', id)).stdout).toContain('v2 runs on 2 cells');
  service.put('a', 'v9');
  service.define({ cells: CELLS.slice(0, 3) });

  for (const args of [
    ['status', id],
    ['watch', id],
    ['deploy', service.name, 'v2', '--id', id, '--wait'],
  ]) {
    expect((await world.cli(...args, '--json')).json.reason).toBe(
      'v2 ran on 2 cells; that has changed since it ended: v9 is on a, and b joined the pipeline without it',
    );
  }
});

test.concurrent(
  'a final status that is read later does not vouch for a cell that a later rollout left part way',
  async () => {
    const service = await world.service(TWO_CELLS);
    const { id } = await world.ship(service, 'v2');
    service.mark('hang', 'deploy', 'staging');
    const later = await world.deploy(service, 'v3');
    await eventually(() => service.changes().includes('deploy staging v3'));
    await world.bakewave.abort(later, { rollback: false });
    await world.until(later, 'aborted');

    expect(await reasonNow(id)).toMatch(/^v2 ran on 2 cells; .* left staging part way$/);
  },
);

test.concurrent(
  'a final status that is read later tells of health, and of cells that it could not restore',
  async () => {
    const service = await world.service(TWO_CELLS);
    service.sickWhen(bad('v2'));
    for (const fault of ['fail', 'ignore']) service.mark(fault, 'rollback', 'a');
    const { id } = await world.ship(service, 'v2');
    expect(await reasonNow(id)).toMatch(/still sick: a .*; now a runs v2$/);

    service.put('a', 'v1');
    service.sickWhen(({ cell }) => cell === 'staging');
    expect(await reasonNow(id)).toMatch(
      /now a runs v1; that has changed since it ended: a check now fails on staging, and every check now passes on a$/,
    );
  },
);

test.concurrent('order is kept for each cell, and a repeated run undoes no later deploy', async () => {
  const service = await world.service({ ...TWO_CELLS, bake: '0s' });
  const ship = async (artifact, more) => (await world.ship(service, artifact, more)).state;
  await ship('v100', { sequence: 100, cells: ['staging'] });
  await ship('v101', { sequence: 101, cells: ['staging'] });
  expect(await ship('v100', { sequence: 100, cells: ['a'] })).toBe('succeeded');
  expect(service.fleet()).toEqual({ staging: 'v101', a: 'v100' });

  await ship('v102', { sequence: 102 });
  await ship('v1');
  expect(await ship('v102', { sequence: 102 })).toBe('superseded');
  expect(await ship('v102', { sequence: 102, force: true })).toBe('succeeded');
});
