import type { MetricDataQuery, StandardUnit } from '@aws-sdk/client-cloudwatch';

export interface Metric {
  namespace?: string;
  metric?: string;
  dimensions?: Record<string, string>;
  stat?: string;
  unit?: string;
  accountId?: string;
}

/** One metric, or an expression over `metrics`, for which the other keys are defaults. */
export interface MetricQuery extends Metric {
  expression?: string;
  metrics?: Record<string, Metric>;
}

const QUOTED_OR_WORD = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\w+/g;

/** The query whose id is `id` gives the answer. Its inputs get ids that begin with `${id}_`, so that calls can be shared. */
export function toDataQueries(query: MetricQuery, id: string, periodMs: number): MetricDataQuery[] {
  const { expression, metrics = {} } = query;
  const Period = periodMs / 1000;
  const inputOf = (Id: string, own: Metric): MetricDataQuery => {
    const { namespace, metric, dimensions = {}, stat = 'Average', unit, accountId } = { ...query, ...own };
    const Dimensions = Object.entries(dimensions).map(([Name, Value]) => ({ Name, Value }));
    const Metric = { Namespace: namespace, MetricName: metric, Dimensions };
    const MetricStat = { Metric, Period, Stat: stat, Unit: unit as StandardUnit | undefined };
    return { Id, MetricStat, AccountId: accountId };
  };
  if (expression === undefined) return [inputOf(id, {})];

  const rename = (word: string): string => (Object.hasOwn(metrics, word) ? `${id}_${word}` : word);
  return [
    { Id: id, Expression: expression.replace(QUOTED_OR_WORD, rename), Period },
    ...Object.entries(metrics).map(([name, own]) => ({ ...inputOf(rename(name), own), ReturnData: false })),
  ];
}

/** METRICS() takes in every metric of a call, and a call has room for one SELECT and only a few searches. */
export function needsOwnCall({ expression = '' }: MetricQuery): boolean {
  return /\b(METRICS|SEARCH|LAMBDA|DB_PERF_INSIGHTS|INSIGHT_RULE_METRIC)\s*\(|^\s*SELECT\s/i.test(expression);
}

export function isPeriod(ms: number): boolean {
  return ms > 0 && (ms % 60_000 === 0 || [1, 5, 10, 20, 30].includes(ms / 1000));
}
