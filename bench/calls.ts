import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../test/support/wait.js';
import { isBaking } from '../test/support/world.js';
import { cellIds, seconds, timed } from './measure.js';
import { onPostgres } from './worlds.js';

const EACH = 10;
/** Every rollout's watch reports once in this long. */
const BAKING_MS = 300_000;
const MINUTE_MS = 60_000;
const WAVE = 30;

/** What rollouts ask of Temporal at default settings, as the server counts it, and how they fare under a rate limit. */
export async function calls() {
  const { baking, deploying } = await onPostgres({ metrics: true }, countCalls);
  const limited = await onPostgres({ settings: { 'frontend.namespaceRPS': 30 } }, abortWave);
  const row = (work, { total, parts }) => ({
    work,
    measured: `${total.toFixed(1)} calls a minute`,
    beside: parts,
    target: '≤ 15',
    met: total <= 15,
  });
  return [
    row('a baking rollout', baking),
    row('a running deploy', deploying),
    {
      work: `abort of ${WAVE} slow deploys, 30 calls a second`,
      measured: `accepted in ${seconds(limited.acceptedMs)}`,
      beside: `first rollback after ${seconds(limited.startedMs)}; ${limited.repeats} deploys repeated`,
      target: 'accepted; rolled back',
      met: limited.state === 'aborted',
    },
  ];
}

/** Each figure is what is added to the one before it, of which the first is that of two idle workers. */
async function countCalls(world) {
  await Promise.all([world.startWorker(), world.startWorker()]);
  const idle = await rates(world, MINUTE_MS);
  for (let rollout = 0; rollout < EACH; rollout++) {
    const service = await world.service({ bake: '1h' });
    await world.until(await world.deploy(service, 'v2'), isBaking('staging'));
  }
  const baking = await rates(world, BAKING_MS);
  await hangWave(world, EACH);
  const deploying = await rates(world, MINUTE_MS);
  return { baking: added(baking, idle), deploying: added(deploying, baking) };
}

async function abortWave(world) {
  await Promise.all([world.startWorker(), world.startWorker()]);
  const { id, service } = await hangWave(world, WAVE);
  await sleep(20_000);
  const askedAt = performance.now();
  const acceptedMs = await timed(async () => {
    const { code, stderr } = await world.cli('abort', id);
    if (code !== 0) throw new Error(`abort exited with ${code}: ${stderr}`);
  });
  await eventually(() => service.changes().some((change) => change.startsWith('rollback')));
  const startedMs = performance.now() - askedAt;
  const { state } = await world.bakewave.wait(id);
  const repeats = service.changes().filter((change) => change.startsWith('deploy')).length - WAVE;
  return { acceptedMs, startedMs, state, repeats };
}

async function hangWave(world, size) {
  const cells = cellIds(size).map((id) => ({ id }));
  const service = await world.service({ cells, bake: '1h', waves: [{ name: 'all', parallel: size }] });
  for (const { id } of cells) service.mark('hang', 'deploy', id);
  const id = await world.deploy(service, 'v2');
  await eventually(() => service.changes().length >= size);
  return { id, service };
}

/** Calls a minute to the namespace, by operation, once things have settled. */
export async function rates(world, ms) {
  await sleep(5000);
  const before = await counts(world);
  await sleep(ms);
  const after = Object.entries(await counts(world));
  return Object.fromEntries(after.map(([name, count]) => [name, ((count - (before[name] ?? 0)) * MINUTE_MS) / ms]));
}

export async function counts({ temporal }) {
  const text = await (await fetch(temporal.metricsUrl)).text();
  const totals = {};
  for (const [, labels, value] of text.matchAll(/^service_requests\{(.*)\} (\S+)$/gm)) {
    if (!labels.includes('service_name="frontend"') || !labels.includes('namespace="default"')) continue;
    const [, operation] = /operation="(\w+)"/.exec(labels);
    totals[operation] = (totals[operation] ?? 0) + Number(value);
  }
  return totals;
}

/** What the base made more of, by chance, is not taken off. */
export function added(rate, base, among = EACH) {
  const each = Object.entries(rate).map(([name, perMinute]) => [
    name,
    Math.max(0, perMinute - (base[name] ?? 0)) / among,
  ]);
  const largest = each.toSorted(([, a], [, b]) => b - a).slice(0, 3);
  return {
    total: each.reduce((sum, [, perMinute]) => sum + perMinute, 0),
    parts: largest.map(([name, perMinute]) => `${name} ${perMinute.toFixed(1)}`).join(', '),
  };
}
