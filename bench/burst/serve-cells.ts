// The health endpoints of every cell in a burst, forked by `startCells`: jiti bench/burst/serve-cells.ts DIR
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { serve } from '../../test/support/server.js';
import { badCellOf, BAKE_MS, INTERVAL_MS } from './cells.js';

const HEALTHY_READINGS = 4;

const [readings, turnsAt] = [{}, {}];
const server = await serve(({ path }) => {
  server.requests.length = 0;
  const [, number, cell] = path.split('/');
  const file = join(process.argv[2], number, cell);
  const isNew = existsSync(file) && !existsSync(`${file}.restored`);
  const isBad = isNew && badCellOf(Number(number)) === cell;
  const isSick = isBad && Date.now() > turnsAt[number];
  if (isBad) noteReading(Number(number));
  return { status: isSick ? 503 : 200, json: { version: isNew ? 'v2' : 'v1' } };
});

/** A bad cell turns in its bake, at moments spread evenly over the interval, and by its end however seldom it is read. */
function noteReading(number) {
  turnsAt[number] ??= Date.now() + BAKE_MS;
  readings[number] = (readings[number] ?? 0) + 1;
  if (readings[number] === HEALTHY_READINGS)
    turnsAt[number] = Math.min(turnsAt[number], Date.now() + ((number % 100) / 100) * INTERVAL_MS);
}

const stalls = monitorEventLoopDelay();
stalls.enable();
process.on('message', () => process.send({ turnsAt, stallMs: stalls.max / 1e6 }));
process.on('disconnect', () => process.exit());
process.send(server.url);
