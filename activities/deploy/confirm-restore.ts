import type { CellFinding } from '../../core/activity-types/final-check.js';
import { checksOf } from '../../core/plan/selector.js';
import type { Check } from '../../core/plan/types.js';
import { trueNow } from '../../drivers/common/clock.js';
import { pause } from '../../io/timers.js';
import { cellTargets } from '../../operations/cells/cell-target.js';
import { CheckReader, readsVersion } from '../../operations/cells/check-reader.js';
import type { Job } from './install.js';

/** Each reply comes from one instance, so several are needed to speak for the cell. */
const REPLIES_IN_A_ROW = 8;
const PAUSE_MS = { first: 100, longest: 2000 };

/** The checks that have to confirm a rollback, because one of the cell's targets cannot see what serves. */
export function confirmingChecks({ snapshot, cell, change, kept }: Job): Check[] {
  // A check may be reading the target that keeps someone else's build, and would then never name the old one.
  if (kept) return [];
  const isSeen = cellTargets(snapshot, cell).every((target) => target.knowsCurrent && target.seesServing);
  if (change.action !== 'rollback' || change.traffic === 0 || isSeen || change.build.version === undefined) return [];
  return checksOf(snapshot.pipeline, cell).filter((check) => !check.advisory && readsVersion(check));
}

/**
 * Waits until the `version` checks report the restored build, or until the target's timeout has passed since `since`.
 * On a timeout, returns what the checks reported.
 */
export async function confirmRestore(job: Job, since: number): Promise<CellFinding | undefined> {
  const deadline = since + Math.max(...cellTargets(job.snapshot, job.cell).map(({ timeoutMs }) => timeoutMs));
  for (let pauseMs = PAUSE_MS.first; ; pauseMs = Math.min(pauseMs * 1.5, PAUSE_MS.longest)) {
    const finding = await dissent(job);
    job.lease.signal.throwIfAborted();
    if (!finding || trueNow() >= deadline) return finding;
    await pause(pauseMs, job.lease.signal);
  }
}

async function dissent(job: Job): Promise<CellFinding | undefined> {
  const { snapshot, cell, lease } = job;
  const { artifact, version } = job.change.build;
  const reader = new CheckReader(snapshot, lease.signal);
  const questions = confirmingChecks(job).map((check) => ({ check, cell, artifact }));
  const answers = [];
  for (let round = 0; round < REPLIES_IN_A_ROW; round++) {
    answers.push(...(await Promise.all(reader.read(questions))));
    // If the checks do not answer, do not wait for the remaining replies.
    if (answers.every(({ reading }) => reading.version === undefined)) break;
    const isNamed = answers.some(({ reading }) => reading.version === version);
    const other = answers.find(({ reading }) => reading.version !== undefined && reading.version !== version);
    if (other) return { id: cell.id, runs: other.reading.version, mixed: isNamed || undefined };
  }
  const naming = new Set(answers.filter(({ reading }) => reading.version === version).map(({ check }) => check));
  const silent = answers.find(({ check }) => !naming.has(check));
  return silent && { id: cell.id, unnamed: true, doubt: `check "${silent.check.name}" ${silent.reading.detail}` };
}
