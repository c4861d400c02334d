import type { Wave } from '../../plan/types.js';
import type { Stop } from './watch.js';

/** What a simulated lane waits for. `wave` is the wave as it runs at its current traffic step. */
export type Wait = { wave: Wave } & (
  { is: 'time'; until: number } | { is: 'bake'; polled?: true; passed?: true } | { is: 'room'; fits: () => boolean }
);

/** A lane's work, which pauses at each wait. It gives the reason for which the rollout stopped, if it did. */
export type Work = Generator<Wait, Stop | undefined>;

/** Runs the lanes until all are done, or one of them stops the rollout. `passTime` returns once any wait may be over. */
export function runLanes(
  lanes: Work[],
  now: () => number,
  passTime: (waits: Wait[]) => Stop | undefined,
): Stop | undefined {
  const waits = new Map<Work, Wait | undefined>(lanes.map((lane) => [lane, undefined]));
  const isOver = (wait: Wait | undefined): boolean =>
    !wait || (wait.is === 'time' ? wait.until <= now() : wait.is === 'bake' ? wait.passed === true : wait.fits());
  while (waits.size > 0) {
    const [lane] = [...waits].find(([, wait]) => isOver(wait)) ?? [];
    const step = lane?.next();
    const stop = step
      ? step.done
        ? step.value
        : undefined
      : passTime([...waits.values()].flatMap((wait) => wait ?? []));
    if (stop) return stop;
    // A lane that has just moved goes last, so that a lane which waits for room under `maxShare` gets it first.
    if (lane) waits.delete(lane);
    if (lane && step && !step.done) waits.set(lane, step.value);
  }
  return undefined;
}
