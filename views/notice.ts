import { listOf } from '../core/common/text.js';
import { type AnyNotice, isAboutRollout } from '../core/protocol/notice.js';
import { type Title, titleOf } from './describe.js';

/** For these events, the rollout's state does not say what has happened. */
const HEADLINES: Partial<Record<AnyNotice['event'], Partial<Title>>> = {
  started: { headline: 'Started' },
  approved: { headline: 'Approved', tone: 'active' },
  unrefused: { headline: 'No longer refused', tone: 'good' },
  'failed-late': { headline: 'Failed late', tone: 'bad' },
  'watch-blind': { headline: 'Cannot be watched', tone: 'waiting' },
};

export function titleOfNotice(notice: AnyNotice): Title {
  if (isAboutRollout(notice)) return { ...titleOf(notice), ...HEADLINES[notice.event] };
  const subject = notice.pipeline;
  return notice.event === 'frozen'
    ? { tone: 'waiting', headline: 'Frozen', subject }
    : { tone: 'good', headline: 'Unfrozen', subject };
}

/** The short facts that go with a notice: `checkout-v42`, `wave canary`, `deployed by dana`, `approved by lee` */
export function factsOfNotice(notice: AnyNotice): string[] {
  if (!isAboutRollout(notice)) return [notice.pipeline, ...(notice.by ? [`by ${notice.by}`] : [])];
  const { rollout, wave, kind, by, approvedBy = [] } = notice;
  const approvers = listOf(approvedBy.map((name) => name ?? 'someone unknown'));
  const starter = by && `${kind === 'release' ? 'deployed' : 'started'} by ${by}`;
  return [rollout, wave && `wave ${wave}`, starter, approvers && `approved by ${approvers}`].flatMap(
    (fact) => fact || [],
  );
}
