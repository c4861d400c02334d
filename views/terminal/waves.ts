import { formatDuration } from '../../core/common/duration.js';
import { percent, plural } from '../../core/common/text.js';
import { entriesOf } from '../../core/plan/lanes.js';
import { cellsOf, type CellStatus, type RolloutStatus, type WaveStatus } from '../../core/protocol/status.js';
import { shortNames } from '../names.js';
import * as words from '../words.js';
import { laneLines } from './lanes.js';
import { align, cut, indent, type Line, type Span, styled } from './line.js';

export const MARKS: Record<words.Tone, string> = { good: '✓', active: '●', waiting: '◆', bad: '✗', quiet: '○' };

const LANE_BAR_WIDTH = 8;

/** How much the view shows: its width, rows of waves, items in each list, and lines of each long text. */
export interface Limits {
  columns: number;
  waves: number;
  items: number;
  lines: number;
}

/** A row for each wave near the one in progress, with its cells beneath it. Lanes are drawn side by side. */
export function waveLines(status: RolloutStatus, limits: Limits): Line[] {
  const hasRoomForLanes = limits.items > 0;
  const entries = hasRoomForLanes ? entriesOf(status.waves) : status.waves.map((wave) => [[wave]]);
  const isCurrent = (lanes: WaveStatus[][]): boolean => lanes.flat().some(({ name }) => name === status.wave);
  const hasBegun = (lanes: WaveStatus[][]): boolean => lanes.flat().some(words.hasBegun);
  const { before, shown, after } = words.around(entries, isCurrent, hasBegun, limits.waves);
  const shortName = shortNames(
    status.waves.map(({ name }) => name),
    (text) => cut(text, Math.floor(limits.columns / 4)),
  );
  const plain = shown.flat(2).filter(({ lane }) => !hasRoomForLanes || lane === undefined);
  const rows = align(plain.map((wave) => waveRow(wave, shortName(wave.name), limits)));
  const everyCellFits = cellsOf(status.waves).length <= limits.items * 2;
  const cellsUnder = (wave: WaveStatus): Line[] => {
    const open = wave.state !== 'pending' && (everyCellFits || wave.name === status.wave || wave.active);
    return open ? cellLines(status, wave.cells, everyCellFits ? Infinity : limits.items) : [];
  };
  const draw = (wave: WaveStatus, width: number): Line[] => [
    ...waveInLane(wave, shortName(wave.name), width),
    ...indent(cellsUnder(wave), 4),
  ];
  const lines = shown.flatMap((lanes) => {
    const [wave] = lanes.flat().filter((each) => plain.includes(each));
    if (!wave) return laneLines(lanes, { columns: limits.columns - 2, waves: limits.waves, draw });
    const row = (rows[plain.indexOf(wave)] ?? []).flatMap((span) => splitBar(span, wave));
    return [row, ...indent(cellsUnder(wave), 4)];
  });
  if (limits.items === 0) return lines;
  return [...folded(before.flat(2), 'earlier'), ...lines, ...folded(after.flat(2), 'later')];
}

function waveInLane(wave: WaveStatus, name: string, width: number): Line[] {
  const state = words.shownState(wave);
  const [tone, label] = [words.TONES[state], words.stateName(state)];
  const progress = words.bakeProgress(wave);
  return [
    [styled(tone, `${MARKS[tone]} ${cut(name, Math.max(8, width - label.length - 4))}  ${label}`)],
    [
      '  ',
      ...splitBar(barOf(wave, LANE_BAR_WIDTH), wave),
      ' ',
      state === 'baking' ? progress : styled('quiet', progress),
    ],
  ];
}

function barOf(wave: WaveStatus, width: number): Span {
  const filled = Math.floor(words.bakedShare(wave) * width);
  return styled(words.TONES[wave.state], '━'.repeat(filled) + '┄'.repeat(width - filled));
}

function waveRow(wave: WaveStatus, name: string, { columns }: Limits): Span[] {
  const tone = words.TONES[wave.state];
  const leftMs = wave.state === 'baking' ? words.bakeLeftMs([wave]) : 0;
  const size = styled('quiet', `${plural(wave.cells.length, 'cell')} · ${percent(wave.share)}`);
  const progress = words.bakeProgress(wave) + (leftMs > 0 ? ` · ${formatDuration(leftMs)} left` : '');
  return [
    styled(tone, `${MARKS[tone]} ${name}`),
    styled(tone, words.stateName(wave.state)),
    ...(columns >= 72 ? [size] : []),
    barOf(wave, Math.max(6, Math.min(24, columns - 72))),
    wave.state === 'baking' ? progress : styled('quiet', progress),
  ];
}

/** The table lays out a bar as one entry, but only the completed part takes the wave's colour. */
function splitBar(span: Span, wave: WaveStatus): Span[] {
  const [, earned, rest] = (typeof span === 'string' ? null : /^(━+)(┄+)$/.exec(span.text)) ?? [];
  return earned && rest ? [styled(words.TONES[wave.state], earned), styled('quiet', rest)] : [span];
}

function cellLines(status: RolloutStatus, cells: CellStatus[], most: number): Line[] {
  if (most === 0) return [];
  const sorted = cells.length > most ? words.byUrgency(cells, status) : cells;
  const shortName = shortNames(
    cells.map(({ id }) => id),
    (text) => cut(text, 40),
  );
  const rows = sorted
    .slice(0, most)
    .map((cell) => [
      shortName(cell.id),
      styled(words.TONES[cell.state], words.stateName(cell.state)),
      styled('quiet', [words.splitOf(cell), wayBack(cell, status.kind === 'rollback')].filter(Boolean).join(' · ')),
    ]);
  const rest = sorted.slice(most);
  return [...align(rows), ...(rest.length > 0 ? [[styled('quiet', `and ${words.cellCounts(rest)}`)]] : [])];
}

function wayBack({ state, previous, takenBy }: CellStatus, isRollback: boolean): string {
  if (takenBy) return `since taken by ${takenBy.id} (${takenBy.artifact})`;
  if (previous === null) return state === 'updated' ? 'no previous artifact known' : '';
  return `${isRollback || state === 'rolled-back' || state === 'rolling-back' ? 'to' : 'was'} ${previous}`;
}

function folded(waves: WaveStatus[], when: string): Line[] {
  if (waves.length === 0) return [];
  return [[styled('quiet', `⋮ ${plural(waves.length, `${when} wave`)}: ${words.cellCounts(cellsOf(waves))}`)]];
}
