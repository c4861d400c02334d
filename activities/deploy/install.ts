import type { CellChange, ChangeResult, OtherName } from '../../core/activity-types/change.js';
import type { CellFinding } from '../../core/activity-types/final-check.js';
import { formatDuration } from '../../core/common/duration.js';
import { messageOf } from '../../core/common/errors.js';
import { type Build, isSameBuild, ruleJoining, sameBuildAdvice } from '../../core/plan/build.js';
import { checksOf } from '../../core/plan/selector.js';
import { formatTraffic } from '../../core/plan/steps.js';
import type { Cell } from '../../core/plan/types.js';
import { DriverError } from '../../io/error.js';
import { pollUntil } from '../../io/poll.js';
import { withTimeout } from '../../io/timers.js';
import { askTargets } from '../../operations/cells/ask-target.js';
import { type CellTarget, cellTargets } from '../../operations/cells/cell-target.js';
import { CheckReader, readsVersion } from '../../operations/cells/check-reader.js';
import { runs } from '../../operations/cells/naming.js';
import type { Lease } from '../runtime/lease.js';
import { errorForHistory, type HookContext, idempotencyKey as keyOf } from './hooks.js';

const ASK_BEFORE_RESTORE_MS = 3000;

export interface Job extends HookContext {
  cell: Cell;
  change: CellChange;
  lease: Lease;
  /** What the install has found out, to be copied into the `ChangeResult`. */
  learned: Pick<Extract<ChangeResult, { is: 'done' }>, 'named' | 'unconfirmed' | 'buildId' | 'split'> & {
    renamed?: OtherName;
    unfinished?: true;
    finding?: CellFinding;
    target?: string;
    untouched?: string[];
  };
  /** The targets that a rollback leaves alone because someone else has changed them. */
  kept?: string[];
  /** The targets that a rollback leaves alone because they joined the list after the release. */
  joined: string[];
  /** Whether any call of the target, in any attempt, may have changed the cell. */
  mayHaveChanged: boolean;
  /** The platform refused a call. */
  wasRefused?: boolean;
  /** Every target has the build, so a failure from now on is not blamed on any one target. */
  awaitsChecks?: boolean;
}

/** The part of a job that one target does. The `version` checks are read after the last target. */
interface Step {
  target: CellTarget;
  build: Build;
  isLast: boolean;
}

/** Deploys the cell's targets in order, or restores them in reverse. Only the first target takes a share of traffic. */
export async function install(job: Job): Promise<void> {
  const { snapshot, cell, change, learned } = job;
  const all = cellTargets(snapshot, cell);
  const targets = change.traffic === undefined ? all : all.slice(0, 1);
  if (change.action === 'rollback' && change.traffic === undefined) return restoreAll(job, targets.toReversed());

  const wasUntouched = !job.mayHaveChanged;
  for (const [index, target] of targets.entries()) {
    const changedBefore = job.mayHaveChanged;
    // Reset for each target, so that a failure can say whether this particular target may have been changed.
    job.mayHaveChanged = !wasUntouched;
    try {
      await installOn(job, { target, build: change.build, isLast: index === targets.length - 1 });
    } catch (error) {
      const untouched = all.slice(job.mayHaveChanged ? index + 1 : index).flatMap(({ name }) => name ?? []);
      if (wasUntouched && untouched.length > 0) learned.untouched = untouched;
      throw job.awaitsChecks ? error : blame(job, target, error);
    } finally {
      job.mayHaveChanged ||= changedBefore;
    }
  }
}

/** A target that cannot be restored does not keep the others on the bad build. */
async function restoreAll(job: Job, targets: CellTarget[]): Promise<void> {
  const errors: unknown[] = [];
  const leftAlone = [...(job.kept ?? []), ...job.joined];
  for (const target of targets.filter(({ name = '' }) => !leftAlone.includes(name))) {
    if (errors.length > 0 && job.lease.signal.aborted) break;
    await restore(job, target).catch((error: unknown) => errors.push(blame(job, target, error)));
  }
  if (errors.length > 0) throw errors.length === 1 ? errors[0] : new Error(errors.map(messageOf).join('\n'));
}

