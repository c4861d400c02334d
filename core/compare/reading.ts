import type { Reading } from '../checks/reading.js';
import { formatDuration } from '../common/duration.js';
import { percent, plural } from '../common/text.js';
import type { Compare } from '../pipeline/types.js';
import { median } from './averages.js';
import type { Baseline } from './baseline/baseline.js';
import type { Judged, Verdict } from './judge.js';
import { FEWEST_BASELINE_WINDOWS, holdMsOf } from './windows.js';

export function readingOf(verdict: Verdict, compare: Compare): Reading {
  const { windowMs, baselineMs } = compare;
  switch (verdict.kind) {
    case 'healthy':
      return { result: 'healthy', detail: describe(verdict, compare), value: verdict.value };
    case 'suspect': {
      const wait = `, which is suspect and holds the bake for up to ${formatDuration(holdMsOf(compare))}`;
      return { result: 'healthy', suspect: true, detail: describe(verdict, compare, wait), value: verdict.value };
    }
    case 'regressed': {
      const windows = verdict.blocks.length * verdict.baseline.blockSize;
      const lasting = `, and has been for ${formatDuration(windows * windowMs)}`;
      return { result: 'breached', detail: describe(verdict, compare, lasting), value: verdict.value };
    }
    case 'too-early':
      return {
        result: 'no-data',
        detail: `is waiting for its first whole ${formatDuration(windowMs)} window to compare`,
      };
    case 'short-baseline':
      return {
        result: 'no-data',
        detail:
          `has ${plural(verdict.windows, 'window')} with a value in the ${formatDuration(baselineMs)} before the deploy, ` +
          `and compare needs ${FEWEST_BASELINE_WINDOWS} from it or from a control cell: lengthen its baseline, ` +
          'shorten its window, or leave a new cell out of the check',
      };
    case 'stale':
      return {
        result: 'no-data',
        detail:
          verdict.silent === 'cell'
            ? 'has no recent value to compare: see that the cell takes traffic and reports the metric'
            : 'has no recent value from the cells that it is compared with: see that they report the metric',
      };
    case 'unanswered':
      return { result: 'error', detail: `cannot be compared: ${verdict.failure}` };
  }
}

/** The cell's values as a multiple of those that were to be expected. Not finite when those are zero. */
export function timesUsual({ baseline: { scale, allowance }, blocks }: Judged): number {
  if (scale.isAllZero) return blocks.every(({ level }) => level === 0) ? 1 : Infinity;
  const usual = median(blocks.map(({ level, rise }) => scale.valueOf(level - rise - allowance)));
  const times = median(blocks.map(({ level }) => scale.valueOf(level))) / usual;
  return times >= 0 ? times : Infinity;
}

function describe(judged: Judged, compare: Compare, more = ''): string {
  const { baseline, value = 0 } = judged;
  const times = timesUsual(judged);
  const usual = baseline.allowance > 0 ? "the worst other cell's level" : 'its usual level';
  const size = Number.isFinite(times)
    ? `${times.toFixed(times < 2 ? 2 : 1)} times ${usual}`
    : `${Number(value.toPrecision(3))}, and usually 0,`;
  const comparison = `is ${size} against ${referenceOf(baseline)} (tolerance ${percent(compare.tolerance)})`;
  return `${comparison}${more}; ${sensitivityOf(judged, compare)}`;
}

function referenceOf({ reference }: Baseline): string {
  if (!reference) return 'its own past, for want of control cells';
  const { kind, cells } = reference;
  return kind === 'controls'
    ? plural(cells.length, 'control cell')
    : `${plural(cells.length, 'updated cell')}, for want of control cells`;
}

function sensitivityOf({ baseline, smallest }: Judged, { worse }: Compare): string {
  const { scale, before, history, allowance } = baseline;
  const had = `${formatDuration(history.ms)} of ${allowance > 0 ? 'borrowed ' : ''}history (${plural(history.windows, 'window')})`;
  const [from, to] = [scale.valueOf(before), scale.valueOf(before + smallest)];
  const change = worse === 'higher' ? 'rise' : 'fall';
  if (scale.isAllZero) return `${had} can show any lasting ${change}`;
  const size = from === 0 ? `to ${Number(to.toPrecision(2))}` : `of ${Math.round(Math.abs(to / from - 1) * 100)}%`;
  return `${had} can show a ${change} ${size}`;
}
