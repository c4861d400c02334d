import { formatDuration } from '../../core/common/duration.js';
import { percent, plural } from '../../core/common/text.js';
import { cellsOf, type CellStatus, type RolloutStatus, type WaveStatus } from '../../core/protocol/status.js';
import { shortNames } from '../names.js';
import * as words from '../words.js';
import { align, cut, indent, type Line, type Span, styled } from './line.js';

export const MARKS: Record<words.Tone, string> = { good: '✓', active: '●', waiting: '◆', bad: '✗', quiet: '○' };

/** How much the view shows: its width, rows of waves, items in each list, and lines of each long text. */
export interface Limits {
  columns: number;
  waves: number;
  items: number;
  lines: number;
}

/** A row for each wave near the one in progress, with its cells beneath it. */
export function waveLines(status: RolloutStatus, limits: Limits): Line[] {
  const { before, shown, after } = words.wavesAround(status, limits.waves);
  const shortName = shortNames(
    status.waves.map(({ name }) => name),
    (text) => cut(text, Math.floor(limits.columns / 4)),
  );
  const rows = align(shown.map((wave) => waveRow(wave, shortName(wave.name), limits)));
  const everyCellFits = cellsOf(status.waves).length <= limits.items * 2;
  const lines = shown.flatMap((wave, index) => {
    const open = wave.state !== 'pending' && (everyCellFits || wave.name === status.wave);
    const row = (rows[index] ?? []).flatMap((span) => splitBar(span, wave));
    return [row, ...(open ? indent(cellLines(status, wave.cells, everyCellFits ? Infinity : limits.items), 4) : [])];
  });
  return limits.items === 0 ? lines : [...folded(before, 'earlier'), ...lines, ...folded(after, 'later')];
}

function waveRow(wave: WaveStatus, name: string, { columns }: Limits): Span[] {
  const tone = words.TONES[wave.state];
  const width = Math.max(6, Math.min(24, columns - 72));
  const filled = Math.floor(words.bakedShare(wave) * width);
  const leftMs = wave.state === 'baking' ? words.bakeLeftMs([wave]) : 0;
  const size = styled('quiet', `${plural(wave.cells.length, 'cell')} · ${percent(wave.share)}`);
  const progress = words.bakeProgress(wave) + (leftMs > 0 ? ` · ${formatDuration(leftMs)} left` : '');
  return [
    styled(tone, `${MARKS[tone]} ${name}`),
    styled(tone, words.stateName(wave.state)),
    ...(columns >= 72 ? [size] : []),
    styled(tone, '━'.repeat(filled) + '┄'.repeat(width - filled)),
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