async function restore(job: Job, target: CellTarget): Promise<void> {
  const { build: whole, untouched = [] } = job.change;
  const [build, ranNothing] = [target.buildFor(whole), target.ranNothingIn(whole)];
  const isUntouched = untouched.includes(target.name ?? '');
  if ((isUntouched || ranNothing) && (await isAsBefore(job, target, isUntouched))) return;
  if (build) return installOn(job, { target, build, isLast: false });
  if (ranNothing)
    throw new DriverError(`it is not known to have run anything, and ${whole.artifact} has no build for it`);
  job.log(target.about(`${whole.artifact} has no build for it, so it is left as it is`));
}

/** Whether the target needs no restore. For a target that does not say, the answer is `otherwise`. */
async function isAsBefore({ change: { build }, lease }: Job, target: CellTarget, otherwise: boolean): Promise<boolean> {
  const asking = { signal: lease.signal, hurryMs: ASK_BEFORE_RESTORE_MS };
  const [reply] = await askTargets([target], build.artifact, asking).catch(() => []);
  if (!reply) return otherwise;
  return target.ranNothingIn(build) ? !reply.installed : runs(reply, build);
}

function blame({ learned }: Job, target: CellTarget, error: unknown): unknown {
  learned.target ??= target.name;
  return target.name === undefined ? error : new Error(target.about(messageOf(error)), { cause: error });
}

/** Runs one target, and waits until it is seen to serve the build, or to give it the change's share of traffic. */
async function installOn(job: Job, { target, build, isLast }: Step): Promise<void> {
  const { snapshot, change, lease, action, learned } = job;
  const { traffic } = change;
  const { name } = target;
  const idempotencyKey = name === undefined ? job.idempotencyKey : keyOf(snapshot, job.idempotencyKey, name);
  const hadUnfinished = learned.unfinished;
  let latest = '';
  const log = (line: string): void => {
    if (line !== latest) job.log(line);
    latest = line;
  };
  const late = (): string =>
    `the ${traffic === undefined ? action : `shift to ${formatTraffic(traffic)}`} did not finish in ${formatDuration(target.timeoutMs)}${latest && `: ${latest}`}`;
  const lastMoment = {
    at: Date.now() + target.timeoutMs,
    mayLand: (may: boolean) => void (learned.unfinished = may || hadUnfinished),
  };

  await withTimeout(target.timeoutMs, { signal: lease.signal, late }, async (signal) => {
    const apply = async (): Promise<true> => {
      await lease.confirm();
      const call = { signal, log: (line: string) => job.log((latest = line)) };
      const how = { action, idempotencyKey, lastMoment, asRecorded: change.asRecorded };
      const { mayHaveChanged } = job;
      job.mayHaveChanged = true;
      const calling =
        traffic === undefined
          ? target.deploy(build, how, call)
          : target.shift(build, { traffic, idempotencyKey, lastMoment }, call);
      await calling.catch((error: unknown) => {
        if (error instanceof DriverError && error.unchanged)
          [job.mayHaveChanged, job.wasRefused] = [mayHaveChanged, true];
        throw error;
      });
      return true;
    };
    if (!change.already) await pollUntil(apply, { signal, log, firstMs: 500, longestMs: 20_000 });
    if (traffic === 0) return;
    if (traffic !== undefined) {
      learned.split = await pollUntil(() => confirmedSplit(job, target, traffic, { signal, log }), {
        signal,
        log,
        longestMs: 2000,
      });
      return;
    }

    const reader = new CheckReader(snapshot, signal);
    let landed = false;
    const serves = async (): Promise<boolean> => {
      const ofTarget = await doubtOfTarget(job, target, build, signal);
      // Someone changed the cell after the deploy. Report success: the watch will halt without blaming the build.
      if (landed && ofTarget !== undefined && learned.renamed?.by === 'target') return true;
      if (ofTarget === undefined && target.knowsCurrent) [landed, learned.renamed] = [true, undefined];
      // A check must not delay the next cell's rollback, so `confirmRestore` reads a rollback's checks later.
      job.awaitsChecks = ofTarget === undefined && isLast;
      const doubt = ofTarget ?? (isLast ? await doubtOfChecks(job, reader) : undefined);
      signal.throwIfAborted();
      if (doubt !== undefined) log(doubt);
      return doubt === undefined;
    };
    await pollUntil(serves, { signal, log, longestMs: 2000 });
  });
}

