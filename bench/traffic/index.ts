import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { count, times } from '../measure.js';
import { startCell } from './cell.js';

const REQUESTS_PER_SECOND = 100;
const TRIALS = Number(process.env.BENCH_TRIALS ?? 5);
const STEP = { steps: ['10%'] };

/** The requests that fail during a release to one cell, with and without a traffic step. */
export async function traffic(world) {
  await world.startWorker();
  const service = await world.service({ cells: [] });
  const cell = await startCell(service.dir, 'v0');
  let releases = 0;

  /** Ships a build in each trial, and gives the totals. `meanwhile` may steer the rollout. */
  async function trials(kind, wave, expected, meanwhile) {
    service.define(pipelineOf(cell, wave));
    const total = { sent: 0, failed: 0 };
    for (let trial = 0; trial < TRIALS; trial++) {
      const stopLoad = startLoad(cell.url, total);
      const id = await world.deploy(service, `${kind}-${++releases}`);
      await meanwhile?.(id);
      await world.until(id, expected).finally(stopLoad);
    }
    return total;
  }

  async function abortAtStep(id) {
    await world.until(id, ({ waves }) => waves[0]?.state === 'baking');
    await sleep(1000);
    await world.bakewave.abort(id);
  }

  try {
    const good = await trials('good', STEP, 'succeeded');
    const aborted = await trials('good', { ...STEP, bake: '1h' }, 'aborted', abortAtStep);
    const stepped = await trials('bad', STEP, 'rolled-back');
    const whole = await trials('bad', {}, 'rolled-back');
    const ratio = whole.failed / stepped.failed;
    return [
      {
        work: 'failed requests of a bad build, with a 10% step',
        measured: `${count(stepped.failed / TRIALS)} a release, ${times(ratio)} fewer`,
        beside: `${count(whole.failed / TRIALS)} with a whole cell`,
        target: '≥ 10× fewer',
        met: ratio >= 10,
      },
      noneFailed('failed requests of a good build', good),
      noneFailed('failed requests of a rollback from a step', aborted),
    ];
  } finally {
    await cell.close();
  }
}

function pipelineOf({ url, control }, wave) {
  const give = (percent) => `curl -fsS "${control}/$BAKEWAVE_ARTIFACT/${percent}"`;
  return {
    cells: [{ id: 'only' }],
    target: { type: 'command', shift: give('$BAKEWAVE_TRAFFIC'), deploy: give(100), current: `curl -fsS ${control}` },
    checks: [{ name: 'health', type: 'http', url, version: { json: 'version' } }],
    bake: { time: '4s', interval: '1s' },
    waves: [{ name: 'all', ...wave }],
  };
}

/** Sends requests by the clock, whether or not earlier ones were answered. The function that it gives stops that. */
function startLoad(url, total) {
  const [startedAt, replies] = [performance.now(), []];
  const send = () =>
    new Promise((resolve) => {
      const request = get(url, { agent: false }, (reply) => resolve(reply.resume().statusCode === 200));
      request.on('error', () => resolve(false));
    });
  const timer = setInterval(() => {
    while (replies.length < ((performance.now() - startedAt) * REQUESTS_PER_SECOND) / 1000) replies.push(send());
  }, 5);
  return async () => {
    clearInterval(timer);
    total.sent += replies.length;
    total.failed += (await Promise.all(replies)).filter((isOk) => !isOk).length;
  };
}

function noneFailed(work, { sent, failed }) {
  return { work, measured: count(failed), beside: `of ${count(sent)}`, target: 'none', met: failed === 0 };
}
