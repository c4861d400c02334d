import { clip, plainLine, utc } from '../../core/common/text.js';
import type { RecordEntry } from '../../core/protocol/record.js';
import type { PipelineStats } from '../../core/record/stats.js';
import { shortNames, shortParts } from '../names.js';
import { table } from '../terminal/table.js';
import { actionName } from '../words.js';
import { describeStops, formatFigure, METRICS } from './figures.js';

/** One long value would otherwise widen its column in every row. The last column, which has the reason, is never cut. */
const WIDEST_COLUMN = 60;

export function auditTable(entries: RecordEntry[]): string {
  const shorten = shortNames(
    entries.flatMap(({ artifact }) => artifact ?? []),
    (name) => clip(name, 40),
  );
  const rows = entries.map(
    ({ at, pipeline, rollout = '-', artifact, parts, action, wave, cell, gate, by, verified, reason, refused }) => [
      utc(at),
      pipeline,
      rollout,
      artifact === undefined ? '-' : shorten(artifact),
      clip(
        [refused !== undefined && 'refused:', actionName(action), cell ?? gate ?? wave].filter(Boolean).join(' '),
        WIDEST_COLUMN,
      ),
      clip(by ?? '-', WIDEST_COLUMN) + (verified ? ' (verified)' : ''),
      [reason, refused && `(refused: ${refused})`, action === 'deploy' && parts && `(${shortParts(parts).join(', ')})`]
        .filter(Boolean)
        .join(' '),
    ],
  );
  return plainTable(['WHEN', 'PIPELINE', 'ROLLOUT', 'BUILD', 'ACTION', 'BY', 'REASON'], rows);
}

export function statsTable(pipelines: PipelineStats[]): string {
  const rows = pipelines.map((stats) => [
    stats.pipeline,
    stats.from.slice(0, 10),
    String(stats.deployments ?? '-'),
    ...METRICS.map(({ key, unit }) => (stats[key] === null ? '-' : formatFigure(stats[key], unit))),
    String(stats.lateFailures),
    describeStops(stats) || '-',
  ]);
  const figures = METRICS.map(({ name }) => name.replace('Deployments ', '').toUpperCase());
  return plainTable(['PIPELINE', 'SINCE', 'DEPLOYMENTS', ...figures, 'LATE FAILURES', 'BAD BUILDS STOPPED'], rows);
}

function plainTable(headings: string[], rows: string[][]): string {
  return table([headings, ...rows.map((row) => row.map(plainLine))]);
}
