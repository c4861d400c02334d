import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { WithStartWorkflowOperation } from '@temporalio/client';
import { connect } from '../../client/index.js';
import { eventually } from '../support/wait.js';
import { cellsOf, isBaking, ON_DEFAULT_QUEUE, startWorld } from '../support/world.js';

const SHORT_HEARTBEAT = { BAKEWAVE_HEARTBEAT_TIMEOUT: '4s' };
const clients = [];
let world, elsewhere;

beforeAll(async () => {
  world = await startWorld({ workers: 0, env: ON_DEFAULT_QUEUE });
  const env = { ...SHORT_HEARTBEAT, BAKEWAVE_HISTORY_LIMIT: '60' };
  [elsewhere] = await Promise.all([startQueue('elsewhere', env), world.startWorker()]);
});
afterAll(async () => {
  await Promise.all(clients.map((client) => client.close()));
  await world.close();
});

test.concurrent(
  'a rollout keeps its lock when its worker is killed, until another has finished the change',
  async () => {
    const { shop, cart, changesOn } = await sharing('killed', { shop: {}, cart: {} });
    const doomed = await startQueue('doomed', SHORT_HEARTBEAT);
    const holder = await holding(shop, 'a', doomed.deploy);
    await doomed.worker.stop('SIGKILL');

    // The lock's workflow began on the queue that now has no worker.
    const waiter = await world.deploy(cart, 'v2');
    await waitingFor(waiter, holder.id);
    holder.finish();
    await startQueue('doomed', SHORT_HEARTBEAT);
    await succeed(holder.id, waiter);
    expect(changesOn('a')).toEqual(['shop deploy', 'cart deploy']);
  },
);

test.concurrent('a holder that is terminated lets go once its command has stopped', async () => {
  const { shop, cart } = await sharing('terminated', { shop: {}, cart: {} });
  // It ignores the request to stop, and so lives until it is killed.
  const script = join(shop.dir, 'deploy.sh');
  writeFileSync(script, readFileSync(script, 'utf8').replace(/^trap .*/m, "trap '' TERM"));
  const holder = await holding(shop, 'a', elsewhere.deploy);
  const waiter = await world.deploy(cart, 'v2');
  await waitingFor(waiter, holder.id);
  await world.client.workflow.getHandle(holder.id).terminate();

  await eventually(() => shop.journal().some(({ rollout }) => rollout === waiter));
  const { pid } = shop.journal().findLast(({ event, rollout }) => event === 'began' && rollout === holder.id);
  expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  await succeed(waiter);
  await lockEnds('terminated a');
});

test.concurrent.each([
  ['opposite', 'opposite ${{ cell.id }}', ['a', 'b', 'c']],
  ['constant', 'constant', [undefined]],
])(
  'waves in opposite orders share their locks across workers and continue-as-new, with `lock` %s',
  async (name, lock, scopes) => {
    const ids = ['a', 'b', 'c'];
    const wave = (order, parallel) => ({
      lock,
      cells: order.map((id) => ({ id })),
      waves: [{ name: 'all', parallel }],
    });
    const { shop, cart, changesOn } = await sharing(name, { shop: wave(ids, 2), cart: wave(ids.toReversed(), 3) });
    const holder = await holding(shop, 'a');
    const waiter = await elsewhere.deploy(cart, 'v2');
    await waitingFor(waiter, holder.id);
    holder.finish();

    await succeed(holder.id, waiter);
    expect(scopes.flatMap((cell) => changesOn(cell)).sort()).toEqual([
      ...Array(3).fill('cart deploy'),
      ...Array(3).fill('shop deploy'),
    ]);
    const { runId, raw } = await world.client.workflow.getHandle(waiter).describe();
    expect(runId).not.toBe(raw.workflowExecutionInfo.firstRunId);
    await Promise.all(scopes.map((cell) => lockEnds(cell ? `${name} ${cell}` : name)));
  },
);

