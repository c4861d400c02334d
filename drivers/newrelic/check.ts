import * as z from 'zod';
import type { CheckDriver, Finding } from '../common/check.js';
import { flag, name, withoutTemplates } from '../common/fields.js';
import { readHistory, readSeriesHistory } from '../common/metrics/history.js';
import { lastPeriods, periodFields, samplingOf } from '../common/metrics/periods.js';
import { askWitnesses, preflightQueries, readNewestPeriod } from '../common/metrics/reading.js';
import { addressOf, plainQuery } from '../common/question.js';
import { connection } from './api.js';
import { metrics } from './metrics.js';
import { faultIn, witnessesOf } from './nrql.js';

const NO_WITNESS =
  "this query may read 0 for a cell that sends nothing, and New Relic refused to count the cell's data points; " +
  "add a check with a `min` on the cell's traffic";

const nrql = name.superRefine((query, context) => {
  // A template that stands for the whole query is checked when it is used.
  const fault = withoutTemplates(query) !== '0' && faultIn(withoutTemplates(query));
  if (fault) context.addIssue({ code: 'custom', message: fault });
});

const schema = z
  .strictObject({
    query: nrql.describe(
      'An NRQL query that selects one number and has no SINCE. Every facet must be within `min` and `max`.',
    ),
    ...periodFields,
    allowWarnings: flag
      .default(false)
      .describe('Whether to use a result that comes with messages, which may mean that it is partial.'),
    ...connection.shape,
  })
  .refine(({ region, url }) => region === undefined || url === undefined, {
    path: ['region'],
    error: 'has no effect beside `url`; remove one of them',
  });

/**
 * Runs an NRQL query, and reads it [by periods](../../guides/checks.md#metrics-with-a-period).
 *
 * ```yaml
 * checks:
 *   - name: errors
 *     type: newrelic
 *     account: 1234567
 *     query: SELECT percentage(count(*), WHERE error IS true) FROM Transaction WHERE cell = '${{ cell.id }}'
 *     max: 1
 * ```
 *
 * A user key can do everything that its user can, so create a read-only user for the key.
 *
 * bakewave chooses the time range, so it refuses `SINCE`, `UNTIL`, `TIMESERIES`, `SLIDE BY` and `COMPARE WITH`. It also refuses
 * a `LIMIT` other than `MAX`, and a query inside a query, since either could drop the one bad host. To hold every host to
 * the limits, use `FACET host`. `compare` needs a query with no `FACET`.
 *
 * A period with no events is `no-data`. To count something rare, count it among events that are always there, as in
 * `SELECT filter(count(*), WHERE error IS true) FROM Transaction`. A sum or a count `FROM Metric` is `no-data` when no metric
 * at all meets the query's `WHERE`. Data in `Metric` is rolled up, so give such a query a `period` and a `window` of `1m` or
 * a multiple of `5m`.
 *
 * ## Limits
 *
 * An account allows 3,000 queries a minute. Each check of each cell takes one query a minute or a period. `compare` takes
 * one more, and so does a sum or a count `FROM Metric`. History is read at up to 1,500 queries a minute, and reaches back
 * only as far as the account keeps its data.
 *
 * This check was tested against a stand-in, written from New Relic's docs, its Go client and users' reports. It has never
 * been run against New Relic.
 */
export const newrelic: CheckDriver<z.output<typeof schema>> = {
  schema,
  failures: 3,
  direct: false,
  questions: ({ settings }) => [
    { asks: [addressOf(settings), settings.region, settings.account, plainQuery(settings.query)] },
  ],
  read: (probes, context) => readNewestPeriod(metrics, probes, context),
  history: (probes, range, context) => readHistory(metrics, probes, range, context),
  seriesHistory: (probes, range, context) => readSeriesHistory(metrics, probes, range, context),
  sampling: samplingOf,

  async preflight(probes, context) {
    const witnesses = askWitnesses(metrics, probes, lastPeriods(1), context.signal);
    // Trouble that may pass is reported by the preflight of the queries themselves.
    const [findings, answers] = await Promise.all([
      preflightQueries(metrics, probes, context),
      Promise.allSettled(witnesses),
    ]);
    const warnings = new Map<string, Finding>();
    probes.forEach(({ check, cell, settings }, index) => {
      const answer = answers[index];
      const isRefused = answer?.status === 'fulfilled' && !answer.value && witnessesOf(settings.query).length > 0;
      if (isRefused && !warnings.has(check))
        warnings.set(check, { check, cell: cell.id, kind: 'warning', message: NO_WITNESS });
    });
    return [...findings, ...warnings.values()];
  },
};
