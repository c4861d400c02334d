import { setTimeout as sleep } from 'node:timers/promises';
import type { CellChange } from '../../core/activity-types/change.js';
import type { Reading } from '../../core/checks/reading.js';
import { type Build, isSameBuild } from '../../core/plan/build.js';
import { checksOf } from '../../core/plan/selector.js';
import type { Cell } from '../../core/plan/types.js';
import { pause, withTimeout } from '../../io/timers.js';
import { askTarget, type TargetAnswer } from '../../operations/cells/ask-target.js';
import { CheckReader, driverOf, readsVersion, type RolloutScope } from '../../operations/cells/check-reader.js';
import { type Reply, runs as runsBuild } from '../../operations/cells/naming.js';

// Reads a cell's build and health just before a rollback changes the cell.

/** A rollback waits no longer than this for a target, or for a check, to say what the cell runs. */
const TARGET_LIMIT_MS = 10_000;
const CHECK_LIMIT_MS = 1000;
const TARGET_TRIES = 3;
const RETRY_AFTER_MS = 200;
/** Several replies must agree, because a single one may come from a stale instance. */
const REPLIES_THAT_AGREE = 3;

type Guard = NonNullable<CellChange['guard']>;

interface Found {
  /** A build that someone else has deployed to the cell. */
  foreign?: string;
  /** The names of the targets that run a foreign build, if another target of the cell still runs an expected one. */
  foreignTargets?: string[];
  /** The expected build that the cell runs. */
  known?: string;
  /** What each target runs that joined the list after the release to undo. */
  joined?: Build['targets'];
  /** The target gave no answer. */
  unasked?: true;
}

export async function findForeignBuild(
  scope: RolloutScope,
  cell: Cell,
  guard: Guard,
  signal: AbortSignal,
): Promise<Found> {
  const { expected, found } = guard;
  const [artifact = ''] = expected;
  const answer = await askTargetUntilAnswered(scope, cell, expected, signal);
  const isList = answer.is === 'other' && (guard.targets ?? answer.replies.length > 1);
  const ofList = isList ? judgeTargets(answer, guard) : undefined;
  if (ofList) return ofList;
  const failed = 'unasked' in answer;
  const said = answer.is === 'other' ? answer.runs : answer.is === 'serving' ? artifact : undefined;
  const seen = failed || answer.is === 'cannot-tell' ? await versionOf(scope, cell, artifact, signal) : said;
  const runs = seen === undefined ? found : seen;
  if (runs === undefined || runs === null) return { unasked: (failed && seen === undefined) || undefined };
  const known = expected.find((name) => isSameBuild(scope.pipeline.sameBuild, runs, name));
  return known === undefined ? { foreign: runs } : { known };
}

/**
 * Judges each target of a list by itself, because a change that stopped between two targets leaves them on different
 * builds. Undefined if every target runs a foreign build.
 */
function judgeTargets(
  { runs, replies }: Extract<TargetAnswer, { is: 'other' }>,
  { expected, targets, isUndo }: Guard,
): Found | undefined {
  const builds = [...expected.map((artifact) => ({ artifact })), { artifact: expected[0] ?? '', targets }];
  const nameOf = ({ target }: Reply): string => target.name ?? '';
  const unexpected = replies.filter((reply) => !builds.some((build) => runsBuild(reply, build)));
  const added = unexpected.filter((reply) => isUndo && targets && !Object.hasOwn(targets, nameOf(reply)));
  const foreign = unexpected.filter((reply) => reply.installed && !added.includes(reply));
  if (foreign.length + added.length === replies.length) return undefined;

  const ran = added.map((reply) => [nameOf(reply), reply.installed && reply.target.buildOf(reply.installed)] as const);
  const joined = ran.length > 0 ? Object.fromEntries(ran) : undefined;
  return foreign.length === 0
    ? { known: expected.find((name) => name === runs), joined }
    : { foreign: runs ?? undefined, foreignTargets: foreign.map(nameOf), joined };
}

/**
 * Reads whether every check that contacts the cell directly finds it healthy. A rollback waits only for `soon`, and
 * `wasWell` is set whenever the answer arrives. A late answer may come from the restored build, so it does not count
 * against the build that was removed.
 */
export function readHealth(
  scope: RolloutScope,
  cell: Cell,
  { build, guard }: CellChange,
  signal: AbortSignal,
): { soon: Promise<unknown>; wasWell?: boolean } {
  const checks = checksOf(scope.pipeline, cell).filter(({ type, advisory }) => !advisory && driverOf(type).direct);
  const artifact = guard?.expected[0] ?? build.artifact;
  const lateAt = Date.now() + CHECK_LIMIT_MS;
  const answers = new CheckReader(scope, signal).read(checks.map((check) => ({ check, cell, artifact })));
  const read = Promise.all(answers).then((all) => {
    const isAfter = ({ version }: Reading): boolean => Date.now() > lateAt && version === build.artifact;
    health.wasWell = all.every(({ reading }) => reading.result === 'healthy' || isAfter(reading));
  });
  const health: ReturnType<typeof readHealth> = {
    soon: Promise.race([read, sleep(CHECK_LIMIT_MS, undefined, { ref: false })]),
  };
  return health;
}

async function askTargetUntilAnswered(
  scope: RolloutScope,
  cell: Cell,
  [artifact = '', ...likely]: string[],
  signal: AbortSignal,
): Promise<TargetAnswer> {
  const deadline = Date.now() + TARGET_LIMIT_MS;
  for (let tries = 1; ; tries++) {
    const answer = await askTarget(scope, cell, { artifact }, { signal, likely, hurryMs: deadline - Date.now() });
    if (!('unasked' in answer) || tries === TARGET_TRIES || Date.now() + 2 * RETRY_AFTER_MS > deadline) return answer;
    await pause(RETRY_AFTER_MS, signal);
  }
}

async function versionOf(
  scope: RolloutScope,
  cell: Cell,
  artifact: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const check = checksOf(scope.pipeline, cell).find((each) => !each.advisory && readsVersion(each));
  if (!check) return undefined;
  const questions = Array.from({ length: REPLIES_THAT_AGREE }, () => ({ check, cell, artifact }));
  const readings = await withTimeout(CHECK_LIMIT_MS, { signal }, (limit) =>
    Promise.all(new CheckReader(scope, limit).read(questions)),
  );
  const versions = readings.map(({ reading }) => reading.version);
  if (versions.includes(artifact)) return artifact;
  return versions.every((version) => version === versions[0]) ? versions[0] : undefined;
}
