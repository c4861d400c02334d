import pLimit from 'p-limit';
import type { Reading } from '../../core/checks/reading.js';
import { messageOf } from '../../core/common/errors.js';
import { own } from '../../core/common/objects.js';
import {
  type Build,
  buildOf,
  isSameBuild,
  looksAlike,
  ruleJoining,
  ruleSuggestedBy,
  type SameBuild,
  sameBuildAdvice,
} from '../../core/plan/build.js';
import { checksOf } from '../../core/plan/selector.js';
import { splitsOf } from '../../core/plan/steps.js';
import type { Cell, Check } from '../../core/plan/types.js';
import { askTargets, safeExcerpt, TARGETS_AT_ONCE } from './ask-target.js';
import { cellTargets } from './cell-target.js';
import { CheckReader, readsVersion, type RolloutScope } from './check-reader.js';
import { nameFor, namesFor, type Reply, runs } from './naming.js';

/** A cell as it is now. */
export interface Observation {
  cell: Cell;
  /** What the cell itself says it runs: null for nothing, undefined when it does not say. */
  runs: Build | null | undefined;
  /** Every name that fits what the targets run. There are several if releases share all of their values. */
  names?: string[];
  /**
   * If the targets run different releases, and the record does not expect that: each target's release, as in `api=r42,
   * jobs=r41`.
   */
  mixed?: string;
  /** Why the first target has no old side for a traffic step to the next artifact. */
  unsplittable?: string;
  /** The name came only from the cell's own reply, and no rollout is known to have deployed it. */
  unverified?: true;
  /** The build that actually serves traffic, if that is not `runs`. */
  served?: Build;
  /** The target knows only what the cell is configured to run. */
  onlySet?: true;
  /** No build is configured, so the cell runs its platform's default. */
  isDefault?: true;
  /** The target's reason why the build is not serving. */
  notServing?: string;
  /** The whole cell runs `runs`, and the target and the checks agree. */
  settled: boolean;
  /** Why the target could not be asked. */
  error?: string;
  /** Set if a `version` check spells builds differently from the artifact, so that no deploy could be confirmed. */
  misspelled?: string;
  readings: { check: Check; reading: Reading }[];
}

type Seen = Omit<Observation, 'cell' | 'readings'>;

interface CellToObserve {
  cell: Cell;
  /** Fills templates until the cell has said what it runs. */
  artifact: string;
  /** The artifacts that the pipeline has deployed to the cell. */
  known?: string[];
  /** What the record says that the cell runs, down to each target. */
  recorded?: Build;
}

interface Options {
  signal: AbortSignal;
  /** Which checks to read. */
  checks: 'all' | 'gating' | 'version' | 'none';
  /** Asks each target only once, with this time limit. */
  hurryMs?: number;
  /** The artifact that is about to be deployed. */
  next?: string;
}

/** Asks each cell what it runs, and reads its checks once. */
export async function observeCells(
  scope: RolloutScope,
  cells: CellToObserve[],
  options: Options,
): Promise<Observation[]> {
  const { signal, checks } = options;
  const limit = pLimit(TARGETS_AT_ONCE);
  const asked = await Promise.all(
    cells.map(async (entry) => ({ entry, observation: await limit(() => observeTargets(scope, entry, options)) })),
  );
  const isWanted = (check: Check): boolean =>
    checks === 'all' || (!check.advisory && (checks === 'gating' || (checks === 'version' && readsVersion(check))));
  const questions = asked.flatMap(({ entry: { cell, artifact }, observation }) =>
    checksOf(scope.pipeline, cell)
      .filter(isWanted)
      .map((check) => ({
        check,
        cell,
        artifact: (observation.served ?? observation.runs)?.artifact ?? artifact,
        observation,
      })),
  );
  // Turn off `sameBuild`, to get the reply's own spelling instead of the artifact that it matches.
  const reader = new CheckReader({ ...scope, pipeline: { ...scope.pipeline, sameBuild: undefined } }, signal);
  for (const { observation, check, reading } of await Promise.all(reader.read(questions)))
    observation.readings.push({ check, reading });
  signal.throwIfAborted();
  return asked.map(({ entry, observation }) => withVersion(scope, observation, entry, options));
}

export function misspelledIn(observations: Observation[]): string[] {
  return observations.flatMap(({ cell, misspelled }) => (misspelled === undefined ? [] : `${cell.id}: ${misspelled}`));
}

