import { plural } from '../../core/common/text.js';
import { cellsOf, type WaveStatus } from '../../core/protocol/status.js';
import * as words from '../words.js';
import { cut, type Line, type Span, spanWidth, styled } from './line.js';

const NARROWEST = 28;
const WIDEST = 44;
/** It starts each line of a lane. */
const RULE = '│ ';
const GAP = 1;

/** How many lanes and waves there is room for, and how to draw one wave in a column of some width. */
interface Layout {
  columns: number;
  /** How many waves' worth of rows there is room for. */
  waves: number;
  draw: (wave: WaveStatus, width: number) => Line[];
}

/** A column for each lane. Lanes that do not fit beside each other go on below, and those that wait come first. */
export function laneLines(lanes: WaveStatus[][], { columns, waves, draw }: Layout): Line[] {
  const across = Math.max(1, Math.min(lanes.length, Math.floor(columns / (NARROWEST + RULE.length + GAP))));
  const width = Math.min(WIDEST, Math.floor(columns / across) - RULE.length - GAP);
  const bands = Math.min(Math.ceil(lanes.length / across), Math.max(1, Math.floor(waves / 4)));
  const perLane = Math.max(1, Math.floor(waves / bands / 3));
  const shown = new Set(lanes.toSorted((a, b) => urgencyOf(b) - urgencyOf(a)).slice(0, across * bands));
  const drawn = lanes.flatMap((lane) => (shown.has(lane) ? [column(lane, perLane, (wave) => draw(wave, width))] : []));
  const rest = lanes.filter((lane) => !shown.has(lane));
  const more = `⋮ ${plural(rest.length, 'more lane')}: ${words.cellCounts(cellsOf(rest.flat()))}`;
  return [
    ...Array.from({ length: bands }, (_, band) =>
      sideBySide(drawn.slice(band * across, (band + 1) * across), width),
    ).flat(),
    ...(rest.length > 0 ? [[styled('quiet', more)]] : []),
  ];
}

function urgencyOf(lane: WaveStatus[]): number {
  if (lane.some(({ state }) => state === 'failed')) return 3;
  if (lane.some(({ state, blockedBy }) => blockedBy ?? state === 'awaiting-approval')) return 2;
  return Number(lane.some(({ active }) => active));
}

function column(lane: WaveStatus[], most: number, draw: (wave: WaveStatus) => Line[]): Line[] {
  const { before, shown, after } = words.around(lane, (wave) => wave.active === true, words.hasBegun, most);
  const folded = (waves: WaveStatus[], when: string): Line[] =>
    waves.length > 0 ? [[styled('quiet', `⋮ ${plural(waves.length, `${when} wave`)}`)]] : [];
  const heading = [styled('strong', lane[0]?.lane ?? '')];
  return [heading, ...folded(before, 'earlier'), ...shown.flatMap(draw), ...folded(after, 'later')];
}

function sideBySide(columns: Line[][], width: number): Line[] {
  const height = Math.max(...columns.map(({ length }) => length));
  return Array.from({ length: height }, (_, row) => columns.flatMap((lines) => fit(lines[row] ?? [], width)));
}

/** The line, cut or padded to the column's width. */
function fit(line: Line, width: number): Line {
  let left = width;
  const spans = line.map((span): Span => {
    const short = typeof span === 'string' ? cut(span, left) : { ...span, text: cut(span.text, left) };
    left = Math.max(0, left - spanWidth(short));
    return short;
  });
  return [styled('quiet', RULE), ...spans, ' '.repeat(left + GAP)];
}