test.concurrent('a rollout that waits names the holder, can be paused and aborted, and touches nothing', async () => {
  const { shop, cart, changesOn } = await sharing('steered', { shop: { bake: '1h' }, cart: {} });
  const holder = await holding(shop, 'a');
  const waiter = await world.deploy(cart, 'v2');
  const { state, reason } = await waitingFor(waiter, holder.id);
  expect(state).toBe('blocked');
  expect(reason).toContain(`a waits for the lock "steered a", which ${holder.id} of pipeline ${shop.name} holds`);
  expect(reason).toContain(`\`bakewave status ${holder.id}\``);

  await world.bakewave.pause(waiter);
  await eventually(async () => (await lineOf('steered a')).length === 1);
  await world.bakewave.resume(waiter);
  await waitingFor(waiter, holder.id);
  await world.bakewave.abort(waiter);
  expect(cellsOf(await world.until(waiter, 'aborted')).a.state).toBe('pending');

  // The artifact is not refused, since it reached no cell, and the holder's bake holds nobody up.
  holder.finish();
  await world.until(holder.id, isBaking('all'));
  expect((await world.ship(cart, 'v2')).state).toBe('succeeded');
  expect(changesOn('a')).toEqual(['shop deploy', 'cart deploy']);
});

test.concurrent('readings do not count while another pipeline holds the lock, and count again afterwards', async () => {
  const { shop, cart } = await sharing('drained', { shop: {}, cart: { bake: { time: '1h', interval: '200ms' } } });
  const baking = await world.deploy(cart, 'v2');
  await world.until(baking, isBaking('all'));
  const holder = await holding(shop, 'a');
  let breaches = 0;
  cart.sickWhen(() => ++breaches > 0);
  await eventually(() => breaches > 2 * cart.health.failures);
  expect((await world.bakewave.status(baking)).state).toBe('running');

  holder.finish();
  await Promise.all([succeed(holder.id), world.until(baking, 'rolled-back')]);
});

test.concurrent('a rollback goes before a deploy that has waited longer', async () => {
  const { shop, cart, mail, changesOn } = await sharing('undone', { shop: {}, cart: {}, mail: { bake: '1h' } });
  const undone = await world.deploy(mail, 'v2');
  await world.until(undone, isBaking('all'));
  const holder = await holding(shop, 'a');
  const waiter = await world.deploy(cart, 'v2');
  await waitingFor(waiter, holder.id);
  await world.bakewave.abort(undone);
  expect((await waitingFor(undone, holder.id)).state).toBe('rolling-back');
  holder.finish();

  await Promise.all([succeed(holder.id, waiter), world.until(undone, 'aborted')]);
  expect(changesOn('a')).toEqual(['mail deploy', 'shop deploy', 'mail rollback', 'cart deploy']);
});

test.concurrent('two rollbacks that each hold what the other needs next both finish', async () => {
  const wave = (...ids) => ({ cells: ids.map((id) => ({ id })), bake: '1h' });
  const { shop, cart, changesOn } = await sharing('crossed', { shop: wave('a', 'b'), cart: wave('b', 'a') });
  const ids = await Promise.all([world.deploy(shop, 'v2'), elsewhere.deploy(cart, 'v2')]);
  await Promise.all(ids.map((id) => world.until(id, isBaking('all'))));
  const finishes = [shop.mark('hang', 'rollback', 'b'), cart.mark('hang', 'rollback', 'a')];
  await Promise.all(ids.map((id) => world.bakewave.abort(id)));
  await eventually(() => ['rollback a v1', 'rollback b v1'].every((change) => shop.changes().includes(change)));
  for (const finish of finishes) finish();

  await Promise.all(ids.map((id) => world.until(id, 'aborted')));
  expect(changesOn('a').slice(2)).toEqual(['cart rollback', 'shop rollback']);
  expect(changesOn('b').slice(2)).toEqual(['shop rollback', 'cart rollback']);
});

