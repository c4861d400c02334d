import pLimit from 'p-limit';
import { messageOf } from '../../core/common/errors.js';
import { DriverError } from '../../io/error.js';
import { fingerprint } from '../../io/fingerprint.js';
import { pollUntil } from '../../io/poll.js';
import { pause } from '../../io/timers.js';
import type { CellContext } from '../common/driver.js';
import type { Change, Shift } from '../common/target.js';
import type { FlyApp, Listing } from './api.js';
import { isSettled, machinesToWake } from './condition.js';
import { installedOn, recordSchema } from './installed.js';
import { hasArrived } from './launch.js';
import { hasImage, isDestroyed, type Machine } from './machine.js';
import { type Pace, problemsOf } from './preflight.js';
import { type Goal, rollMachine } from './roll.js';
import { machinesFor, type Step, stepOn, whyNoSteps } from './step.js';

/** Fly allows one listing a second. A machine that seemed gone is tried again if the next listing still has it. */
const LISTING_PAUSE_MS = 1000;

/**
 * Deploys to every machine, and stops at the first failure. The app is listed again at the end, in case it has scaled.
 */
export async function advance(app: FlyApp, pace: Pace, change: Change, context: CellContext): Promise<void> {
  const [image, key] = [change.value, launchKeyOf(change, context)];
  const listing = await withoutOtherStep(app, pace, image, context);
  // Skip the preflight on a retry: the earlier attempt passed it, and that attempt's half-done work could now fail it.
  const begun = listing.machines.some(({ launchedBy }) => launchedBy === key);
  const problems = begun ? [] : problemsOf(app.subject, listing);
  if (problems.length > 0) throw new DriverError(problems.slice(0, 10).join('\n'));

  const toWake = machinesToWake(listing.machines);
  const known = new Set<string>();
  const roll = roller(app, pace, context);
  /** A listing can lag, so a machine that seems wrong in the listing is read individually. */
  const isDone = async (listed: Machine): Promise<boolean> => {
    const machine = hasImage(listed, image) && isSettled(listed) ? listed : await app.machine(listed.id);
    return !machine || isDestroyed(machine) || hasArrived(machine, image, false, context);
  };

  for (let added = listing.machines; added.length > 0;) {
    for (const { id } of added) known.add(id);
    // A machine that an earlier attempt left half done must be healthy before another is taken out of service.
    const queue = added
      .filter((machine) => !hasImage(machine, image) || isUnwell(machine, key))
      .sort(
        (a, b) =>
          Number(hasImage(b, image)) - Number(hasImage(a, image)) ||
          Number(toWake.has(b.id)) - Number(toWake.has(a.id)),
      );
    for (const id of await roll(queue, (each) => ({ image, key, mustRun: toWake.has(each) }))) known.delete(id);
    if (queue.some(({ id }) => !known.has(id))) await pause(LISTING_PAUSE_MS, context.signal);

    added = await pollUntil(
      async () => {
        const { machines } = await app.list();
        if (machines.length === 0) throw new DriverError(`${app.subject} lost all its machines during the deploy`);
        for (const machine of machines) if (known.has(machine.id) && !(await isDone(machine))) return false;
        return machines.filter(({ id }) => !known.has(id));
      },
      { ...context, firstMs: LISTING_PAUSE_MS },
    );
  }
}

/** Returns a function that updates machines until one fails, and gives the ids of those that were gone. */
function roller(app: FlyApp, pace: Pace, context: CellContext) {
  /** The process groups in which a machine has stayed up on this build. */
  const proven = new Set<string>();
  return async (queue: Machine[], goalOf: (id: string) => Omit<Goal, 'smokeMs'>): Promise<string[]> => {
    const failures: unknown[] = [];
    const gone: string[] = [];
    await inTurn(queue, pace, async ({ id, group }) => {
      if (failures.length > 0) return;
      const goal = { ...goalOf(id), smokeMs: proven.has(group) ? 0 : pace.smokeMs };
      const outcome = await rollMachine(app, id, goal, context).catch((error: unknown) => failures.push(error));
      if (outcome === 'launched') proven.add(group);
      if (outcome === 'gone') gone.push(id);
    });
    if (failures.length > 0) throw failures[0];
    return gone;
  };
}

/** Gives the new image to that share of the machines. Each passes its checks before Fly's proxy sends it requests. */
export async function shift(
  app: FlyApp,
  pace: Pace,
  { value: image, traffic }: Shift,
  context: CellContext,
): Promise<void> {
  const listing = await withoutOtherStep(app, pace, traffic === 0 ? undefined : image, context);
  if (traffic === 0) return;
  const { machines } = listing;
  const step = stepOn(machines);
  const obstacle = whyNoSteps(machines, [traffic]);
  const problems = [
    ...(step ? [] : problemsOf(app.subject, listing)),
    ...(obstacle ? [`${app.subject} ${obstacle}`] : []),
  ];
  if (problems.length > 0) throw new DriverError(problems.slice(0, 10).join('\n'));

  const { value, digest } = installedOn(machines) ?? {};
  const steppedFrom = step?.from ?? [value, digest].filter(Boolean).join('@');
  const key = launchKeyOf({ action: 'deploy' }, context);
  const roll = roller(app, pace, context);
  const lacking = (listed: Machine[]): Machine[] =>
    machinesFor(traffic, image, listed).filter((one) => !hasImage(one, image) || isUnwell(one, key));
  // The app may scale meanwhile, so it is listed until the share is complete.
  let queue = lacking(machines);
  while (queue.length > 0) {
    await roll(queue, () => ({ image, steppedFrom, key, mustRun: true }));
    queue = lacking((await app.list()).machines);
    if (queue.length > 0) await pause(LISTING_PAUSE_MS, context.signal);
  }
}

