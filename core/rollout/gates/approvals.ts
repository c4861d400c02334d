import { type ApprovalStatus, describeNeeds, needsAccess, needsOf, whyNotCounted } from '../../access/approval.js';
import type { Verified } from '../../access/sender.js';
import { formatDuration } from '../../common/duration.js';
import { listOf } from '../../common/text.js';
import { allOf } from '../../plan/approval.js';
import type { Approval } from '../../plan/types.js';
import { oneWayCrossed } from '../rollback-target.js';
import type { Rollout } from '../state.js';
import { stop } from '../stop.js';
import type { WaveAt, WaveRun } from '../wave-state.js';
import { approvalNameOf, approvedTogether } from '../waves.js';

// Who has approved a waiting wave, whose approval it still needs, and when the wait expires.

export function approvalStatusOf(rollout: Rollout, wave: WaveAt): ApprovalStatus {
  const { approvers = [] } = keeperOf(rollout, wave);
  const deployers = [...new Set([rollout.startedBy.by ?? [], rollout.record.releasedBy ?? []].flat())];
  const needs = needsOf(askedOf(rollout, wave), approvers, deployers);
  return { approvedBy: approvers.map(({ name }) => name), needs, deployers };
}

/** `person` is absent without `--access`, where one approval from anyone is all that can be asked for. */
export function whyNotApproved(rollout: Rollout, wave: WaveAt, person: Verified | undefined): string | undefined {
  if (person) return whyNotCounted(approvalStatusOf(rollout, wave), person);
  if (!needsAccess(askedOf(rollout, wave))) return undefined;
  return 'this approval has `by` or `count`, and the worker has no --access; restart the workers with it';
}

/** Counts an approval. True when it was the last one that the wave needs. */
export function countApproval(rollout: Rollout, wave: WaveAt, person: Verified | undefined): boolean {
  const run = keeperOf(rollout, wave);
  if (person) run.approvers = [...(run.approvers ?? []), { name: person.name, groups: person.groups }];
  if (person && approvalStatusOf(rollout, wave).needs.length > 0) return false;
  // A later approval in the same wave, such as that of its next traffic step, starts afresh.
  delete run.approvers;
  return true;
}

/** What to add to the sentence about a waiting wave. An approval that anyone may give needs no more words. */
export function describeProgress(rollout: Rollout, wave: WaveAt): string {
  if (!needsAccess(askedOf(rollout, wave))) return '';
  const { approvedBy, needs } = approvalStatusOf(rollout, wave);
  if (approvedBy.length === 0) return `; it needs ${describeNeeds(needs)}`;
  return `; approved by ${listOf(approvedBy)}, and it still needs ${describeNeeds(needs)}`;
}

function askedOf(rollout: Rollout, wave: WaveAt): Approval | undefined {
  const isOpen = ({ run }: WaveAt): boolean => run.step.is === 'awaiting-approval' || !run.approved;
  return allOf(approvedTogether(rollout, wave).flatMap((each) => (isOpen(each) ? each.plan.approval : [])));
}

function keeperOf(rollout: Rollout, wave: WaveAt): WaveRun {
  return (approvedTogether(rollout, wave).at(-1) ?? wave).run;
}

/** How long the wave may still wait for its approval. Undefined when the approval never expires. */
export function approvalLeftMs({ plan, run: { step } }: WaveAt): number | undefined {
  const expiresMs = plan.approval?.expiresMs;
  return expiresMs === undefined || step.is !== 'awaiting-approval' ? undefined : expiresMs - step.waitedMs;
}

export function noteApprovalWait({ run: { step } }: WaveAt, waitedMs: number): void {
  if (step.is === 'awaiting-approval') step.waitedMs += waitedMs;
}

export function expireApproval(rollout: Rollout, wave: WaveAt, now: number): void {
  const reason = `nobody approved ${approvalNameOf(wave)} within ${formatDuration(wave.plan.approval?.expiresMs ?? 0)}`;
  stop(rollout, { is: 'aborted', reason, restore: !oneWayCrossed(rollout) }, now);
}
