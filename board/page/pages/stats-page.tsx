import type { ComponentChildren, VNode } from 'preact';
import { plural } from '../../../core/common/text.js';
import type { DeliveryMetrics } from '../../../core/record/stats.js';
import { Note, Prose, Table, Unknown } from '../../../views/html/parts.js';
import { TrendChart } from '../../../views/html/trend.js';
import { describeStops, type Figure, formatFigure, METRICS } from '../../../views/record/figures.js';
import type { RecordFilter, StatsResult, View } from '../../data/types.js';
import { linkWith } from '../address.js';
import { RecordFrame } from './record-frame.js';

export function StatsPage(view: Extract<View, { page: 'stats' }>): VNode {
  return (
    <RecordFrame title="Delivery metrics" view={view} draw={(result) => <Metrics {...result} filter={view.filter} />} />
  );
}

function Metrics({
  pipelines,
  warnings,
  overall,
  trend,
  filter: { from, to },
}: StatsResult & { filter: RecordFilter }): VNode {
  if (pipelines.length === 0) return <section class="empty">No pipeline has a record yet.</section>;
  const rows = pipelines.map((stats) => [
    <a href={linkWith('/stats', { pipeline: stats.pipeline, from, to })}>{stats.pipeline}</a>,
    stats.deployments ?? <Unknown />,
    ...METRICS.map((figure) => valueOf(stats, figure)),
    stats.lateFailures,
    describeStops(stats) || <span class="quiet">none</span>,
  ]);
  const step = trend.stepDays === 1 ? 'day' : plural(trend.stepDays, 'day');
  return (
    <>
      {warnings.map((warning) => (
        <Note tone="waiting" label="Incomplete:" text={warning} />
      ))}
      <dl class="figures">
        {METRICS.map((figure) => (
          <div>
            <dt>{figure.name}</dt>
            <dd>{valueOf(overall, figure)}</dd>
          </div>
        ))}
      </dl>
      <h2>By pipeline</h2>
      <section>
        <Table
          headings={[
            'Pipeline',
            'Deployments',
            ...METRICS.map(({ name }) => name),
            'Late failures',
            'Bad builds stopped',
          ]}
          rows={rows}
        />
      </section>
      <h2>
        Over time <small>one bar for each {step}</small>
      </h2>
      {METRICS.map((figure) => (
        <section>
          <h3>
            {figure.name} <small>{figure.meaning}</small>
          </h3>
          {trend.steps.every((each) => each[figure.key] === null) ? (
            <p class="quiet">
              <Prose text={figure.whyUnknown} />
            </p>
          ) : (
            <TrendChart figure={figure} trend={trend} />
          )}
        </section>
      ))}
    </>
  );
}

function valueOf(metrics: DeliveryMetrics, { key, unit }: Figure): ComponentChildren {
  const value = metrics[key];
  return value === null ? <Unknown /> : formatFigure(value, unit);
}
