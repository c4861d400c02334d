import { fork } from 'node:child_process';
import { once } from 'node:events';

export const WAVES = [1, 3, 6];
export const BAKE_MS = 5000;
export const INTERVAL_MS = 1000;

/** One build in five sickens the last cell of one wave. */
export function badCellOf(number) {
  return number % 5 === 0 ? `cell-${[0, 3, 9][(number / 5) % WAVES.length]}` : undefined;
}

/** The cells answer from a process of their own: a stall of the clients' would be a real outage of every cell. */
export async function startCells(dir) {
  const child = fork('node_modules/jiti/lib/jiti-cli.mjs', ['bench/burst/serve-cells.ts', dir]);
  const [url] = await once(child, 'message');
  /** Gives when each bad cell turned, and the longest that the cells could not answer. */
  const close = async () => {
    child.send('close');
    const [seen] = await once(child, 'message');
    child.disconnect();
    return seen;
  };
  return { url, pid: child.pid, close };
}
