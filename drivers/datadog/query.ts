import { formatDuration } from '../../core/common/duration.js';

/** A metric's scope and grouping, and then its modifiers: `{cell:a} by {host}` and `.as_count().rollup(sum)`. */
const METRIC = /(\{[^{}]*\}(?:\s*by\s*\{[^{}]*\})?)((?:\s*\.\w+\([^()]*\))*)/g;
const ROLLUP = /\.rollup\(\s*(avg|sum|min|max|count)?\s*,?\s*([^()]*?)\s*\)/g;

/** Why this is not one query with a value for every `periodMs`, if it is not. */
export function faultIn(query: string, periodMs: number): string | undefined {
  let outermost = query.replace(METRIC, '');
  if (outermost === query) return 'names no metric with a scope; write it like avg:shop.latency{cell:a}';
  while (/\([^(){}]*\)/.test(outermost)) outermost = outermost.replace(/\([^(){}]*\)/g, '');
  if (/[(){}]/.test(outermost)) return 'has a bracket that is not matched';
  // Queries that share a call are joined by commas, and their answers are told apart by position.
  if (outermost.includes(',')) return 'is several queries; write one check for each';

  const intervals = Array.from(query.matchAll(ROLLUP), ([, , interval]) => interval);
  const other = intervals.find((interval) => interval && Number(interval) * 1000 !== periodMs);
  if (other === undefined) return undefined;
  const mend = 'leave the interval out of .rollup(), and set `period`';
  return `rolls up by ${other}, but \`period\` is ${formatDuration(periodMs)}; ${mend}`;
}

/** Left to itself, Datadog picks the interval from the length of the range. Each metric keeps its own method. */
export function rolledUp(query: string, stepMs: number): string {
  const rollup = (method?: string): string => `.rollup(${method ? `${method}, ` : ''}${stepMs / 1000})`;
  return query.trim().replace(METRIC, (_, scope: string, modifiers: string) => {
    if (!modifiers.includes('.rollup(')) return scope + modifiers + rollup();
    return scope + modifiers.replace(ROLLUP, (_, method?: string) => rollup(method));
  });
}