test.concurrent('a rollout that is reset to when it held a lock takes the lock again', async () => {
  const { shop, changesOn } = await sharing('reset', { shop: { bake: '1h' } });
  const id = await world.deploy(shop, 'v2');
  await world.until(id, isBaking('all'));
  const finish = shop.mark('hang', 'rollback', 'a');
  await world.bakewave.abort(id);
  await eventually(() => shop.changes().includes('rollback a v1'));
  await world.resetToChange(id, -1);

  await eventually(() => shop.changes().length > 2);
  finish();
  await world.until(id, 'aborted');
  expect(shop.fleet()).toEqual({ a: 'v1' });
  expect(changesOn('a')).toEqual(['shop deploy', 'shop rollback']);
});

test.concurrent('no deploy slips in between a deploy that fails and its rollback', async () => {
  const { shop, cart, changesOn } = await sharing('failed', { shop: {}, cart: {} });
  shop.mark('fail', 'deploy', 'a');
  const holder = await holding(shop, 'a');
  const waiter = await world.deploy(cart, 'v2');
  await waitingFor(waiter, holder.id);
  holder.finish();

  await Promise.all([succeed(waiter), world.until(holder.id, 'rolled-back')]);
  expect(changesOn('a')).toEqual(['shop deploy', 'shop rollback', 'cart deploy']);
});

test.concurrent('entry checks are read after the wait, and a cell that fails them keeps no lock', async () => {
  const { shop, cart, changesOn } = await sharing('entry', { shop: {}, cart: {} });
  const holder = await holding(shop, 'a');
  const waiter = await world.deploy(cart, 'v2');
  await waitingFor(waiter, holder.id);
  cart.sickWhen(() => true);
  holder.finish();
  await world.until(waiter, ({ reason }) => reason.includes('waiting for it to recover'));
  await succeed(holder.id);

  const fix = await holding(shop, 'a', world.deploy, 'v3');
  cart.sickWhen(() => false);
  await waitingFor(waiter, fix.id);
  fix.finish();
  await succeed(fix.id, waiter);
  expect(changesOn('a')).toEqual(['shop deploy', 'shop deploy', 'cart deploy']);
});

test.concurrent('a wide wave gets on under a low history limit', async () => {
  const cells = Array.from({ length: 8 }, (_, index) => ({ id: `c${index}` }));
  const { shop } = await sharing('wide', { shop: { cells, waves: [{ name: 'all', parallel: 8 }] } });
  await succeed(await elsewhere.deploy(shop, 'v2'));
  expect(Object.values(shop.fleet())).toEqual(cells.map(() => 'v2'));
});

test.concurrent('a closed window in one time zone holds up no cell that only waits for its lock', async () => {
  const hour = (offset) => `${String((new Date().getUTCHours() + 24 + offset) % 24).padStart(2, '0')}:00`;
  const cells = [
    { id: 'closed', timezone: 'Etc/GMT-12' },
    { id: 'a', timezone: 'UTC' },
  ];
  const windows = [{ from: hour(-2), to: hour(3), timezone: 'cell' }];
  const { shop, cart, changesOn } = await sharing('zones', { shop: {}, cart: { cells, windows } });
  const holder = await holding(shop, 'a');
  const waiter = await world.deploy(cart, 'v2');
  await waitingFor(waiter, holder.id);
  holder.finish();

  await world.until(waiter, ({ reason }) => reason.includes('outside its deploy window'));
  expect([changesOn('a'), changesOn('closed')]).toEqual([['shop deploy', 'cart deploy'], []]);
  await lockEnds('zones closed');
});

