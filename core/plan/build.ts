import { own } from '../common/objects.js';

/** What a cell is to run, or what it ran. */
export interface Build {
  artifact: string;
  /** The exact value that the platform held. If absent, the value is made from the artifact. */
  value?: string;
  /** What the target needs to restore exactly this build, such as a revision or a digest. */
  exact?: string;
  /** What the cell's `version` checks report when it runs this build. If absent, those checks are not asked. */
  version?: string;
  /**
   * For a cell with named targets: what each ran, or null for nothing. These stand in for `value` and `exact`. A target
   * that is left out gets its value from the artifact.
   */
  targets?: Record<string, Build | null>;
}

export function buildOf(artifact: string): Build {
  return { artifact, version: artifact };
}

/** The build's own name, and those of the builds that its targets ran. */
export function artifactsIn({ artifact, targets = {} }: Build): string[] {
  return [artifact, ...Object.values(targets).flatMap((build) => build?.artifact ?? [])];
}

/** The build, with each target that `isUnwanted` given what it has in `instead`. */
export function replaceTargets(build: Build, isUnwanted: (ran: Build | null) => boolean, instead: Build): Build {
  if (!build.targets) return build;
  const targets = Object.entries(build.targets).map(([name, ran]) => {
    const other = own(instead.targets, name) ?? { artifact: instead.artifact };
    return [name, isUnwanted(ran) ? other : ran] as const;
  });
  return { ...build, targets: Object.fromEntries(targets) };
}

// Whether two names are one build is decided here, and nowhere else.

export const NAME_RULES = ['exact', 'commit', 'tag'] as const;

/** The pipeline's `sameBuild`: the part of a name that tells builds apart. A pattern gives it as its first group. */
export type SameBuild = (typeof NAME_RULES)[number] | { pattern: string };

/** Git's shortest abbreviation. */
const COMMITS = /(?<![0-9a-f])[0-9a-f]{7,}(?![0-9a-z])/g;
const DIGEST = /@\w+:[0-9a-f]+$/;
const MOVABLE_TAG = /(?:^|:)(latest|stable|main|master|edge|nightly|dev|prod|production|staging)$/;
const IMAGE_WITHOUT_TAG = /^(?:localhost|[\w-]+(?:\.[\w-]+)+)(?::\d+)?(?:\/[\w.-]+)*\/[\w-]+$/;

/** Whether a cell that calls its build `said` runs `artifact`. */
export function isSameBuild(rule: SameBuild | undefined, said: string, artifact: string): boolean {
  if (said === artifact) return true;
  if (rule === undefined || rule === 'exact') return false;
  const [one, other] = [partOf(rule, said), partOf(rule, artifact)];
  if (!one || !other) return false;
  return rule === 'commit' ? one.startsWith(other) || other.startsWith(one) : one === other;
}

/** The rule under which these two different names would be one build. */
export function ruleJoining(said: string, artifact: string): 'commit' | 'tag' | undefined {
  return said === artifact ? undefined : (['tag', 'commit'] as const).find((rule) => isSameBuild(rule, said, artifact));
}

/** The rule that a cell seems to need, going by its name for some other build than `artifact`. */
export function ruleSuggestedBy(said: string, artifact: string): 'commit' | 'tag' | undefined {
  if (looksAlike(said, artifact)) return undefined;
  const [short, long] = [partOf('commit', said), partOf('commit', artifact)];
  if (short === said && long !== undefined && long !== artifact.slice(-said.length)) return 'commit';
  if (short === said && long !== undefined && long !== artifact) return 'tag';
  const tag = (name: string): string => partOf('tag', name) ?? name;
  const isImage = (name: string): boolean => name.includes(':');
  return isImage(said) !== isImage(artifact) || looksAlike(tag(said), tag(artifact)) ? 'tag' : undefined;
}

/** Whether two names are written the same way, as v1 and v20 are, and v1 and 1 are not. */
export function looksAlike(one: string, other: string): boolean {
  const form = (name: string): string =>
    name
      .replace(COMMITS, (commit) => '#'.repeat(commit.length))
      .replace(/[a-z]+(?![a-z]*\d)/gi, 'a')
      .replace(/\d+/g, '0');
  return form(one) === form(other);
}

/** Advice for a cell that spells its build differently from the artifact. */
export function sameBuildAdvice(rule: 'commit' | 'tag' | undefined): string {
  const setting = rule ? `\`sameBuild: ${rule}\`` : '`sameBuild`';
  return `set ${setting} in the pipeline to match the two spellings, or \`sameBuild: exact\` if they are not one build`;
}

/** The name's tag, if it is a mutable one such as `latest`. `isImage` means that the name is known to be an image. */
export function movableTagOf(name: string, isImage = false): string | undefined {
  const hasNoTag = isImage ? !/[:@][^/]*$/.test(name) : IMAGE_WITHOUT_TAG.test(name);
  return hasNoTag ? 'latest' : MOVABLE_TAG.exec(name)?.[1];
}

function partOf(rule: Exclude<SameBuild, 'exact'>, name: string): string | undefined {
  if (typeof rule === 'object') return new RegExp(rule.pattern).exec(name)?.[1];
  const plain = name.replace(DIGEST, '');
  if (rule === 'commit') return plain.toLowerCase().match(COMMITS)?.at(-1);
  return plain.slice(plain.lastIndexOf(':') + 1).replace(/^v(?=\d)/i, '');
}
