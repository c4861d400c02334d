import * as z from 'zod';
import { DriverError } from '../../io/error.js';
import type { CheckDriver, Probe } from '../common/check.js';
import { name, withoutTemplates } from '../common/fields.js';
import { readHistory, readSeriesHistory } from '../common/metrics/history.js';
import { periodFields, samplingOf, USUAL_MS } from '../common/metrics/periods.js';
import { preflightQueries, readNewestPeriod } from '../common/metrics/reading.js';
import { addressOf, plainQuery } from '../common/question.js';
import { connection } from './api.js';
import { metrics } from './metrics.js';
import { findWatched, monitorChoice, type MonitorProbe } from './monitor-choice.js';
import { preflightMonitors } from './monitor-preflight.js';
import { isCauseOf, readingOf } from './monitor-reading.js';
import { preflightFills } from './query-preflight.js';
import { faultIn } from './query.js';

const schema = z
  .strictObject({
    monitors: monitorChoice.optional().describe('The monitors to watch, by `ids` or by `tags`.'),
    query: name
      .optional()
      .describe('A metric query to read instead of `monitors`. Every series must be within `min` and `max`.'),
    ...periodFields,
    ...connection.shape,
  })
  .superRefine(({ monitors, query, period, delay, site, url }, context) => {
    const refuse = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', message, path });
    if ((monitors === undefined) === (query === undefined)) {
      refuse('takes either `monitors:` or `query:`; for both, write two checks');
    }
    if (monitors && (period !== USUAL_MS || delay !== USUAL_MS)) {
      refuse(
        'only goes with `query:`, since a monitor has its own; remove it',
        period === USUAL_MS ? 'delay' : 'period',
      );
    }
    if (site !== undefined && url !== undefined) refuse('has no effect beside `url`; remove one of them', 'site');
    // A template that stands for the whole query is checked when it is used.
    const fault = query && withoutTemplates(query) !== '0' && faultIn(withoutTemplates(query), period);
    if (fault) refuse(fault, 'query');
  });

type Settings = z.output<typeof schema>;
type QueryProbe = Probe<Settings & { query: string }>;

/**
 * Watches Datadog monitors, or reads a metric query.
 *
 * ```yaml
 * checks:
 *   - { name: monitors, type: datadog, monitors: { tags: ['service:cart', 'cell:${{ cell.id }}'] } }
 *   - { name: latency, type: datadog, query: 'p99:trace.http.request{service:cart,cell:${{ cell.id }}}', max: 0.8 }
 * ```
 *
 * Give the application key these scopes:
 *
 * | scope | what it is for |
 * | --- | --- |
 * | `monitors_read` | reading `monitors` |
 * | `timeseries_query` | reading a `query`, and seeing whether the data behind a metric monitor has stopped |
 * | `synthetics_read` | seeing how often the test behind a Synthetic monitor runs |
 *
 * ## Monitors
 *
 * A multi alert has one state for each group, such as `cell:a`. The tags in `group` pick the cell's own groups. A monitor
 * that is not grouped by any of those tags counts as a whole, for every cell.
 *
 * | when the worst group | the reading is |
 * | --- | --- |
 * | is in `Alert`, even if it is muted, or triggered and cleared since the last poll | `breached` |
 * | triggered and cleared, and has a warning threshold, so that it may only have warned | `error` until a `resume`, unless `failOnWarn` is set |
 * | is muted, in a downtime, `Unknown`, `Ignored` or `Skipped`, or its monitor was deleted | `error`, whatever `noData` says |
 * | has `No Data`, does not exist, or is `OK` though its metrics [have gone silent](../../guides/checks.md#silent-cells) | `no-data` |
 *
 * A rollout is refused if a monitor, or a member of a composite monitor,
 * [cannot see the bake](../../guides/checks.md#checks-that-cannot-see-the-bake).
 *
 * Datadog keeps a group's last state for 24 hours after the group's data stops. bakewave leaves such a group out, as long
 * as the cell has other groups:
 *
 * - An `Alert` from before the deploy does not count if the group's metrics have stopped. If the metrics cannot be read,
 *   that alert still blocks a deploy. After the deploy it counts unless the group is a pod, container, task or version.
 * - `No Data` does not count for a pod, container, task or version, or for a host that went silent before the deploy.
 *
 * ## Queries
 *
 * A query is read [by periods](../../guides/checks.md#metrics-with-a-period), and is rolled up to one value for each period.
 * Add a method such as `.rollup(max)` to choose how. A mistyped name and a division by zero give `no-data`. `compare` needs
 * a query that gives one series. The metrics of a cloud integration arrive late, so they need a longer `delay` and `blindLimit`.
 *
 * bakewave adds `.fill(null)` to each metric that has no `.fill()`, `.as_count()` or `.as_rate()`. Without it, Datadog would go on
 * counting replaced pods for five minutes. A value that only `default_zero()` or `.fill()` made up
 * [never passes for health](../../guides/checks.md#silent-cells).
 *
 * ## Limits
 *
 * Datadog's rate limits cover the whole organization. Once a limit is spent, readings are `error` until it resets.
 *
 * - A poll makes one call for each 500 monitors, or one for each of up to 20 `ids`. With more ids, or with no tag that all
 *   cells share, it lists all of the organization's monitors.
 * - A query takes one call for each 35 cells, once a minute or once a period. That is about 400 calls an hour for 200
 *   cells, and as many again with `compare`, or when the query fills in all of its metrics.
 * - A metric monitor that does not show `No Data` takes 30 calls an hour from the limit on queries.
 *
 * Only a metric monitor's data can be read. If a monitor on logs, spans or anything else keeps its `OK` without data, the
 * preflight warns of it.
 *
 * This check was tested against a stand-in, written from Datadog's OpenAPI specification, docs and recorded replies. It has
 * never been run against Datadog.
 */
