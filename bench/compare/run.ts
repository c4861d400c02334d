import { parseArgs } from 'node:util';
import * as z from 'zod';
import { messageOf } from '../../core/common/errors.js';
import { GATES } from './gates.js';
import type { Stop } from './judging.js';
import { drawPairs, PAIR_CASES, PAIR_GATES } from './pairs.js';
import { Random } from './random.js';
import { LAST_WAVE, LIMITS, SCENARIOS } from './scenarios.js';
import { readFleets } from './series.js';
import { type Score, scoreOf, simulate } from './simulate.js';
import { CASES, drawTrial, REAL_GATES } from './trials.js';

const SIMULATED = { main: SCENARIOS, 'last-wave': LAST_WAVE, limits: LIMITS };
const USAGE = `Usage: npx jiti bench/compare/run.ts [--cases C] [--runs N] [--seed N]
       npx jiti bench/compare/run.ts --series FOLDER [--only REGEX] [--history HOURS] [--runs N] [--seed N]
       npx jiti bench/compare/run.ts --pairs FOLDER [--only REGEX] [--runs N] [--seed N]`;

const schema = z.strictObject({
  cases: z.enum(Object.keys(SIMULATED)).default('main'),
  series: z.string().optional(),
  pairs: z.string().optional(),
  only: z.string().optional(),
  history: z.coerce.number().int().positive().default(168),
  runs: z.coerce.number().int().positive().default(1000),
  seed: z.coerce.number().int().default(2026),
});
const flags = Object.fromEntries(schema.keyof().options.map((name) => [name, { type: 'string' } as const]));
const parsed = schema.safeParse({ ...parseArgs({ options: flags, strict: false }).values });
if (!parsed.success) refuse(z.prettifyError(parsed.error));
const options = parsed.data;

console.log(`Runs rolled back, of ${options.runs} a case with seed ${options.seed} (median time to a stop)\n`);
try {
  if (options.pairs !== undefined) runOnPairs(options.pairs);
  else if (options.series === undefined) runSimulation();
  else runOnSeries(options.series);
} catch (error) {
  refuse(messageOf(error));
}

function runSimulation(): void {
  printHeading(GATES);
  for (const scenario of Object.values(SIMULATED[options.cases])) {
    printScores(scenario.name, scenario.bad, Object.values(simulate(scenario, options)));
  }
}

function runOnSeries(folder: string): void {
  const fleets = readFleets(folder, options.only);
  printHeading(REAL_GATES);
  for (const kind of CASES.filter(({ whole }) => !whole || fleets.some(({ cells }) => cells.length > 1))) {
    const gates = Object.values(REAL_GATES).map((gate) => ({ gate, stops: [] as Stop[] }));
    for (let run = 0; run < options.runs; run++) {
      const trial = drawTrial(fleets, kind, options.history * 60, new Random(options.seed, run));
      for (const { gate, stops } of gates) {
        const stop = gate(trial);
        stops.push({ ...stop, minute: stop.minute - trial.start });
      }
    }
    const scores = gates.map(({ stops }) => scoreOf(stops));
    printScores(kind.name, kind.factor !== undefined, scores);
  }
}

function runOnPairs(folder: string): void {
  const fleets = readFleets(folder, options.only);
  printHeading(PAIR_GATES);
  for (const kind of PAIR_CASES) {
    const trials = Array.from({ length: options.runs }, (_, run) =>
      drawPairs(fleets, kind, new Random(options.seed, run)),
    );
    const scores = Object.values(PAIR_GATES).map((gate) =>
      scoreOf(trials.map((pairs) => ({ minute: gate(pairs) - (kind.from ?? 0) }))),
    );
    printScores(kind.name, kind.factor !== undefined, scores);
  }
}

function printHeading(gates: object): void {
  const heading = ['case', 'ideal', ...Object.keys(gates)];
  printRow(heading);
  printRow(heading.map(() => '---'));
}

function printScores(name: string, bad: boolean, scores: Score[]): void {
  const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;
  const shares = scores.map(({ rolledBack, halted, minutes }) => {
    const share = percent(rolledBack) + (halted > 0 ? `, and ${percent(halted)} halted` : '');
    return bad && rolledBack + halted > 0 ? `${share} (${Math.round(minutes)}m)` : share;
  });
  printRow([name, bad ? '100%' : '0%', ...shares]);
}

function printRow(cells: string[]): void {
  console.log(`| ${cells.join(' | ')} |`);
}

function refuse(why: string): never {
  console.error(`${why}\n${USAGE}`);
  process.exit(2);
}
