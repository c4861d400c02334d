import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { currentPipeline } from '../config/current.js';
import { editsTo } from '../core/freezes/edits.js';
import { eventually } from '../test/support/wait.js';
import { counts } from './calls.js';
import { ship } from './fleet.js';
import { cellIds, count, median, seconds, timed } from './measure.js';
import { onPostgres } from './worlds.js';

const ROLLOUTS = Number(process.env.BAKEWAVE_BENCH_ROLLOUTS ?? 200);
const ROUNDS = Number(process.env.BAKEWAVE_BENCH_ROUNDS ?? 5);
const DESCRIBE = 'DescribeWorkflowExecution';

/** How soon `freeze --all` answers under load, and what checking for freezes, pins and edits costs a rollout. */
export async function freezes() {
  return [...(await onPostgres({}, freezeUnderLoad)), ...(await onPostgres({ metrics: true }, costOfChecks))];
}

/** Each rollout deploys to one more cell every half minute, so some are about to deploy at any moment. */
async function freezeUnderLoad(world) {
  const cells = cellIds(100).map((id) => ({ id, stage: 'prod' }));
  const keys = { cells, bake: { time: '30s', interval: '15s' }, waves: [{ name: 'prod', size: [1] }] };
  const services = [];
  for (let number = 0; number < ROLLOUTS; number++) services.push(await world.service(keys));
  await Promise.all([world.startWorker(), world.startWorker()]);
  const limit = pLimit(10);
  await Promise.all(services.map((service) => limit(() => world.deploy(service, 'v2'))));
  await eventually(() => services.every((service) => service.changes().length > 0), 600_000);
  const deploys = () => services.reduce((sum, service) => sum + service.changes().length, 0);

  const rows = [];
  for (const scope of [[], ['--stage', 'prod']]) {
    const ms = await timed(async () => {
      const { code, stderr } = await world.cli('freeze', '--all', ...scope);
      if (code !== 0) throw new Error(`freeze exited with ${code}: ${stderr}`);
    });
    const before = deploys();
    await sleep(40_000);
    const late = deploys() - before;
    await world.bakewave.unfreezeAll();
    await eventually(() => deploys() >= before + ROLLOUTS, 600_000);
    rows.push({
      work: `${['freeze --all', ...scope].join(' ')}, ${ROLLOUTS} rollouts running`,
      measured: seconds(ms),
      beside: `${late} deploys started afterwards`,
      target: '≤ 5 s, and none',
      met: ms <= 5000 && late === 0,
    });
  }
  return rows;
}

/**
 * The checks cannot be turned off, so their share is an upper bound. It counts every call of their kind as theirs, and
 * adds up their work as if nothing else ran meanwhile.
 */
async function costOfChecks(world) {
  await world.startWorker();
  await world.bakewave.freezeAll({ until: new Date(Date.now() + 3000) });
  await ship(world, 200);
  const [before, runs] = [await counts(world), []];
  for (let round = 0; round < ROUNDS; round++) runs.push(await ship(world, 200));
  const after = await counts(world);
  const made = (name) => (after[name] - (before[name] ?? 0)) / ROUNDS;
  const all = Object.keys(after).reduce((sum, name) => sum + made(name), 0);

  const [ms, { id }] = [median(runs.map((run) => run.ms)), runs.at(-1)];
  const { events } = await world.client.workflow.getHandle(id).fetchHistory();
  const checks = events.filter((event) => event.activityTaskScheduledEventAttributes?.activityType.name === 'inspect');
  const { pipeline: name } = await world.bakewave.status(id);
  const snapshot = await currentPipeline(world.pipelinesDir, name, id);
  const addedMs = await timed(async () => {
    // An entry check consults the file before and after it reads the cells.
    for (let check = 0; check < 2 * checks.length; check++) {
      const wave = snapshot.waves.at(-1);
      const editOn = editsTo(snapshot, wave, await currentPipeline(world.pipelinesDir, name, id), {}, Date.now());
      snapshot.cells.slice(-20).forEach(editOn);
    }
    for (let read = 0; read < ms / 2000 + 1; read++) await world.client.workflow.getHandle('pipeline:*').describe();
  });
  const row = (measured, beside, share) => ({
    work: 'the checks, in a rollout of 200 cells',
    measured: `at most ${(100 * share).toFixed(1)}% ${measured}`,
    beside,
    target: '< 5%',
    met: share < 0.05,
  });
  return [
    row('of its time', `${count(addedMs)} ms of ${seconds(ms)}`, addedMs / ms),
    row('of its calls', `${made(DESCRIBE).toFixed(1)} of ${count(all)}`, made(DESCRIBE) / all),
  ];
}