export const datadog: CheckDriver<Settings> = {
  schema,
  failures: 3,
  direct: false,
  readsAlarms: ({ query }) => query === undefined,

  questions({ cell, settings }) {
    const { query, monitors, site } = settings;
    const service = [addressOf(settings), site];
    if (!monitors) return [{ asks: [service, plainQuery(query ?? '')] }];
    const { ids, tags, group = cell.id } = monitors;
    const named = ids?.map((id) => ({ asks: [service, group, id], explains: isCauseOf(id) }));
    return named ?? [{ asks: [service, group, tags?.toSorted()] }];
  },

  read(probes, context) {
    const watching = probes.filter(hasMonitors);
    const found = findWatched(watching, context.signal);
    const readings = watching.map(async (probe, index) => readingOf(probe, (await found[index]) ?? [], context));
    return inOrder(probes, readNewestPeriod(metrics, probes.filter(hasQuery), context), readings);
  },

  async preflight(probes, context) {
    const findings = [
      preflightMonitors(probes.filter(hasMonitors), context.signal),
      preflightQueries(metrics, probes.filter(hasQuery), context),
      preflightFills(probes.filter(hasQuery), context.signal),
    ];
    return (await Promise.all(findings)).flat();
  },

  history: (probes, range, context) => pastOf(probes, readHistory(metrics, probes.filter(hasQuery), range, context)),
  seriesHistory: (probes, range, context) =>
    pastOf(probes, readSeriesHistory(metrics, probes.filter(hasQuery), range, context)),
  sampling: samplingOf,
};

function pastOf<Past>(probes: Probe<Settings>[], ofQueries: Promise<Past>[]): Promise<Past>[] {
  const refusals = probes
    .filter(hasMonitors)
    .map(() => Promise.reject(new DriverError("a monitor's past states are not read; only a `query` has a history")));
  return inOrder(probes, ofQueries, refusals);
}

function inOrder<Answer>(probes: Probe<Settings>[], ofQueries: Answer[], ofMonitors: Answer[]): Answer[] {
  return probes.flatMap((probe) => (hasQuery(probe) ? ofQueries : ofMonitors).splice(0, 1));
}

function hasQuery(probe: Probe<Settings>): probe is QueryProbe {
  return probe.settings.query !== undefined;
}

function hasMonitors(probe: Probe<Settings>): probe is Probe<Settings> & MonitorProbe {
  return !hasQuery(probe);
}