/** A user's own command or webhook confirms a share by succeeding. The watch then finds out whether the build serves. */
async function confirmedSplit(
  { change: { build }, learned }: Job,
  target: CellTarget,
  traffic: number,
  { signal, log }: { signal: AbortSignal; log: (line: string) => void },
): Promise<Job['learned']['split']> {
  if (target.hasOwnCurrent) return { traffic };
  const { id: oldId, split } = (await target.current(build.artifact, { signal, log: () => undefined })) ?? {};
  if (!split?.serving || !target.holds(split, build)) {
    log(split?.detail ?? `the platform does not show ${build.artifact} serving its share`);
    return undefined;
  }
  learned.buildId = split.id;
  return { traffic: split.traffic, oldId };
}

/** Asks the target what the cell runs, because a deploy that reported success may have done nothing, or been undone. */
async function doubtOfTarget(
  job: Job,
  target: CellTarget,
  build: Build,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { action } = job.change;
  if (!target.knowsCurrent) return undefined;
  const installed = await target.current(build.artifact, { signal, log: () => undefined }).catch((error: unknown) => {
    // A restarting cell may fail to answer. That is not a verdict, so retry.
    if (error instanceof DriverError && error.retry) throw error;
    return errorForHistory(error).replaceAll('\n', ' ');
  });
  if (typeof installed === 'string') return installed;
  const wanted = target.valueOf(build);
  if (!installed || !target.holds(installed, build)) {
    if (installed && target.hasOwnCurrent) noteName(job, installed.value);
    return `the cell runs ${installed?.value ?? 'nothing'}, not ${wanted}`;
  }
  if (target.isFirst) job.learned.buildId = installed.id;
  // A cell that is scaled to zero counts as restored, although it serves nothing.
  if (installed.serving || (action === 'rollback' && !installed.served)) return undefined;
  return `only part of the cell serves ${wanted}${installed.detail === undefined ? '' : `: ${installed.detail}`}`;
}

async function doubtOfChecks(job: Job, reader: CheckReader): Promise<string | undefined> {
  const { snapshot, cell, change, learned } = job;
  const { artifact } = change.build;
  const checks = checksOf(snapshot.pipeline, cell).filter((check) => !check.advisory && readsVersion(check));
  const side = { name: change.action === 'deploy' ? 'new' : 'old', artifact } as const;
  const answers = await Promise.all(reader.read(checks.map((check) => ({ check, cell, artifact, side }))));
  const { check, reading } = answers.find(({ reading }) => reading.version !== artifact) ?? {};
  if (!check || !reading) {
    if (checks.length > 0 && !change.already) learned.named = true;
    return undefined;
  }
  const { version, detail } = reading;
  if (version !== undefined) noteName(job, version, check.name);
  return `check "${check.name}" ${version === undefined ? detail : `says the cell runs ${version}, not ${artifact}`}`;
}

/**
 * Records an unexpected build name. Throws if it is only another spelling of the build, because waiting cannot help.
 */
function noteName({ snapshot, change: { action, build, over }, learned }: Job, said: string, check?: string): void {
  const { sameBuild } = snapshot.pipeline;
  if (action !== 'deploy' || (over !== undefined && isSameBuild(sameBuild, said, over))) return;
  const rule =
    sameBuild || (over !== undefined && ruleJoining(said, over)) ? undefined : ruleJoining(said, build.artifact);
  learned.renamed = { by: check === undefined ? 'target' : 'check', isSpelling: rule !== undefined };
  if (!rule) return;
  const speaker = check === undefined ? 'its target' : `check "${check}"`;
  throw new DriverError(`${speaker} calls ${build.artifact} "${said}"; ${sameBuildAdvice(rule)}`);
}