async function observeTargets(scope: RolloutScope, entry: CellToObserve, options: Options): Promise<Observation> {
  const { cell, artifact, known = [] } = entry;
  const observation = { cell, readings: [] };
  try {
    const replies = await askTargets(cellTargets(scope, cell), artifact, options);
    const [first] = replies;
    if (!first) return { ...observation, runs: undefined, settled: true };
    if (replies.every(({ installed }) => !installed)) return { ...observation, runs: null, settled: false };
    const names = namesFor(replies, known);
    // The next release may share parts with the old one, so a cell counts as running it only if every target does.
    const listed = [...known, ...first.target.releaseNames];
    const likely = [
      ...names.filter((name) => listed.includes(name)),
      ...listed.filter((name) => name !== options.next || known.includes(name)),
    ];
    const each = replies.map((reply) => ({ ...reply, ...readReply(scope, reply, likely, options) }));
    const whole =
      first.target.name === undefined ? readReply(scope, first, likely, options) : joined(scope, entry, each);
    return { ...observation, ...whole, names, unsplittable: whyUnsplittable(first, options.next) };
  } catch (error) {
    return { ...observation, runs: undefined, settled: false, error: safeExcerpt(messageOf(error)) };
  }
}

function readReply(scope: RolloutScope, { target, installed }: Reply, known: string[], { next }: Options): Seen {
  if (!installed) return { runs: null, settled: false };
  const { serving, served, detail = 'only part of the cell serves it' } = installed;
  const notServing = serving ? undefined : target.about(safeExcerpt(detail));
  const said = target.buildOf(installed);
  if (installed.isDefault && !served)
    return { runs: { ...said, value: installed.value }, isDefault: true, notServing, settled: serving };
  const name = known.find((artifact) => runs({ target, installed }, { artifact }));
  // The value of a part says nothing of its release's name.
  const isPart = name !== undefined && target.parts.length > 0;
  if (!target.seesServing)
    return { runs: { ...said, ...buildOf(isPart ? name : said.artifact) }, onlySet: true, settled: true };
  // Under `sameBuild`, a `current` command may print a short name, which cannot be deployed.
  const isShort = target.mayRespell && !name && !looksAlike(said.artifact, target.spellingOf(next) ?? said.artifact);
  const isFree = target.hasOwnCurrent && !scope.pipeline.sameBuild && !name;
  const isAsGiven = isPart && installed.value === target.valueOf({ artifact: name });
  const pinned = name !== undefined && target.isPinned(installed.value, { artifact: name });
  const value = isAsGiven ? said.value : pinned ? installed.value : undefined;
  const nameOfServed =
    served && known.find((artifact) => target.parts.length > 0 && target.holds(served, { artifact }));
  return {
    runs:
      name === undefined || name === said.artifact
        ? said
        : { artifact: name, exact: said.exact, ...(value && { value }) },
    unverified: isShort || undefined,
    misspelled: isFree ? misspelling('its target', said.artifact, known)[0] : undefined,
    served:
      served && !serving ? { ...target.buildOf(served), ...(nameOfServed && { artifact: nameOfServed }) } : undefined,
    notServing,
    settled: serving && (isPart || (name ?? said.artifact) === said.artifact),
  };
}

/**
 * What a cell's named targets say together. If they run different releases, the cell goes by the release that the record
 * expects, as long as one target runs it. The build keeps each target's own value, so a rollback restores them all.
 */
function joined(scope: RolloutScope, { cell, known = [], recorded }: CellToObserve, each: (Reply & Seen)[]): Seen {
  const running = each.filter(({ runs: build }) => build);
  // A traffic step compares the first target's builds.
  const deciding = splitsOf(scope.pipeline, cell.id) ? running.slice(0, 1) : running;
  const together = (buildIn: (seen: Seen) => Build | null | undefined): Build => {
    const names = deciding.flatMap((seen) => buildIn(seen)?.artifact ?? []);
    const artifact = known.find((name) => names.includes(name)) ?? names[0] ?? '';
    const isRelease = known.includes(artifact) || own(scope.pipeline.releases, artifact) !== undefined;
    // A target that cannot say what it runs is taken to run the cell's release, but never another target's part.
    const silent = cellTargets(scope, cell).filter(({ knowsCurrent, parts }) => !knowsCurrent && parts.length > 0);
    const targets = [
      ...each.map((seen) => [seen.target.name ?? '', buildIn(seen) ?? null] as const),
      ...(isRelease ? [] : silent.map(({ name = '' }) => [name, null] as const)),
    ];
    return { artifact, targets: Object.fromEntries(targets) };
  };
  const build = together((seen) => seen.runs);
  const isWhole = each.every((seen) => seen.runs?.artifact === build.artifact);
  const isAsRecorded = recorded?.artifact === build.artifact && each.every((reply) => runs(reply, recorded));
  const any = <Key extends keyof Seen>(key: Key): Seen[Key] | undefined => each.find((seen) => seen[key])?.[key];
  const onlySet = isWhole ? any('onlySet') : undefined;
  return {
    runs: onlySet ? { ...build, ...buildOf(build.artifact) } : build,
    mixed: isWhole || isAsRecorded ? undefined : (nameFor(each, known) ?? undefined),
    served: any('served') && together((seen) => seen.served ?? seen.runs),
    settled: isWhole && each.every(({ settled }) => settled),
    onlySet,
    unverified: any('unverified'),
    misspelled: any('misspelled'),
    notServing: any('notServing'),
  };
}

