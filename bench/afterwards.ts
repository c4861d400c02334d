import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { freePort, LOOPBACK } from '../dev/ports.js';
import { serve } from '../test/support/server.js';
import { eventually } from '../test/support/wait.js';
import { startWorld } from '../test/support/world.js';
import { added, rates } from './calls.js';
import { count, quantile } from './measure.js';

const RELEASES = Number(process.env.BAKEWAVE_BENCH_RELEASES ?? 500);
const COUNTED_MS = Number(process.env.BAKEWAVE_BENCH_SECONDS ?? 300) * 1000;
const INTERVAL_MS = 15_000;
const FAILURES = Math.min(40, RELEASES);

/** What releases under `watchAfter` ask of Temporal, as the server counts it, and how soon a late failure is told. */
export async function afterwards() {
  const port = await freePort();
  const world = await startWorld({ workers: 0, temporal: { extraArgs: ['--metrics-port', String(port)] } });
  world.temporal.metricsUrl = `http://${LOOPBACK}:${port}/metrics`;
  return measure(world).finally(() => world.close());
}

async function measure(world) {
  const toldAt = new Map();
  const inbox = await serve(({ body }) => (toldAt.set(JSON.parse(body).pipeline, Date.now()), {}));
  await world.startWorker();
  const idle = await rates(world, Math.min(COUNTED_MS, 60_000));
  const limit = pLimit(4);
  const services = await Promise.all(Array.from({ length: RELEASES }, () => limit(watchedService, world, inbox)));
  const { total, parts } = added(await rates(world, COUNTED_MS), idle, RELEASES);
  const delays = await Promise.all(services.slice(0, FAILURES).map((service, index) => fail(service, index, toldAt)));
  await inbox.close();

  const worst = Math.max(...delays);
  return [
    {
      work: `each of ${count(RELEASES)} releases under watchAfter`,
      measured: `${total.toFixed(1)} calls a minute`,
      beside: parts,
      target: '≤ 3',
      met: total <= 3,
    },
    {
      work: 'bad cell to failed-late notice',
      measured: `p95 ${count(quantile(delays, 0.95))} ms, worst ${count(worst)} ms`,
      beside: `interval ${count(INTERVAL_MS)} ms, ${FAILURES} failures`,
      target: '≤ interval + 2,000 ms',
      met: worst <= INTERVAL_MS + 2000,
    },
  ];
}

async function watchedService(world, inbox) {
  const service = await world.service((own) => ({
    cells: [{ id: 'only' }],
    checks: [{ ...own.health, failures: 1 }],
    bake: { time: '0s', interval: `${INTERVAL_MS}ms` },
    waves: [{ name: 'all' }],
    watchAfter: '6h',
    notify: [{ type: 'webhook', url: inbox.url, secret: 'signing-key', on: ['failed-late'] }],
  }));
  const { state, reason } = await world.ship(service, 'v2');
  if (state !== 'succeeded') throw new Error(`${service.name} ended ${state}: ${reason}`);
  return service;
}

/** The cell turns bad right after a poll, which is the worst moment. */
async function fail(service, index, toldAt) {
  await sleep(index * 1000);
  const turnedAt = await new Promise((resolve) => {
    service.answer = () => {
      service.sickWhen(() => true);
      resolve(Date.now());
    };
  });
  return (await eventually(() => toldAt.get(service.name))) - turnedAt;
}
