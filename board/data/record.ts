import type { Audit } from '../../client/record/audit.js';
import { rangeOf, type RecordOptions } from '../../client/record/selection.js';
import type { Stats } from '../../client/record/stats.js';
import { DAY } from '../../core/common/duration.js';
import { parsePeriod } from '../../core/common/time.js';
import type { RecordEntry } from '../../core/protocol/record.js';
import { combined, type Delivery, metricsOf, trendOf } from '../../core/record/stats.js';
import { actionName } from '../../views/words.js';
import type { AuditResult, RecordFilter, StatsResult } from './types.js';

const DEFAULT_DAYS = 90;
const ENTRIES_SHOWN = 500;

/** A page with no `from` in its address shows the latest days. An empty `from` asks for the whole record. */
export function filterOf(query: URLSearchParams, now: number): RecordFilter {
  const text = (key: keyof RecordFilter): string => query.get(key)?.trim() ?? '';
  const from = query.has('from') ? text('from') : new Date(now - (DEFAULT_DAYS - 1) * DAY).toISOString().slice(0, 10);
  return { pipeline: text('pipeline'), from, to: text('to'), action: text('action'), q: text('q') };
}

/** The board shows every time in UTC, so its dates are UTC days too. */
export function selectionOf({ pipeline, from, to }: RecordFilter, now: number): RecordOptions {
  return {
    pipeline: pipeline || undefined,
    ...parsePeriod({ from: from || undefined, to: to || undefined }, now, 'utc'),
  };
}

export function matchingEntries(entries: RecordEntry[], { action, q }: RecordFilter): RecordEntry[] {
  const words = q.toLowerCase().split(/\s+/).filter(Boolean);
  const hasWords = (entry: RecordEntry): boolean => {
    const texts = Object.values(entry).filter((value) => typeof value === 'string');
    const text = [...texts, actionName(entry.action), entry.refused && 'refused'].join(' ').toLowerCase();
    return words.every((word) => text.includes(word));
  };
  return entries.filter((entry) => (action === '' || entry.action === action) && (q === '' || hasWords(entry)));
}

export function auditResult({ entries, problems }: Audit, filter: RecordFilter): AuditResult {
  const matching = matchingEntries(entries, filter);
  return {
    entries: matching.slice(-ENTRIES_SHOWN).reverse(),
    total: matching.length,
    actions: [...new Set(entries.map(({ action }) => action))].sort(),
    problems,
  };
}

export function statsResult(
  { stats, deliveries }: { stats: Stats; deliveries: Delivery[] },
  selection: RecordOptions,
  now: number,
): StatsResult {
  const delivery = combined(deliveries);
  const overall = metricsOf(delivery, rangeOf(selection), now);
  return { ...stats, overall, trend: trendOf(delivery, overall, now) };
}