/** A release can leave the first target as it is, and change only the others. */
function whyUnsplittable({ target, installed }: Reply, next: string | undefined): string | undefined {
  if (next === undefined || !target.isFirst || (target.name === undefined && target.parts.length === 0))
    return undefined;
  const subject = target.name === undefined ? 'its target' : `its target "${target.name}"`;
  if (!installed) return `${subject} runs nothing yet`;
  return target.holds(installed, { artifact: next }) ? `${subject} runs its build of ${next} already` : undefined;
}

/** Adds what the `version` checks report. They stand in for a target that cannot tell, and later confirm a rollback. */
function withVersion(
  { pipeline: { sameBuild, releases } }: RolloutScope,
  observation: Observation,
  { known = [] }: CellToObserve,
  { next }: Options,
): Observation {
  const { runs, served, readings } = observation;
  const named = readings.filter(({ check, reading }) => !check.advisory && reading.version !== undefined);
  const versions = [...new Set(named.map(({ reading }) => reading.version ?? ''))];
  if (runs === null || versions.length === 0) return observation;

  if (observation.isDefault && runs) {
    // A rollback puts back what the target holds, so the checks' name only has to identify the build.
    const [name = '', another] = versions;
    // An artifact with the same name as the platform's default must still be deployed, to set it explicitly.
    const settled = observation.settled && another === undefined && name !== next;
    return { ...observation, runs: { ...runs, ...buildOf(name) }, settled };
  }

  const told = served ?? runs;
  const candidates = told ? [told.artifact] : known;
  const name = candidates.find((each) => versions.every((version) => isSameBuild(sameBuild, version, each)));
  if (name !== undefined) {
    const build = { ...told, ...buildOf(name) };
    return served ? { ...observation, served: build } : { ...observation, runs: build };
  }

  // A part need not be spelled like its release.
  const misspelled = (sameBuild || releases ? [] : named).flatMap(({ check, reading }) =>
    misspelling(`check "${check.name}"`, reading.version ?? '', candidates, told ? undefined : next),
  );
  if (observation.onlySet && runs && !misspelled[0])
    return withOtherBuildServing(observation, runs, versions, known, sameBuild);
  const [version = ''] = versions;
  const standsIn = runs === undefined && versions.length === 1 && version !== '';
  const unmatched = {
    ...observation,
    misspelled: observation.misspelled ?? misspelled[0],
    settled: standsIn && observation.settled,
  };
  return standsIn ? { ...unmatched, runs: buildOf(version), unverified: true } : unmatched;
}

/**
 * For a cell that does not serve its configured build. A rollback can return to the serving build only if that build's
 * name is deployable.
 */
function withOtherBuildServing(
  observation: Observation,
  runs: Build,
  versions: string[],
  known: string[],
  sameBuild: SameBuild | undefined,
): Observation {
  const others = versions.filter((version) => !isSameBuild(sameBuild, version, runs.artifact));
  const [version = ''] = others;
  const isSpelledAlike = (sameBuild ?? 'exact') === 'exact' && looksAlike(version, runs.artifact);
  const name = known.find((each) => isSameBuild(sameBuild, version, each)) ?? (isSpelledAlike ? version : undefined);
  const notServing = `a check says that the cell runs ${version}`;
  if (name !== undefined) return { ...observation, settled: false, notServing, served: buildOf(name) };
  const error = `it is set to ${runs.artifact}, and ${notServing}; let it sync, or if that is one build, set \`sameBuild\``;
  return { ...observation, settled: false, error };
}

function misspelling(speaker: string, version: string, known: string[], next?: string): string[] {
  const says = `${speaker} calls its build "${version}"`;
  for (const artifact of known) {
    const rule = ruleJoining(version, artifact);
    if (rule) return [`${says}, where the artifact is "${artifact}"; ${sameBuildAdvice(rule)}`];
  }
  const rule =
    next === undefined || known.includes(version)
      ? undefined
      : (ruleJoining(version, next) ?? ruleSuggestedBy(version, next));
  return rule ? [`${says}, which is not how "${next ?? ''}" is spelled; ${sameBuildAdvice(rule)}`] : [];
}