/** Lists the machines, after ending a step that holds any image but this one. */
async function withoutOtherStep(
  app: FlyApp,
  pace: Pace,
  image: string | undefined,
  context: CellContext,
): Promise<Listing> {
  const undone = new Set<string>();
  // The autoscaler may clone a machine of the new build, so the app is listed until no step is left.
  for (;;) {
    const listing = await app.list();
    const step = stepOn(listing.machines);
    if (!step || step.image === image) return listing;
    if (step.newer.every(({ id }) => undone.has(id))) await pause(LISTING_PAUSE_MS, context.signal);
    await undo(app, pace, step, context);
    for (const { id } of step.newer) undone.add(id);
  }
}

/** The machines with the step's note go last, so that an attempt that breaks off still leaves a step to be found. */
async function undo(app: FlyApp, pace: Pace, { from, newer }: Step, context: CellContext): Promise<void> {
  const key = launchKeyOf({ action: 'rollback' }, context);
  const rankOf = (machine: Machine): number =>
    2 * Number(machine.steppedFrom !== undefined) + Number(isSettled(machine));
  const failures: unknown[] = [];
  await inTurn(
    newer.toSorted((a, b) => rankOf(a) - rankOf(b)),
    pace,
    (machine) => {
      const goal = { image: from, key, mustRun: wasMeantToRun(machine), smokeMs: 0 };
      return rollMachine(app, machine.id, goal, context).catch((error: unknown) => failures.push(error));
    },
  );
  throwAll(failures);
}

/** Restores every machine, even if some fail. Machines on the wrong image go first, starting with unhealthy ones. */
export async function restore(app: FlyApp, pace: Pace, change: Change, context: CellContext): Promise<void> {
  const before = change.exact === undefined ? undefined : recordSchema.parse(JSON.parse(change.exact));
  const key = launchKeyOf(change, context);
  const goalOf = (machine: Machine): Goal => ({
    image: before?.images[machine.id] ?? change.value,
    key,
    mustRun: before?.running.includes(machine.id) ?? wasMeantToRun(machine),
    smokeMs: 0,
  });
  // A machine that the deploy never reached still has its movable tag, without the digest.
  const isBack = (machine: Machine): boolean => {
    const { image } = goalOf(machine);
    return hasImage(machine, image) || image === `${machine.image ?? ''}@${machine.digest ?? ''}`;
  };
  // Version 0.1.0 recorded and changed every machine of the app.
  const isRecorded = ({ id }: Machine): boolean => Boolean(before?.running.includes(id) || before?.images[id]);
  const tried = new Set<string>();
  const failures: unknown[] = [];

  // The autoscaler may clone a machine that is still on the bad build, so the app is listed until none is new.
  for (;;) {
    const { machines, others } = await app.list();
    const queue = [...machines, ...others.filter((machine) => isRecorded(machine) && machine.launchedBy)]
      .filter(
        (machine) => !tried.has(machine.id) && (!isBack(machine) || (machine.reachable && isUnwell(machine, key))),
      )
      .sort((a, b) => Number(isBack(a)) - Number(isBack(b)) || Number(isSettled(a)) - Number(isSettled(b)));
    if (queue.length === 0) break;
    await inTurn(queue, pace, async (machine) => {
      const goal = goalOf(machine);
      const outcome = await rollMachine(app, machine.id, goal, context).catch((error: unknown) => failures.push(error));
      if (outcome !== 'gone') tried.add(machine.id);
    });
    if (queue.some(({ id }) => !tried.has(id))) await pause(LISTING_PAUSE_MS, context.signal);
  }
  throwAll(failures);
}

/** Whether a change started the machine, and nobody has stopped it. */
function wasMeantToRun({ launchedBy = 'false', lastExit }: Machine): boolean {
  return launchedBy !== 'false' && !lastExit?.requested_stop;
}

function throwAll(failures: unknown[]): void {
  if (failures.length === 0) return;
  const retry = failures.some((error) => error instanceof DriverError && error.retry);
  throw new DriverError(failures.slice(0, 10).map(messageOf).join('\n'), { retry });
}

/** Marks the machines that a change launches. Unlike the idempotency key, this key is the same for every try. */
function launchKeyOf({ action }: Pick<Change, 'action'>, { rollout }: CellContext): string {
  return fingerprint(rollout, action);
}

async function inTurn(machines: Machine[], pace: Pace, work: (machine: Machine) => Promise<unknown>): Promise<void> {
  const limit = pLimit(pace.maxUnavailable);
  await Promise.all(machines.map((machine) => limit(work, machine)));
}

function isUnwell(machine: Machine, key: string): boolean {
  return !isSettled(machine, machine.launchedBy === key);
}
