import { afterEach, expect, test } from '@jest/globals';
import { connect } from '../../client/index.js';
import { lastOf } from '../../client/wait/follow.js';
import { DEFAULT_TASK_QUEUE } from '../../core/protocol/ids.js';
import { allOn, waves } from '../support/cells.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { isBaking, startWorld } from '../support/world.js';

let world;
afterEach(() => world.close());

const setting = (value) => ({ extraArgs: ['--dynamic-config-value', value] });

async function clientThatTells(waits) {
  return connect({ address: world.temporal.address, onWait: (reason) => waits.push(reason) });
}

test('under a rate limit, an abort of a wide wave is accepted and every cell is restored', async () => {
  world = await startWorld({ temporal: setting('frontend.namespaceRPS=30') });
  const cells = Array.from({ length: 30 }, (_, index) => ({ id: `cell-${index}` }));
  const service = await world.service({ cells, waves: [{ name: 'all', parallel: 30 }] });
  for (const { id } of cells) service.mark('linger', 'deploy', id);
  const id = await world.deploy(service, 'v2');
  await eventually(() => Object.values(service.fleet()).every((build) => build === 'v2'));

  expect((await world.cli('abort', id)).code).toBe(0);
  expect((await world.bakewave.wait(id)).reason).toMatch(/30 cells rolled back to v1$/);
}, 600_000);

test('more clients at once than the limit allows are told why they wait, and each gets its right final state', async () => {
  world = await startWorld({ temporal: setting('frontend.namespaceRPS=25'), workers: 2 });
  const oneCell = { cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
  const services = await Promise.all(Array.from({ length: 6 }, () => world.service(oneCell)));
  const isBad = (index) => index % 4 === 0;
  services.forEach((service, index) => service.sickWhen(({ version }) => isBad(index) && version === 'v2'));
  const waits = [];
  const client = await clientThatTells(waits);

  const ask = () => lastOf(client.watchBootstrap('nobody')).catch(({ code }) => code);
  const crowd = Promise.all(Array.from({ length: 400 }, ask));
  const ship = async ({ name }) => client.wait((await client.deploy({ pipeline: name, artifact: 'v2' })).id);
  const statuses = await Promise.all(services.map(ship));
  expect(new Set(await crowd)).toEqual(new Set(['refused']));
  await client.close();

  expect(statuses.map(({ state }) => state)).toEqual(
    services.map((_, at) => (isBad(at) ? 'rolled-back' : 'succeeded')),
  );
  expect(services.map((service) => service.runs('a'))).toEqual(services.map((_, at) => (isBad(at) ? 'v1' : 'v2')));
  expect(waits).toContainEqual(expect.stringMatching(/is overloaded \(namespace rate limit exceeded\)/));
}, 600_000);

test('a worker that polls but is slow to answer is waited for, and its command is carried out once', async () => {
  world = await startWorld({ env: { BAKEWAVE_HEARTBEAT_TIMEOUT: '1h' } });
  const service = await world.service({ waves: waves({ staging: { bake: '1h' } }) });
  const id = await world.deploy(service, 'v2');
  await world.until(id, isBaking('staging'));
  const waits = [];
  const client = await clientThatTells(waits);

  // To Temporal, this is a worker that takes tasks and whose workflows are stuck behind them.
  world.workers[0].signal('SIGSTOP');
  const pausing = client.pause(id);
  const poll = { namespace: 'default', taskQueue: { name: DEFAULT_TASK_QUEUE }, identity: 'busy' };
  const keepPolling = () =>
    world.client.withDeadline(Date.now() + 2100, () => world.client.workflowService.pollActivityTaskQueue(poll));
  await eventually(async () => {
    await Promise.allSettled(Array.from({ length: 8 }, keepPolling));
    return waits.includes(`every worker on task queue "${DEFAULT_TASK_QUEUE}" is busy`);
  });
  world.workers[0].signal('SIGCONT');

  expect((await pausing).accepted).toBe(true);
  expect((await client.status(id)).audit.filter(({ action }) => action === 'pause')).toHaveLength(1);
  await client.close();
}, 300_000);

test('deploys and watches on another worker hear of changes with no heartbeat to bring them', async () => {
  const temporal = setting('system.enableActivityEagerExecution=false');
  world = await startWorld({ temporal, workers: 2, env: { BAKEWAVE_HEARTBEAT_TIMEOUT: '1h' } });
  const abortAtLastCell = async () => {
    const service = await world.service();
    service.mark('linger', 'deploy', 'c');
    const id = await world.deploy(service, 'v2');
    await eventually(() => service.runs('c') === 'v2');
    await world.bakewave.abort(id);
    await world.until(id, 'aborted');
    expect(service.fleet()).toEqual(allOn('v1'));
    const { events } = await world.client.workflow.getHandle(id).fetchHistory();
    const identities = (kind) => events.flatMap((event) => event[kind]?.identity ?? []);
    return [...identities('workflowTaskStartedEventAttributes'), ...identities('activityTaskStartedEventAttributes')];
  };

  const workersOfEach = await Promise.all(Array.from({ length: 6 }, abortAtLastCell));
  expect(workersOfEach.some((identities) => new Set(identities).size > 1)).toBe(true);
}, 300_000);

test('a deploy that outlasts every heartbeat timeout runs once', async () => {
  world = await startWorld();
  const service = await world.service((own) => ({
    cells: [{ id: 'a' }],
    waves: [{ name: 'all' }],
    target: { ...own.target, deploy: `${own.target.deploy} && sleep 25` },
  }));

  expect((await world.ship(service, 'v2')).state).toBe('succeeded');
  expect(service.changes()).toEqual(['deploy a v2']);
});

test('a release that waits for room says so, and can be aborted by the name of its pipeline', async () => {
  world = await startWorld();
  // Registries that do not answer fill every slot that the worker has for new releases.
  let letGo;
  const answered = new Promise((resolve) => (letGo = resolve));
  const registry = await serve(() => answered);
  const slow = await world.service({ cells: registry.url });
  const filling = Array.from({ length: 40 }, (_, index) => world.deploy(slow, `v${index}`).catch(() => undefined));
  await eventually(() => registry.requests.length >= 16);
  const [service, waits] = [await world.service(), []];
  const client = await clientThatTells(waits);
  const deploying = client.deploy({ pipeline: service.name, artifact: 'v2' });
  await eventually(() => waits.some((reason) => reason.includes('waits for a worker to have room')));

  await eventually(() => world.bakewave.abort(service.name));
  expect((await client.wait((await deploying).id)).reason).toMatch(/no cell was touched$/);
  letGo({ json: [] });
  await Promise.all(filling);
  await Promise.all([client.close(), registry.close()]);
}, 300_000);
