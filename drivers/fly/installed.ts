import * as z from 'zod';
import { listOf } from '../../core/common/text.js';
import { movableTagOf } from '../../core/plan/build.js';
import { excerpt } from '../../io/text.js';
import { duringStep } from '../common/share.js';
import type { Installed } from '../common/target.js';
import { canServe, conditionOf, isSettled, isWaking } from './condition.js';
import { isSpellingOf, type Machine, partsOf } from './machine.js';
import { idOf, splitOf, stepOn } from './step.js';

/** The machines' state before a deploy: which were running, and the image of each that differed from the rest. */
export const recordSchema = z.object({ running: z.array(z.string()), images: z.record(z.string(), z.string()) });

/** How far an image is known to work. */
const [FAILING, UNTRIED, SERVING] = [0, 1, 2];

export function installedOn(machines: Machine[]): Installed | null {
  const step = stepOn(machines);
  const build = buildOn(step?.older ?? machines, machines);
  return build && step ? duringStep(build, splitOf(step)) : build;
}

/**
 * The build that most of `machines` are set to run, with what a rollback needs to restore `all` of the cell's machines.
 */
function buildOn(machines: Machine[], all: Machine[]): Installed | null {
  const builds = byImage(machines).map(([image, own]) => ({ image, own, rank: rankOf(own) }));
  const [commonest] = builds;
  if (!commonest) return null;

  // A rollback does not return a machine to a broken image that an interrupted deploy left on it.
  const record = (value: string, leastRank: number): Pick<Installed, 'value' | 'exact' | 'digest'> => {
    const kept = builds.flatMap(({ own, rank }) => (rank >= leastRank ? own : []));
    const images = Object.fromEntries(kept.flatMap(({ id, image = value }) => (image === value ? [] : [[id, image]])));
    const running = all.filter((machine) => conditionOf(machine).state !== 'resting').map(({ id }) => id);
    const exact = JSON.stringify({ running, images } satisfies z.output<typeof recordSchema>);
    return { value, exact, digest: digestBehind(value, machines) };
  };
  const best = builds.reduce((one, other) => (other.rank > one.rank ? other : one));
  const doubts = doubtsOf(machines, new Set(commonest.own), commonest.rank === SERVING);
  return {
    ...record(commonest.image, Math.min(commonest.rank, UNTRIED)),
    id: idOf(commonest.own),
    serving: doubts.length === 0,
    ...(doubts.length > 0 && { detail: listOf(doubts, 3) }),
    ...(best !== commonest && { served: record(best.image, best.rank) }),
  };
}

/** The digest of a movable tag, if all the machines that have the tag resolved it to the same one. */
function digestBehind(image: string, machines: Machine[]): string | undefined {
  if (movableTagOf(image, true) === undefined) return undefined;
  const digests = new Set(machines.filter((machine) => machine.image === image).map(({ digest }) => digest));
  return digests.size === 1 ? [...digests][0] : undefined;
}

function doubtsOf(machines: Machine[], onBuild: Set<Machine>, someServe: boolean): string[] {
  const doubts = machines.flatMap((machine) => {
    const condition = conditionOf(machine);
    const unwell = 'detail' in condition && !(someServe && isWaking(machine)) && condition.detail;
    const odd = !onBuild.has(machine) && `runs ${excerpt(machine.image ?? 'no image')}`;
    return odd || unwell ? `machine ${machine.id} ${[odd, unwell].filter(Boolean).join(' and ')}` : [];
  });
  return machines.some(canServe) ? doubts : [...doubts, 'every machine is stopped or cordoned'];
}

function rankOf(machines: Machine[]): number {
  if (machines.some((machine) => !machine.cordoned && conditionOf(machine).state === 'serving')) return SERVING;
  return machines.every((machine) => isSettled(machine)) ? UNTRIED : FAILING;
}

/** The commonest first. A clone that names a digest counts with the machines that resolved their tag to it. */
function byImage(machines: Machine[]): [string, Machine[]][] {
  const tagged = machines.filter(({ image }) => image && partsOf(image).digest === undefined);
  const groups = new Map<string, Machine[]>();
  for (const machine of machines) {
    const { image } = machine;
    if (!image) continue;
    const pinned = partsOf(image).digest;
    const isOriginal = (other: Machine): boolean =>
      (other.digest ?? pinned) === pinned && isSpellingOf(image, other.image ?? '');
    const name = (pinned === undefined ? undefined : tagged.find(isOriginal)?.image) ?? image;
    groups.set(name, [...(groups.get(name) ?? []), machine]);
  }
  return [...groups].sort(([, a], [, b]) => b.length - a.length);
}
