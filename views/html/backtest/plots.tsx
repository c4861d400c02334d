import type { ComponentChildren, VNode } from 'preact';
import type { Recorded, RecordedAlarms, Track } from '../../../core/backtest/replay/recording.js';
import type { BacktestStart } from '../../../core/backtest/result.js';
import { utc } from '../../../core/common/text.js';
import { Chart, LEFT, RIGHT, Series, type Spread, type TimeAxis, TOP, unbroken } from '../axes.js';

const PLOT_HEIGHT = 80;
const ROW_HEIGHT = 9;
const MOST_ROWS = 16;
/** How many stretches a series is drawn as, each with its lowest, mean and highest value. */
const COLUMNS = 400;
const TONES = {
  succeeded: 'healthy',
  'rolled-back': 'bad',
  'failed-late': 'bad',
  halted: 'waiting',
  unfinished: 'deploy',
};

interface Subject {
  cell: string;
  recorded: Recorded;
  limits: { min?: number; max?: number };
  /** The simulated rollouts that this check stopped on this cell. */
  stops: BacktestStart[];
}

/** Each simulated rollout as a bar from its start to its end, in as few rows as keep them apart. */
export function StartsPlot({ starts, axis }: { starts: BacktestStart[]; axis: TimeAxis }): VNode {
  const rowEnds: number[] = [];
  const bars = starts.map((start, index) => {
    const { x, width } = extentOf(start, axis);
    const free = rowEnds.findIndex((end) => end < x);
    const row = free >= 0 ? free : rowEnds.length < MOST_ROWS ? rowEnds.length : index % MOST_ROWS;
    rowEnds[row] = x + width + 1;
    return (
      <rect class={TONES[start.state]} x={x} y={TOP + row * ROW_HEIGHT} width={width} height={7}>
        {tip(start)}
      </rect>
    );
  });
  return (
    <Chart label="Simulated rollouts" axis={axis} bottom={TOP + rowEnds.length * ROW_HEIGHT}>
      {bars}
    </Chart>
  );
}

export function RecordedPlot({ cell, recorded, limits, stops, axis }: Subject & { axis: TimeAxis }): VNode {
  const bottom = TOP + (recorded.kind === 'metric' ? PLOT_HEIGHT : 2 * ROW_HEIGHT);
  const verdicts = stops.map((stop) => {
    const { x, width } = extentOf(stop, axis);
    return (
      <g class={TONES[stop.state]}>
        {tip(stop)}
        <rect x={x} y={TOP} width={width} height={bottom - TOP} opacity={0.15} />
        <circle cx={x + width} cy={TOP} r={4} />
      </g>
    );
  });
  return (
    <Chart label={`History of ${cell}`} axis={axis} bottom={bottom}>
      <text class="name" x={LEFT} y={14} font-weight={600}>
        {cell}
      </text>
      {recorded.kind === 'metric' ? metricMarks(recorded.tracks, limits, axis) : alarmMarks(recorded, axis)}
      {verdicts}
    </Chart>
  );
}

function metricMarks(tracks: Track[], limits: Subject['limits'], axis: TimeAxis): VNode {
  const series = unbroken(columnsOf(tracks, axis)).map((points) => ({ kind: 'updated fine', points }));
  if (series.length > 0) return <Series series={series} limits={limits} height={PLOT_HEIGHT} />;
  return (
    <text x={LEFT + 6} y={TOP + PLOT_HEIGHT / 2}>
      No data was recorded.
    </text>
  );
}

function columnsOf(tracks: Track[], { from, to }: TimeAxis): (Spread | undefined)[] {
  const count = Math.max(1, Math.min(COLUMNS, Math.floor((to - from) / (tracks[0]?.stepMs ?? 1))));
  const columns = Array.from({ length: count }, () => ({ low: Infinity, high: -Infinity, sum: 0, points: 0 }));
  for (const { values, first, stepMs } of tracks) {
    values.forEach((value, index) => {
      const column = columns[Math.floor((count * ((first + index) * stepMs - from)) / (to - from))];
      if (!column || !Number.isFinite(value)) return;
      [column.low, column.high] = [Math.min(column.low, value), Math.max(column.high, value)];
      column.sum += value;
      column.points++;
    });
  }
  return columns.map(({ low, high, sum, points }, index) => {
    return points > 0
      ? { x: LEFT + ((RIGHT - LEFT) * (index + 0.5)) / count, low, high, mean: sum / points }
      : undefined;
  });
}

function alarmMarks({ readings }: RecordedAlarms, axis: TimeAxis): ComponentChildren {
  return readings.map(({ at, reading: { result, detail } }, index) => {
    if (result === 'healthy' || at > axis.to) return undefined;
    const width = Math.max(2, axis.x(readings[index + 1]?.at ?? axis.to) - axis.x(at));
    return (
      <rect class={result === 'breached' ? 'updated' : 'deploy'} x={axis.x(at)} y={TOP + 6} width={width} height={10}>
        <title>{`${utc(at)}: ${detail}`}</title>
      </rect>
    );
  });
}

function extentOf({ at, afterMs }: BacktestStart, axis: TimeAxis): { x: number; width: number } {
  return { x: axis.x(at), width: Math.max(2, axis.x(Date.parse(at) + afterMs) - axis.x(at)) };
}

function tip({ at, state, reason }: BacktestStart): VNode {
  return <title>{`${utc(at)}: ${reason ?? state}`}</title>;
}
