import { formatDuration } from '../../core/common/duration.js';
import { isSameBuild, ruleJoining, sameBuildAdvice } from '../../core/plan/build.js';
import { checksOf } from '../../core/plan/selector.js';
import { formatTraffic } from '../../core/plan/steps.js';
import type { Cell } from '../../core/plan/types.js';
import type { CellChange, CellFinding, ChangeResult, OtherName } from '../../core/rollout/activities.js';
import { DriverError } from '../../io/error.js';
import { pollUntil } from '../../io/poll.js';
import { withTimeout } from '../../io/timers.js';
import { CellTarget } from '../../operations/cells/cell-target.js';
import { CheckReader, readsVersion } from '../../operations/cells/check-reader.js';
import type { Lease } from '../runtime/lease.js';
import { errorForHistory, type HookContext } from './hooks.js';

export interface Job extends HookContext {
  cell: Cell;
  change: CellChange;
  lease: Lease;
  /** What the install has found out, to be copied into the `ChangeResult`. */
  learned: Pick<Extract<ChangeResult, { is: 'done' }>, 'named' | 'unconfirmed' | 'buildId' | 'split'> & {
    renamed?: OtherName;
    unfinished?: true;
    finding?: CellFinding;
  };
  /** Whether any call of the target, in any attempt, may have changed the cell. */
  mayHaveChanged: boolean;
  /** The platform refused a call. */
  wasRefused?: boolean;
}

/** Runs the target, and waits until the cell is seen to serve the build, or to give it the change's share of traffic. */
export async function install(job: Job): Promise<void> {
  const { snapshot, cell, change, lease, action, idempotencyKey, learned } = job;
  const target = new CellTarget(snapshot, cell);
  const { build, traffic } = change;
  let latest = '';
  const log = (line: string): void => {
    if (line !== latest) job.log(line);
    latest = line;
  };
  const late = (): string =>
    `the ${traffic === undefined ? action : `shift to ${formatTraffic(traffic)}`} did not finish in ${formatDuration(target.timeoutMs)}${latest && `: ${latest}`}`;
  const lastMoment = {
    at: Date.now() + target.timeoutMs,
    mayLand: (may: boolean) => void (learned.unfinished = may || undefined),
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
      const ofTarget = await doubtOfTarget(job, target, signal);
      // Someone changed the cell after the deploy. Report success: the watch will halt without blaming the build.
      if (landed && ofTarget !== undefined && learned.renamed?.by === 'target') return true;
      if (ofTarget === undefined && target.knowsCurrent) [landed, learned.renamed] = [true, undefined];
      // A check must not delay the next cell's rollback, so `confirmRestore` reads a rollback's checks later.
      const doubt = ofTarget ?? (action === 'deploy' ? await doubtOfChecks(job, reader) : undefined);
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
async function doubtOfTarget(job: Job, target: CellTarget, signal: AbortSignal): Promise<string | undefined> {
  const { build, action } = job.change;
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
  job.learned.buildId = installed.id;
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
