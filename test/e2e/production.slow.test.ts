import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from '@jest/globals';
import { freePort } from '../../dev/ports.js';
import { startTlsProxy } from '../support/tls-proxy.js';
import { eventually } from '../support/wait.js';
import { startWorld, waveOf } from '../support/world.js';

const ONE_CELL = { cells: [{ id: 'a', stage: 'prod' }], waves: [{ name: 'prod' }] };

let world;
beforeAll(async () => {
  // A hand-over that waited for the heartbeat to lapse would outlast a test.
  world = await startWorld({ workers: 0, env: { BAKEWAVE_HEARTBEAT_TIMEOUT: '10m' } });
});
afterEach(() => Promise.all(world.workers.splice(0).map((worker) => worker.stop('SIGTERM'))));
afterAll(() => world?.close());

/** Fails on a line that is not JSON. */
const entriesOf = (worker) =>
  worker
    .log()
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

async function healthAt(port) {
  const reply = await fetch(`http://127.0.0.1:${port}/`);
  return { code: reply.status, ...(await reply.json()) };
}

test("JSON logs name the pipeline, rollout and cell, and carry a deploy's redacted output as it comes", async () => {
  const worker = await world.startWorker({ env: { DEPLOY_TOKEN: 'a-secret-token' } });
  const service = await world.service(({ target }) => ({
    ...ONE_CELL,
    target: {
      ...target,
      deploy: `echo "using $TOKEN"; ${target.deploy}`,
      env: { TOKEN: '${{ secrets.DEPLOY_TOKEN }}' },
    },
  }));
  const release = service.mark('hang', 'deploy', 'a');
  service.mark('fail', 'deploy', 'a');
  const id = await world.deploy(service, 'v2');

  const line = await eventually(() => entriesOf(worker).find(({ message }) => message.includes('using')));
  expect(line).toMatchObject({ level: 'info', pipeline: service.name, rollout: id, cell: 'a' });
  expect(service.runs('a')).toBe('v1');

  release();
  const status = await world.until(id, 'rolled-back');
  expect(waveOf(status, 'prod').cells[0].error).toMatch(/using \[redacted\]\s+the disk is full/);
  expect(JSON.stringify([status, entriesOf(worker)])).not.toContain('a-secret-token');
});

test('after a rollback, the metrics hold its outcome, its duration and the readings', async () => {
  const port = await freePort();
  await world.startWorker({ args: ['--metrics-port', String(port)] });
  const service = await world.service(ONE_CELL);
  service.sickWhen(({ version }) => version === 'bad');
  await world.ship(service, 'good');
  await world.ship(service, 'bad');

  await eventually(async () => {
    const lines = (await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).split('\n');
    const value = (name, ...labels) => {
      const parts = [`pipeline="${service.name}"`, ...labels];
      const line = lines.find((text) => text.startsWith(`${name}{`) && parts.every((part) => text.includes(part)));
      return Number(line?.split(' ').at(-1));
    };
    expect(value('bakewave_rollouts_total', 'kind="release"', 'outcome="succeeded"')).toBe(1);
    expect(value('bakewave_rollouts_total', 'kind="release"', 'outcome="rolled-back"')).toBe(1);
    expect(value('bakewave_rollback_seconds_count')).toBe(1);
    expect(value('bakewave_rollback_seconds_bucket', 'le="120"')).toBe(1);
    expect(value('bakewave_rollback_seconds_sum')).toBeGreaterThan(0);
    expect(value('bakewave_readings_total', 'check="health"', 'result="healthy"')).toBeGreaterThan(0);
    expect(value('bakewave_readings_total', 'check="health"', 'result="breached"')).toBeGreaterThanOrEqual(2);
    return true;
  });
});

test('a stopping worker turns unhealthy, lets its deploy finish, and exits 0', async () => {
  const port = await freePort();
  const worker = await world.startWorker({ args: ['--health-port', String(port)] });
  expect(await healthAt(port)).toEqual({ code: 200, status: 'ok' });
  const service = await world.service(ONE_CELL);
  const release = service.mark('hang', 'deploy', 'a');
  const id = await world.deploy(service, 'v2');
  await eventually(() => service.journal().length > 0);

  const exited = worker.stop('SIGTERM');
  await eventually(async () => (await healthAt(port)).reason === 'the worker is stopping');
  await world.startWorker();
  release();
  expect(await exited).toEqual([0, null]);
  await world.until(id, 'succeeded');
  expect(service.journal().map(({ event }) => event)).toEqual(['began', 'ended']);
});

test('a stopping worker hands its bake to another, with the time that it has earned', async () => {
  const worker = await world.startWorker();
  const service = await world.service({ ...ONE_CELL, bake: { time: '1h', interval: '100ms' } });
  const id = await world.deploy(service, 'v2');
  const baked = (status) => waveOf(status, 'prod')?.bakedMs;
  await world.until(id, (status) => baked(status) > 0);
  await world.startWorker();
  const earned = baked(await world.bakewave.status(id));

  expect(await worker.stop('SIGTERM')).toEqual([0, null]);
  const handedOver = baked(await eventually(() => world.bakewave.status(id)));
  expect(handedOver).toBeGreaterThanOrEqual(earned);
  await world.until(id, (status) => baked(status) > handedOver + 500);
  await world.bakewave.skipBake(id);
  await world.until(id, 'succeeded');
});

test('a worker connects by a profile with an API key and mutual TLS, and is unhealthy without Temporal', async () => {
  const proxy = await startTlsProxy(world.root, world.temporal.address, 'the-api-key');
  const profile = join(world.root, 'temporal.toml');
  writeFileSync(
    profile,
    `[profile.secured]
     address = "${proxy.address}"
     api_key = "the-api-key"
     [profile.secured.tls]
     client_cert_path = "${proxy.files.cert}"
     client_key_path = "${proxy.files.key}"
     server_ca_cert_path = "${proxy.files.ca}"
     server_name = "${proxy.serverName}"`,
  );
  const port = await freePort();
  const args = ['--profile', 'secured', '--health-port', String(port)];
  const env = { TEMPORAL_CONFIG_FILE: profile, TEMPORAL_ADDRESS: '' };
  try {
    await expect(world.startWorker({ args, env: { ...env, TEMPORAL_API_KEY: 'wrong' } })).rejects.toThrow(
      'denied access',
    );
    await world.startWorker({ args, env });
    expect(await world.ship(await world.service(ONE_CELL), 'v2')).toMatchObject({ state: 'succeeded' });
  } finally {
    proxy.close();
  }
  expect(await healthAt(port)).toMatchObject({ code: 503, reason: expect.stringContaining('cannot be reached') });
  await world.workers.pop().stop();
});
