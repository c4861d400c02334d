import { DriverError } from '../../io/error.js';
import { pollUntil } from '../../io/poll.js';
import type { CellContext } from '../common/driver.js';
import { type FlyApp, Gone, LEASE_SECONDS } from './api.js';
import { conditionOf } from './condition.js';
import { hasArrived, Launch } from './launch.js';
import { hasImage, isDestroyed, type Machine, type NewImage } from './machine.js';
import { whyUnwritable } from './preflight.js';

const RENEW_EVERY_MS = (LEASE_SECONDS * 1000) / 3;
const LONGEST_PAUSE_MS = 2000;

export interface Goal extends NewImage {
  /** Marks the machines that this change launches. */
  key: string;
  /**
   * Start the machine even if it is stopped, because it ran before the undone change, or its whole group is stopped.
   */
  mustRun: boolean;
  /** How long the machine must stay up. */
  smokeMs: number;
}

type Outcome = 'launched' | 'left' | 'gone';

/** Brings one machine to its goal, under a lease, and resolves when it passes its checks or rests as it did before. */
export async function rollMachine(app: FlyApp, id: string, goal: Goal, context: CellContext): Promise<Outcome> {
  const polling = { ...context, longestMs: LONGEST_PAUSE_MS };
  let nonce = '';
  let launch: Launch | undefined;
  let latest: Machine | undefined;
  const read = async (): Promise<Machine> => {
    latest = await app.machine(id);
    if (!latest || isDestroyed(latest)) throw new Gone();
    return latest;
  };

  try {
    nonce = await pollUntil(() => app.lease(id), polling);
    let leasedAt = performance.now();
    const before = await read();
    const { updating, launching } = planFor(before, goal);
    if (updating) {
      context.log(`updating machine ${id} to ${goal.image}${launching ? '' : ', and leaving it stopped'}`);
      await app.update(before, goal, launching ? goal.key : undefined, nonce);
    }
    launch = launching ? new Launch(before, goal, context) : undefined;
    await pollUntil(async () => {
      if (performance.now() - leasedAt > RENEW_EVERY_MS) {
        nonce = await app.lease(id, nonce);
        leasedAt = performance.now();
      }
      const machine = await read();
      if (updating && isStale(machine, before, goal)) return false;
      return launch?.isOver(machine, () => app.start(id, nonce)) ?? hasArrived(machine, goal.image, false, context);
    }, polling);
    return launching ? 'launched' : 'left';
  } catch (error) {
    if (!(error instanceof Gone)) throw error;
    launch?.explainLoss(latest);
    context.log(`machine ${id} was destroyed meanwhile; going on without it`);
    return 'gone';
  } finally {
    if (nonce !== '') await app.release(id, nonce);
  }
}

/** An attempt that broke off may have updated the machine, and not seen it start. */
function planFor(machine: Machine, { image, key, mustRun }: Goal): { updating: boolean; launching: boolean } {
  const objection = whyUnwritable(machine);
  if (objection !== undefined) throw new DriverError(objection);
  const ours = machine.launchedBy === key;
  const { state } = conditionOf(machine, ours);
  const updating = !hasImage(machine, image) || state === 'broken';
  const wanted = updating ? mustRun || state !== 'resting' : ours;
  return { updating, launching: wanted && !machine.config.schedule };
}

function isStale(machine: Machine, before: Machine, { image }: Goal): boolean {
  return machine.version === undefined ? !hasImage(machine, image) : machine.version === before.version;
}
