import type { VNode } from 'preact';
import type { CheckEvidence, EvidencePoint } from '../../core/checks/evidence.js';
import { Chart, LEFT, Legend, Series, type Spread, type TimeAxis, TOP, unbroken } from './axes.js';

const PLOT_HEIGHT = 170;
const STRIP_HEIGHT = 22;
/** A strip shows its results by height as well as by colour. */
const BOX_HEIGHTS = { healthy: 4, waiting: 9, bad: 15 };
/** Points this many times further apart than their neighbours had no polls between them. */
const GAP = 4;
const UPDATES = 'The plot is brought up to date after each bake, at a failure, and every five minutes.';
const GROUPS = ['updated', 'control'] as const;
/** In the order in which they are drawn. The old side of a traffic step is never judged, and so has no strip. */
const LINES = ['control', 'old', 'updated'] as const;

type Group = (typeof LINES)[number];

/** One check through the rollout: its values, where it gives any, above a strip of results for each group of cells. */
export function Plot(props: { name: string; evidence: CheckEvidence; axis: TimeAxis; isOver: boolean }): VNode {
  const { name, evidence, axis, isOver } = props;
  const groups = GROUPS.filter((group) => evidence.points.some((point) => point[group]));
  if (groups.length === 0) {
    return <p class="quiet">{isOver ? 'No readings were recorded.' : UPDATES}</p>;
  }
  const polled = stretchesOf(evidence.points);
  const series = LINES.flatMap((kind) => runs(polled, kind, axis).map((points) => ({ kind, points })));
  const hasValues = series.length > 0;
  const hasSides = series.some(({ kind }) => kind === 'old');
  const top = hasValues ? TOP + PLOT_HEIGHT + 14 : TOP;
  return (
    <>
      <Chart label={`Readings of ${name}`} axis={axis} bottom={top + groups.length * STRIP_HEIGHT}>
        {hasValues && <Series series={series} limits={evidence} height={PLOT_HEIGHT} />}
        {groups.map((group, index) => (
          <Strip group={group} polled={polled} axis={axis} y={top + index * STRIP_HEIGHT} />
        ))}
      </Chart>
      <Legend
        entries={{
          updated:
            hasValues && groups.includes('updated') && `${hasSides ? 'new build' : 'updated cells'}: mean and range`,
          old: hasSides && 'old build in the same cells',
          control: hasValues && groups.includes('control') && 'control cells',
          'healthy low': 'healthy',
          waiting: 'blind',
          'bad high': 'breached',
        }}
      />
      {!isOver && <p class="legend">{UPDATES}</p>}
    </>
  );
}

/** The points, split where polling stopped. */
function stretchesOf(points: EvidencePoint[]): EvidencePoint[][] {
  const paces = points.map(({ at, polls }, index) => (at - (points[index - 1]?.at ?? NaN)) / polls);
  return unbroken(
    points.flatMap((point, index) => {
      const neighbours = [paces[index - 1], paces[index + 1]].filter((pace): pace is number => Number.isFinite(pace));
      const gap = neighbours.length > 0 && (paces[index] ?? 0) > GAP * Math.max(...neighbours);
      return gap ? [undefined, point] : [point];
    }),
  );
}

/** Stretches of points in which this group has values. JSON serializes an infinite value as null. */
function runs(polled: EvidencePoint[][], group: Group, axis: TimeAxis): Spread[][] {
  const spreadOf = ({ at, [group]: readings }: EvidencePoint): Spread | undefined => {
    const values = readings?.values;
    return values && Object.values(values).every(Number.isFinite) ? { x: axis.x(at), ...values } : undefined;
  };
  return polled.flatMap((points) => unbroken(points.map(spreadOf)));
}

function Strip({
  group,
  polled,
  axis,
  y,
}: {
  group: Group;
  polled: EvidencePoint[][];
  axis: TimeAxis;
  y: number;
}): VNode {
  const spans: { kind: keyof typeof BOX_HEIGHTS; from: number; to: number }[] = [];
  for (const points of polled) {
    points.forEach((point, index) => {
      const readings = point[group];
      if (!readings) return;
      const kind = readings.breached > 0 ? 'bad' : readings.blind > 0 ? 'waiting' : 'healthy';
      const from = points[index - 1]?.at ?? point.at;
      const last = spans.at(-1);
      if (last?.kind === kind && last.to === from) last.to = point.at;
      else spans.push({ kind, from, to: point.at });
    });
  }
  // Draw unhealthy spans last, on top, because a brief one is drawn wider than it lasted.
  const troubleLast = spans.toSorted((a, b) => BOX_HEIGHTS[a.kind] - BOX_HEIGHTS[b.kind]);
  return (
    <>
      <text class="name" x={LEFT - 10} y={y + 12} text-anchor="end">
        {group}
      </text>
      {troubleLast.map(({ kind, from, to }) => (
        <rect
          class={kind}
          x={axis.x(from)}
          y={y + 8 - BOX_HEIGHTS[kind] / 2}
          width={Math.max(2, axis.x(to) - axis.x(from))}
          height={BOX_HEIGHTS[kind]}
        />
      ))}
    </>
  );
}
