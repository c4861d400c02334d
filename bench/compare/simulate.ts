import { median } from '../../core/compare/averages.js';
import { type Scenario, simulateFleet } from './fleet.js';
import { GATES } from './gates.js';
import { Random } from './random.js';

interface Score {
  /** The share of the runs that were rolled back. For a bad build, only a rollback after its onset counts. */
  rolledBack: number;
  /** The median time from the onset to those rollbacks. */
  minutes: number;
}

/** Runs one scenario many times, and shows the same fleets to every gate. */
export function simulate(scenario: Scenario, { runs, seed }: { runs: number; seed: number }): Record<string, Score> {
  const gates = Object.entries(GATES).map(([name, gate]) => ({ name, gate, delays: [] as number[] }));
  for (let run = 0; run < runs; run++) {
    const fleet = simulateFleet(scenario, new Random(seed, run));
    for (const { gate, delays } of gates) {
      const delay = gate(fleet) - (scenario.onset ?? 0);
      if (delay > 0 && delay < Infinity) delays.push(delay);
    }
  }
  return Object.fromEntries(
    gates.map(({ name, delays }) => [name, { rolledBack: delays.length / runs, minutes: median(delays) }]),
  );
}
