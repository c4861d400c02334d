import { listOf, plural } from '../../core/common/text.js';
import { coarseShare, countOf, percentOf } from '../common/share.js';
import type { Split } from '../common/target.js';
import { canServe, conditionOf, isWaking } from './condition.js';
import { hasImage, isSpellingOf, type Machine } from './machine.js';

/** The two sides of a traffic step. `from` is the old image, with its digest if the tag can move. */
export interface Step {
  image: string;
  from: string;
  newer: Machine[];
  older: Machine[];
}

/** Machines keep their note after the last step, so a step lasts only while another machine has the old image. */
export function stepOn(machines: Machine[]): Step | undefined {
  for (const { image, steppedFrom: from } of machines) {
    if (image === undefined || from === undefined) continue;
    const isNew = ({ config }: Machine): boolean => isSpellingOf(config.image ?? '', image);
    const older = machines.filter((machine) => !isNew(machine));
    const isOld = (machine: Machine): boolean => hasImage(machine, from) || isSpellingOf(from, machine.image ?? '');
    if (older.some(isOld)) return { image, from, newer: machines.filter(isNew), older };
  }
  return undefined;
}

export function splitOf({ image, newer, older }: Step): Split {
  const taking = groupsOf([...newer, ...older]).flat();
  const ours = taking.filter((machine) => newer.includes(machine));
  const doubts = newer.flatMap((machine) => {
    const condition = conditionOf(machine);
    return 'detail' in condition && !isWaking(machine) ? `machine ${machine.id} ${condition.detail}` : [];
  });
  if (ours.length === 0) doubts.push('every machine of the new build is stopped or cordoned');
  const detail = doubts.length > 0 ? listOf(doubts, 3) : undefined;
  return { value: image, id: idOf(newer), traffic: ours.length / (taking.length || 1), serving: !detail, detail };
}

/** A regular expression for the ids of these machines, since Fly's metrics tell machines apart only by `instance`. */
export function idOf(machines: Machine[]): string {
  return machines
    .map(({ id }) => id)
    .toSorted()
    .join('|');
}

/** The machines that make up this share: those that have the image, and then those that are running. */
export function machinesFor(traffic: number, image: string, machines: Machine[]): Machine[] {
  const rankOf = (machine: Machine): number =>
    2 * Number(hasImage(machine, image)) + Number(conditionOf(machine).state === 'serving');
  return groupsOf(machines).flatMap((group) =>
    group
      .toSorted((a, b) => rankOf(b) - rankOf(a) || a.id.localeCompare(b.id))
      .slice(0, countOf(traffic, group.length)),
  );
}

/** Why the machines cannot give these shares, worded to follow the app's name. */
export function whyNoSteps(machines: Machine[], shares: number[]): string | undefined {
  if (shares.length === 0) return undefined;
  const share = Math.max(...shares);
  const groups = groupsOf(machines);
  const small = groups.length === 0 ? [] : groups.find(({ length }) => countOf(share, length) >= length);
  if (small) {
    const group = small[0]?.group ? ` in the process group "${small[0].group}"` : '';
    const needed = countOf(1 / (1 - share), 1);
    return `has ${plural(small.length, 'machine')}${group} to take requests, so a step of ${percentOf(share)}% would leave none on the old build; run fly scale count ${needed}, or change the wave's \`steps\``;
  }
  const images = new Set(groups.flat().map(({ image = '' }) => image.replace(/(:[^:/@]+)@.*/, '$1')));
  if (images.size === 1 || stepOn(machines)) return undefined;
  return `runs several images (${listOf([...images], 3)}), so a step has no old build to stand beside; finish or undo that change`;
}

export function coarseStep(machines: Machine[], shares: number[]): string | undefined {
  const total = groupsOf(machines).flat().length;
  return coarseShare(shares, (share) => machinesFor(share, '', machines).length / total, 'machines');
}

/** The machines that take requests, by process group. In an app without services, every group counts. */
function groupsOf(machines: Machine[]): Machine[][] {
  const hasService = ({ config }: Machine): boolean => Boolean(config.services?.length);
  const isEligible = (machine: Machine): boolean =>
    canServe(machine) && !machine.config.standbys?.length && hasService(machine) === machines.some(hasService);
  const eligible = machines.filter(isEligible);
  return [...new Set(eligible.map(({ group }) => group))].map((name) => eligible.filter(({ group }) => group === name));
}
