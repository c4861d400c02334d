import type { FollowRelease } from '../activity-types/index.js';
import { joinEvidence, POINTS_KEPT } from '../checks/evidence.js';
import { formatDuration } from '../common/duration.js';
import { listOf, plural } from '../common/text.js';
import type { Finding, Surroundings } from '../protocol/afterwards.js';
import { type Notice, noticeId } from '../protocol/notice.js';
import { withoutWaits, withWaits } from '../shared-checks/waits.js';
import { describeOutage } from '../watch/outage.js';
import { forgetCell, type Verdict, type WatchPlan, type WatchReport } from '../watch/state.js';
import { bakeOf, upsetAtOf, watchedCells } from './plan.js';
import type { LateWatch } from './state.js';

// What the verdicts of a bake mean after the last wave.

/** Takes in the pipeline's answer. Whatever was read on a cell before another rollout changed it no longer counts. */
export function applySurroundings(watch: LateWatch, surroundings: Surroundings, now: number): void {
  if (surroundings.revision < (watch.surroundings?.revision ?? 0)) return;
  const before = watchedCells(watch, now);
  watch.surroundings = surroundings;
  const after = new Map(watchedCells(watch, now).map(({ id, touchedAt }) => [id, touchedAt]));
  for (const { id, touchedAt } of before) if (after.get(id) !== touchedAt) forgetCell(watch.memory, id);
}

/** Returns the verdict if it needs to be weighed against what other rollouts have done. */
export function applyLateReport(watch: LateWatch, report: WatchReport, now: number): Verdict | undefined {
  const { memory, evidence, verdict } = report;
  watch.memory = memory;
  watch.evidence = joinEvidence(watch.evidence, evidence, POINTS_KEPT);
  if (verdict?.is === 'waiting') return void (watch.waits = withWaits(watch.waits, verdict.waits));
  if (verdict?.is === 'waited') return void (watch.waits = withoutWaits(watch.waits, verdict.questions, now));
  if (verdict?.is !== 'recovered') return verdict;
  for (const id of verdict.cells) {
    watch.recoveredAt[id] = now;
    forgetCell(memory, id);
  }
  return undefined;
}

/**
 * What to tell the pipeline about a verdict that was reached under `plan`. `surroundings` must have been read after the
 * verdict. A rollout records a cell before changing it, so `surroundings` then shows every change that could have
 * caused the verdict.
 */
export function findingOf(watch: LateWatch, plan: WatchPlan, verdict: Verdict, now: number): Finding | undefined {
  const current = new Map(watchedCells(watch, now).map(({ id, touchedAt }) => [id, touchedAt]));
  const unchanged = new Set(plan.cells.flatMap(({ id, touchedAt }) => (current.get(id) === touchedAt ? id : [])));
  const wasUp = plan.afterwards?.isUp === true;
  switch (verdict.is) {
    case 'recovered':
    case 'waiting':
    case 'waited':
      return undefined;
    case 'baked':
      return wasUp ? { is: 'over', state: 'healthy', reason: describeHealth(watch, plan) } : { is: 'seeing' };
    case 'blind':
      if (unchanged.size < plan.cells.length) return undefined;
      return wasUp ? { is: 'over', state: 'blind', reason: verdict.reason } : { is: 'blind', reason: verdict.reason };
    case 'changed':
      if (!unchanged.has(verdict.cell)) return undefined;
      watch.cells = watch.cells.filter(({ id }) => id !== verdict.cell);
      watch.lost = verdict.reason;
      forgetCell(watch.memory, verdict.cell);
      return watch.cells.length === 0 ? lastFinding(watch) : undefined;
    case 'inconclusive':
      if (!unchanged.has(verdict.cell)) return undefined;
      return failure(
        watch,
        verdict.reason,
        [verdict.cell],
        'the comparison cannot tell whether the build is the cause',
      );
    case 'failed': {
      const { reason, cells, witnesses = [] } = verdict;
      const first = watch.cells.find(({ id }) => id === cells[0]);
      if (!first || !unchanged.has(first.id)) return undefined;
      const exposedUntil = (watch.surroundings?.exposedAt ?? -Infinity) + bakeOf(watch).blindLimitMs;
      if (exposedUntil > now) return void (watch.mutedUntil[verdict.check] = exposedUntil);
      const own = cells.filter((id) => unchanged.has(id));
      watch.failure = { questions: verdict.questions ?? [], cells: plan.cells };
      const isOutage = witnesses.length > 0 && witnesses.every((id) => watch.surroundings?.touched[id] === undefined);
      if (isOutage)
        return failure(watch, `${reason}; ${describeOutage(witnesses)}`, own, 'the build may not be the cause');
      const isUpset = upsetAtOf(watch, first) !== undefined;
      return failure(
        watch,
        reason,
        own,
        isUpset ? `${first.id} has not read healthy since a later rollout` : undefined,
      );
    }
  }
}

/** What to ask the pipeline about a verdict. */
export function failureIn({ cells }: LateWatch, verdict: Verdict): FollowRelease['failure'] {
  if (verdict.is !== 'failed') return undefined;
  const cell = cells.find(({ id }) => id === verdict.cells[0]);
  return cell && { check: verdict.check, cell: cell.id, updatedAt: cell.updatedAt ?? 0 };
}

/**
 * The finding for a watch that ends with no cell on the build, because the time is up or no cell can return to the
 * build.
 */
export function lastFinding({ lost }: LateWatch): Finding {
  return { is: 'over', state: 'replaced', reason: lost ?? 'a newer rollout has taken its cells' };
}

function failure({ snapshot }: LateWatch, reason: string, cells: string[], spared?: string): Finding {
  return { is: 'failed', reason, cells, undo: snapshot.pipeline.watchAfter?.onFailure === 'rollback', spared };
}

function describeHealth({ snapshot, lost }: LateWatch, { cells }: WatchPlan): string {
  const time = formatDuration(snapshot.pipeline.watchAfter?.timeMs ?? 0);
  const which = cells.length > 3 ? plural(cells.length, 'cell') : listOf(cells.map(({ id }) => id));
  return [`no check failed on ${which} in the ${time} after the last wave`, lost].filter(Boolean).join('; ');
}

export function lateNoticeOf(watch: LateWatch, event: 'failed-late' | 'resolved' | 'watch-blind', now: number): Notice {
  const { ticket, notices, subject, surroundings } = watch;
  const { reason = '', failedAt } = surroundings?.status ?? {};
  const at = event === 'failed-late' && failedAt !== undefined ? failedAt : new Date(now).toISOString();
  // A watch fails once, but may go blind many times.
  const nth = { 'failed-late': 1, resolved: 2, 'watch-blind': 3 + (surroundings?.revision ?? 0) }[event];
  return { ...subject, id: noticeId(ticket, notices + nth), event, at, reason };
}
