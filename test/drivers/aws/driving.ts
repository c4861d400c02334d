import { shiftTo } from '../common/shift-contract.js';
import { changeTo, contextOf } from '../common/target-contract.js';

/** A target driver, bound to its settings and a cell. */
export function driving(driver, given, cell = {}) {
  const settings = driver.schema.parse(given);
  const context = (more) => contextOf({ cell: { ...contextOf().cell, ...cell }, ...more });
  const deploy = (value, { change, ...more } = {}) => driver.deploy(settings, changeTo(value, change), context(more));
  return {
    deploy,
    shift: (value, traffic) => driver.shift(settings, shiftTo(value, traffic), context()),
    current: () => driver.current(settings, context()),
    preflight: (plan) => driver.preflight(settings, plan, context()),
    restore: ({ value, exact }) => deploy(value, { change: { action: 'rollback', exact } }),

    /** Deploys until the driver logs that it waits for this, then cancels. Gives the whole line. */
    async waitsWith(value, words, change) {
      const stop = new AbortController();
      const log = (line) => line.includes(words) && stop.abort(line);
      const outcome = await deploy(value, { change, log, signal: stop.signal }).catch((error) => error);
      if (stop.signal.aborted && outcome === stop.signal.reason) return outcome;
      throw outcome ?? new Error(`The deploy finished without waiting with "${words}"`);
    },
  };
}