test.concurrent('a claim that arrives after its rollout has left is withdrawn', async () => {
  const { shop, cart } = await sharing('late', { shop: { bake: '1h' }, cart: {} });
  const id = await world.deploy(shop, 'v2');
  await world.until(id, isBaking('all'));
  await lockEnds('late a');
  const { runId } = await world.client.workflow.getHandle(id).describe();
  const { taskQueue } = await lockOf('late a').describe();
  const claim = { rollout: id, runId, number: 1, pipeline: shop.name, action: 'deploy', heartbeatMs: 600_000 };
  const startWorkflowOperation = new WithStartWorkflowOperation('lock', {
    workflowId: 'lock:late a',
    workflowIdConflictPolicy: 'FAIL',
    taskQueue,
    args: [{ name: 'late a' }],
  });
  expect(
    await world.client.workflow.executeUpdateWithStart('join', { args: [claim], startWorkflowOperation }),
  ).toBeNull();
  expect((await world.ship(cart, 'v2')).state).toBe('succeeded');
});

/** Services whose commands and hooks all write to one journal. Unless told otherwise, each has the one cell `a`. */
async function sharing(name, keysByService) {
  const journal = join(world.root, `${name}.journal`);
  writeFileSync(journal, '');
  const note = (event) =>
    `printf '%s\\t%s\\t%s\\t%s\\t%s\\n' ${event} "$BAKEWAVE_ACTION" "$BAKEWAVE_CELL" "$BAKEWAVE_PIPELINE" "$BAKEWAVE_ROLLOUT" >> '${journal}'`;
  const common = {
    lock: `${name} \${{ cell.id }}`,
    cells: [{ id: 'a' }],
    waves: [{ name: 'all' }],
    hooks: { beforeCell: note('drained'), afterCell: note('restored') },
  };
  const services = {};
  for (const [key, keys] of Object.entries(keysByService)) {
    services[key] = await world.service({ ...common, ...keys }, `${name}-${key}`);
    symlinkSync(journal, join(services[key].dir, 'journal'));
  }

  /** Who changed the cell, or any cell, in order, leaving out repeats. Fails if one change began inside another. */
  function changesOn(only) {
    const changes = [];
    let current;
    for (const { event, action, cell, artifact: pipeline, rollout } of services.shop.journal()) {
      if (only !== undefined && cell !== only) continue;
      const change = `${rollout} ${action} ${cell}`;
      if (event === 'drained') {
        current ??= change;
        const label = `${pipeline.slice(name.length + 1)} ${action}`;
        if (changes.at(-1)?.change !== change) changes.push({ change, label });
      }
      expect(change).toBe(current);
      if (event === 'restored') current = undefined;
    }
    return changes.map(({ label }) => label);
  }
  return { ...services, changesOn };
}

/** Starts a release whose deploy to the cell hangs until `finish`. */
async function holding(service, cell, deploy = world.deploy, artifact = 'v2') {
  const finish = service.mark('hang', 'deploy', cell);
  const id = await deploy(service, artifact);
  await eventually(() =>
    service.journal().some((line) => line.event === 'began' && line.rollout === id && line.cell === cell),
  );
  return { id, finish };
}

async function startQueue(taskQueue, env) {
  const worker = await world.startWorker({ args: ['--task-queue', taskQueue], env });
  const client = await connect({ address: world.temporal.address, taskQueue, identity: 'tester' });
  clients.push(client);
  return { worker, deploy: async ({ name }, artifact) => (await client.deploy({ pipeline: name, artifact })).id };
}

async function waitingFor(id, holder) {
  const namesHolder = ({ reason }) => reason?.includes(`which ${holder} of`) === true;
  // Unlike a status, the memo costs the worker nothing.
  await eventually(async () => namesHolder((await world.client.workflow.getHandle(id).describe()).memo));
  return world.until(id, namesHolder);
}

function succeed(...ids) {
  return Promise.all(ids.map((id) => world.until(id, 'succeeded')));
}

function lockOf(name) {
  return world.client.workflow.getHandle(`lock:${name}`);
}

function lineOf(name) {
  return lockOf(name).query('line');
}

function lockEnds(name) {
  return eventually(async () => (await lockOf(name).describe()).status.name === 'COMPLETED');
}
