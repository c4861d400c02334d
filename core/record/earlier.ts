import type { HistoryEntry, PipelineAuditEntry } from '../protocol/pipeline.js';
import type { RecordedRollout, RecordItem } from '../protocol/record.js';
import { spanOf } from './entries.js';

/** The record of a pipeline that has only a history and an audit trail, as 0.1.0 and 0.2.0 kept them. */
export function itemsOfHistory(pipeline: string, history: HistoryEntry[], audit: PipelineAuditEntry[]): RecordItem[] {
  const items: RecordItem[] = [
    ...history.map((entry) => itemOfHistoryEntry(pipeline, entry)),
    ...audit.map((entry) => ({ is: 'entry' as const, pipeline, entry })),
  ];
  return items.sort((a, b) => Date.parse(spanOf(a).to) - Date.parse(spanOf(b).to));
}

/** A rollout that reported no audit trail still says who started it. */
export function itemOfHistoryEntry(pipeline: string, entry: HistoryEntry): RecordedRollout {
  const { at, kind, by, reason } = entry;
  const audit = [{ at, action: kind === 'release' ? ('deploy' as const) : kind, by, reason }];
  return { is: 'rollout', pipeline, ...entry, endedAt: at, audit };
}
