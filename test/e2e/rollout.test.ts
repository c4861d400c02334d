import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { allOn, waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { cellsOf, isBaking, startWorld, waveOf } from '../support/world.js';

let world;
beforeAll(async () => (world = await startWorld()));
afterAll(() => world.close());

const deployAndWait = (service, artifact) => world.cli('deploy', service.name, artifact, '--wait', '--json');

describe('a good build', () => {
  test.concurrent('reaches every cell, wave by wave, and the CLI exits with 0', async () => {
    const service = await world.service();
    const { code, json } = await deployAndWait(service, 'v2');

    expect([code, json.state]).toEqual([0, 'succeeded']);
    expect(service.changes()).toEqual(['deploy staging v2', 'deploy a v2', 'deploy b v2', 'deploy c v2']);
    expect(json.waves[1]).toMatchObject({
      name: 'canary',
      bakedMs: 200,
      bakeMs: 200,
      cells: [{ id: 'a', state: 'updated', previous: 'v1' }],
    });
  });

  test.concurrent('deploys no more cells at once than `parallel` allows', async () => {
    const service = await world.service({ waves: [{ name: 'all', cells: ['staging', 'a', 'b', 'c'], parallel: 2 }] });
    const releases = ['staging', 'a', 'b', 'c'].map((cell) => service.mark('hang', 'deploy', cell));
    const id = await world.deploy(service, 'v2');
    await eventually(() => service.changes().length === 2);
    expect(Object.values(cellsOf(await world.bakewave.status(id))).map(({ state }) => state)).toEqual([
      'deploying',
      'deploying',
      'pending',
      'pending',
    ]);

    releases[0]();
    await eventually(() => service.changes().length === 3);
    expect(cellsOf(await world.bakewave.status(id)).c.state).toBe('pending');
    releases.forEach((release) => release());
    await world.until(id, 'succeeded');
  });

  test.concurrent('restarts nothing on a cell that already runs it, and still bakes there', async () => {
    const service = await world.service();
    service.put('a', 'v2');
    const status = await world.ship(service, 'v2');

    expect(service.changes()).toEqual(['deploy staging v2', 'deploy b v2', 'deploy c v2']);
    expect(waveOf(status, 'canary')).toMatchObject({ state: 'done', bakedMs: 200 });
  });

  test.concurrent('goes by the pipeline as it stood at the start, and the next one by the edit', async () => {
    const service = await world.service({ waves: waves({ canary: { approval: true } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'awaiting-approval');
    service.define({ waves: [{ name: 'everything', cells: ['staging', 'a', 'b', 'c'] }] });
    await world.bakewave.approve(id);

    expect((await world.until(id, 'succeeded')).waves).toHaveLength(3);
    expect((await world.ship(service, 'v3')).waves.map(({ name }) => name)).toEqual(['everything']);
  });

  test.concurrent('adds nothing to the history for a poll', async () => {
    const service = await world.service({ bake: { time: '1h', interval: '50ms' } });
    const id = await world.deploy(service, 'v2');
    await world.until(id, (status) => waveOf(status, 'staging').bakedMs > 0);
    const length = async () => (await world.client.workflow.getHandle(id).describe()).historyLength;
    const [events, polls] = [await length(), service.polls('staging')];

    await eventually(() => service.polls('staging') > polls + 20);
    expect(await length()).toBe(events);
    await world.bakewave.abort(id);
  });
});

describe('a bad build', () => {
  test.concurrent('is rolled back when a health check fails, the failing cell first', async () => {
    const service = await world.service();
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
    const { code, json } = await deployAndWait(service, 'v2');

    expect([code, json.state]).toEqual([1, 'rolled-back']);
    expect(json.reason).toMatch(
      /^a: check "health" got 503.*\(limit 2\); 2 cells rolled back to v1(; other changes to .*)?$/,
    );
    expect(service.changes()).toEqual(['deploy staging v2', 'deploy a v2', 'rollback a v1', 'rollback staging v1']);
    expect((await world.client.workflow.getHandle(json.id).describe()).status.name).toBe('FAILED');
  });

  test.concurrent('is rolled back when an earlier wave fails during a later bake', async () => {
    const service = await world.service({ waves: waves({ prod: { bake: '1h' } }) });
    const ended = deployAndWait(service, 'v2');
    await eventually(() => service.runs('c') === 'v2');
    await world.until(service.name, isBaking('prod'));
    service.sickWhen(({ cell, version }) => cell === 'staging' && version === 'v2');

    expect((await ended).json.state).toBe('rolled-back');
    expect(service.changes().slice(4)).toEqual(['staging', 'c', 'b', 'a'].map((cell) => `rollback ${cell} v1`));
  });

  test.concurrent('is rolled back at once when wave 1 degrades while wave 3 awaits approval', async () => {
    const service = await world.service({ waves: waves({ prod: { approval: true } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'awaiting-approval');
    service.sickWhen(({ cell }) => cell === 'staging');

    await world.until(id, 'rolled-back');
    expect(service.fleet()).toEqual(allOn('v1'));
  });

  test.concurrent('fails for good, even if the check recovers right after', async () => {
    const service = await world.service((own) => ({
      checks: [{ ...own.health, failures: 1 }],
      waves: waves({ canary: { bake: '1h' } }),
    }));
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('canary'));
    let blips = 1;
    service.sickWhen(({ cell }) => cell === 'a' && blips-- > 0);

    await world.until(id, 'rolled-back');
  });

  test.concurrent('fails at its timeout, with no bake, while the old version answers', async () => {
    const service = await world.service((own) => ({ target: { ...own.target, timeout: '4s' } }));
    service.answer = () => ({ json: { version: 'v1' } });
    const status = await world.ship(service, 'v2');

    expect(status.state).toBe('rolled-back');
    expect(status.reason).toMatch(
      /staging: the deploy did not finish in 4s: check "health" says the cell runs v1, not v2/,
    );
    expect(waveOf(status, 'staging').bakeStartedAt).toBeUndefined();
  });

  test.concurrent('fails when its deploy command reports success but the cell does not change', async () => {
    const service = await world.service((own) => ({ target: { ...own.target, timeout: '4s' } }));
    service.mark('ignore', 'deploy', 'staging');

    expect((await world.ship(service, 'v2')).reason).toMatch(/the cell runs v1, not v2/);
  });

  test.concurrent('fails when the platform puts the old version back during the bake', async () => {
    const service = await world.service({ bake: { time: '1h', interval: '100ms' } });
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('staging'));
    service.put('staging', 'v1');

    expect((await world.until(id, 'rolled-back')).reason).toMatch(/says the cell runs v1, not v2/);
  });
});

describe('a rollback', () => {
  test.concurrent('restores a cell whose deploy failed half way, and shows the end of its output', async () => {
    const service = await world.service();
    service.mark('fail', 'deploy', 'b');
    const { code, json } = await deployAndWait(service, 'v2');

    expect([code, json.state]).toEqual([1, 'rolled-back']);
    expect(service.changes().slice(3)).toEqual(['rollback b v1', 'rollback a v1', 'rollback staging v1']);
    expect(cellsOf(json).b.error).toBe('the deploy command exited with 7\nthe disk is full');
    expect(json.reason).toMatch(/^b: the deploy command exited with 7: the disk is full; /);
    expect(cellsOf(json).c.state).toBe('pending');
  });

  test.concurrent('is not needed where the platform refused the deploy, and the build is not refused', async () => {
    const service = await world.service((own) => ({
      target: { ...own.target, deploy: 'echo pushes are locked; exit 77' },
    }));
    const { state, reason } = await world.ship(service, 'v2');
    expect(state).toBe('aborted');
    expect(reason).toMatch(
      /^staging: its deploy was refused.*pushes are locked; no cell was touched(; other changes to .*)?$/,
    );

    service.define({ bake: '0s', waves: [{ name: 'all', parallel: 4 }] });
    expect((await world.ship(service, 'v2')).state).toBe('succeeded');
  });

  test.concurrent('returns each cell to its own artifact', async () => {
    const service = await world.service();
    const before = { staging: 'v1.9', a: '1.10', b: 'v1', c: 'v0' };
    Object.entries(before).forEach(([cell, artifact]) => service.put(cell, artifact));
    service.mark('fail', 'deploy', 'c');
    await world.ship(service, 'v2');

    expect(service.fleet()).toEqual(before);
  });

  test.concurrent('goes on past a cell that cannot be restored, and names it', async () => {
    const service = await world.service();
    service.mark('fail', 'deploy', 'b');
    service.mark('fail', 'rollback', 'a');
    service.mark('ignore', 'rollback', 'a');
    const { code, json } = await deployAndWait(service, 'v2');

    expect([code, json.state]).toEqual([3, 'rollback-failed']);
    expect(json.reason).toMatch(/could not restore a: the deploy command exited with 7/);
    expect(service.fleet()).toEqual({ ...allOn('v1'), a: 'v2' });
    expect(service.changes().slice(3, 6)).toEqual(['rollback b v1', 'rollback a v1', 'rollback staging v1']);
  });

  test.concurrent('stops a deploy in flight before it restores that cell', async () => {
    const service = await world.service();
    service.mark('linger', 'deploy', 'b');
    const id = await world.deploy(service, 'v2');
    await eventually(() => service.runs('b') === 'v2');
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
    await world.until(id, 'rolled-back');

    const story = service.journal().filter(({ cell }) => cell === 'b');
    expect(story.map(({ action, event }) => `${action} ${event}`)).toEqual([
      'deploy began',
      'deploy stopped',
      'rollback began',
      'rollback ended',
    ]);
    expect(service.changes()[3]).toBe('rollback a v1');
  });

  test.concurrent('takes the previous artifact from a check, else from the record', async () => {
    const service = await world.service((own) => ({ target: { type: 'command', deploy: own.target.deploy } }));
    expect(cellsOf(await world.ship(service, 'v2')).c.previous).toBe('v1');

    service.define((own) => ({
      target: { type: 'command', deploy: own.target.deploy },
      checks: [{ ...own.health, version: undefined }],
    }));
    service.mark('fail', 'deploy', 'a');
    expect((await world.ship(service, 'v3')).state).toBe('rolled-back');
    expect(service.fleet()).toEqual(allOn('v2'));
  });

  test.concurrent('fails, as the status warned it would, where no previous artifact is known', async () => {
    const service = await world.service();
    service.put('a', '');
    service.mark('fail', 'deploy', 'a');
    const release = service.mark('hang', 'deploy', 'a');
    const id = await world.deploy(service, 'v2');
    await world.until(id, ({ warnings }) => warnings.join().includes('nothing is known to roll back to on a'));
    release();

    expect((await world.until(id, 'rollback-failed')).reason).toMatch(
      /could not restore a: no previous artifact is known/,
    );
    expect(service.runs('staging')).toBe('v1');
  });
});

describe('onFailure: halt', () => {
  const halting = { onFailure: 'halt' };

  test.concurrent('leaves the cells as they are, exits with 3, and bakes afresh after resume', async () => {
    const service = await world.service(halting);
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
    const { code, json } = await deployAndWait(service, 'v2');
    expect([code, json.state, json.actions[0]]).toEqual([3, 'halted', 'resume']);
    const polls = service.polls('a');
    await eventually(() => service.polls('a') > polls + 3);
    expect(service.changes()).toHaveLength(2);

    service.sickWhen(() => false);
    expect((await world.cli('resume', json.id)).code).toBe(0);
    await world.until(json.id, 'succeeded');
  });

  test.concurrent('tries a failed deploy again on resume, and keeps what the cell first ran', async () => {
    const service = await world.service(halting);
    const repair = service.mark('fail', 'deploy', 'a');
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'halted');
    repair();
    await world.bakewave.resume(id);

    expect(cellsOf(await world.until(id, 'succeeded')).a.previous).toBe('v1');
    expect(service.changes().filter((change) => change === 'deploy a v2')).toHaveLength(2);
  });

  test.concurrent('rolls back on abort', async () => {
    const service = await world.service(halting);
    service.mark('fail', 'deploy', 'a');
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'halted');
    await world.bakewave.abort(id);

    await world.until(id, 'aborted');
    expect(service.fleet()).toEqual(allOn('v1'));
  });
});
