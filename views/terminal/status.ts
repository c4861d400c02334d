import { plainLine, utc } from '../../core/common/text.js';
import { listParts } from '../../core/plan/parts.js';
import type { CheckSummary, RolloutEvent, RolloutStatus } from '../../core/protocol/status.js';
import { describe, type Description } from '../describe.js';
import { shortNames } from '../names.js';
import * as words from '../words.js';
import { align, cut, indent, type Line, paint, spanWidth, styled, wrap } from './line.js';
import { type Limits, MARKS, waveLines } from './waves.js';

interface ViewOptions {
  columns: number;
  /** The view never has more lines than this, and then no line is wider than `columns`. */
  rows?: number;
  colour: boolean;
  /** Whether the view ends with the available commands and the link. The default is true. */
  steps?: boolean;
}

const LIMITS: Omit<Limits, 'columns'>[] = [
  { waves: 20, items: 8, lines: 12 },
  { waves: 12, items: 5, lines: 6 },
  { waves: 8, items: 3, lines: 4 },
  { waves: 6, items: 2, lines: 3 },
  { waves: 5, items: 1, lines: 3 },
  { waves: 3, items: 1, lines: 2 },
  { waves: 3, items: 0, lines: 2 },
  { waves: 1, items: 0, lines: 1 },
];

/** The fullest view that fits, with no final newline. */
export function renderStatus(status: RolloutStatus, options: ViewOptions): string {
  const { columns, rows = Infinity, colour, steps = true } = options;
  const release = describe(status);
  let lines: string[] = [];
  for (const most of LIMITS) {
    const limits = { ...most, columns };
    const draw = (block: Line[], width = columns): string[] => block.map((line) => paint(line, width, colour));
    const blocks = [
      draw(heading(status.id, release, limits)),
      draw(indent(waveLines(status, limits))),
      draw(section('Targets and parts', partLines(status, limits))),
      draw(section('After the last wave', afterwardsLines(status, limits))),
      draw(section(checksTitle(status), checkLines(status, limits))),
      draw(section('Failed cells', failureLines(release, limits))),
      draw(section('Also in this pipeline', otherLines(status, limits))),
      draw(section('Warnings', warningLines(status, limits))),
      draw(section('Audit trail', auditLines(status, limits))),
      // A truncated command or link is useless, so these lines are cut only when the number of rows is limited.
      draw(steps ? nextLines(release, limits) : [], rows === Infinity ? Infinity : columns),
    ].filter((block) => block.length > 0);
    lines = blocks.flatMap((block, index) => (index > 0 && limits.items > 0 ? ['', ...block] : block));
    if (lines.length <= rows) break;
  }
  return lines.slice(0, rows).join('\n');
}

function heading(id: string, release: Description, { columns, lines, items }: Limits): Line[] {
  const { tone, headline, subject, reason, failure, cells, isOver, elapsed, bakeLeft } = release;
  const facts = [cells, isOver ? `took ${elapsed}` : `${elapsed} so far`, bakeLeft && `${bakeLeft} of baking left`, id];
  const reasons = failure && items > 0 ? [reason, failure] : [reason];
  return [
    [styled(tone, `${MARKS[tone]} ${headline}`), '  ', styled('strong', subject)],
    ...indent(reasons.flatMap((text) => wrap(text, columns - 2, lines)).map((text) => [text])),
    ['  ', styled('quiet', facts.filter(Boolean).join(' · '))],
  ];
}

function partLines({ targets, parts }: RolloutStatus, { items }: Limits): Line[] {
  const lines = [...(targets ? [targets.join(', then ')] : []), ...listParts(parts)];
  return lines.slice(0, items > 0 ? items + 1 : 0).map((text) => [text]);
}

function afterwardsLines({ afterwards }: RolloutStatus, { columns, lines }: Limits): Line[] {
  if (!afterwards) return [];
  const { state, reason } = afterwards;
  const tone = words.TONES[state];
  return [[styled(tone, `${MARKS[tone]} ${state}`)], ...indent(wrap(reason, columns - 4, lines).map((text) => [text]))];
}

function checksTitle(status: RolloutStatus): string {
  if (status.afterwards) return 'Checks, as the rollout ended';
  return words.readingsAreOld(status) ? 'Checks, as last read' : 'Checks';
}

function checkLines({ checks }: RolloutStatus, { items }: Limits): Line[] {
  const worstFirst = checks.toSorted((a, b) => Number(troubles(b).length > 0) - Number(troubles(a).length > 0));
  const shown = worstFirst.slice(0, items === 0 ? 1 : items + 2);
  const shortName = shortNames(
    checks.map(({ name }) => name),
    (text) => cut(text, 24),
  );
  const rows = align(
    shown.map((check) => {
      const [worst] = check.readings;
      const tone = worst ? words.TONES[worst.result] : 'quiet';
      const latest = worst ? `${worst.cell} ${worst.detail}` : '';
      return [
        styled(tone, `${MARKS[tone]} ${shortName(check.name)}`),
        words.resultCounts(check) + (check.advisory ? ' (advisory)' : ''),
        tone === 'good' ? styled('quiet', latest) : latest,
      ];
    }),
  );
  const lines = shown.flatMap((check, index) => {
    const others = troubles(check).slice(1, items);
    return [rows[index] ?? [], ...others.map(({ cell, detail }) => ['    ', `${cell} ${detail}`])];
  });
  return [...lines, ...more(checks.length - shown.length)];
}

function troubles({ readings }: CheckSummary): CheckSummary['readings'] {
  return readings.filter(({ result }) => result !== 'healthy');
}

function failureLines({ failedCells: failed }: Description, { columns, items, lines }: Limits): Line[] {
  const shown = failed.slice(0, Math.max(1, Math.ceil(items / 2)));
  const told = shown.flatMap(({ id, state, previous, cause, output }) => {
    const before = previous ? ` · ${previous}` : '';
    const tail = output.slice(Math.max(0, output.length - lines + 1));
    return [
      [styled('bad', `${MARKS.bad} ${id}`), `  ${state}`, styled('quiet', before)],
      ...indent(cause ? wrap(cause, columns - 4, lines).map((text) => [text]) : []),
      ...indent(tail.map((text) => [styled('quiet', `│ ${text}`)])),
    ];
  });
  return [...told, ...more(failed.length - shown.length)];
}

function otherLines({ others = [], artifact: own }: RolloutStatus, { items }: Limits): Line[] {
  const shown = others.slice(0, items + 2);
  const shortName = shortNames([own, ...others.map(({ artifact }) => artifact)], (text) => cut(text, 24));
  const rows = shown.map(({ id, artifact, state, reason }) => {
    const tone = words.TONES[state];
    return [styled(tone, `${MARKS[tone]} ${id}`), shortName(artifact), styled(tone, words.stateName(state)), reason];
  });
  return [...align(rows), ...more(others.length - shown.length)];
}

function warningLines({ warnings }: RolloutStatus, { columns, items, lines }: Limits): Line[] {
  const shown = warnings.slice(0, Math.max(1, items));
  const told = shown.flatMap((warning) =>
    wrap(warning, columns - 4, lines).map((text, index) => [styled('waiting', index === 0 ? '! ' : '  '), text]),
  );
  return [...told, ...more(warnings.length - shown.length)];
}

function auditLines({ audit }: RolloutStatus, { items }: Limits): Line[] {
  const latest = audit.slice(Math.max(0, audit.length - items));
  return align(latest.map((entry) => [styled('quiet', utc(entry.at)), words.auditLine(entry)]));
}

function nextLines({ steps: all, link }: Description, { columns, items }: Limits): Line[] {
  const steps = all.slice(0, items + 1);
  const longest = Math.max(0, ...steps.map(({ command }) => spanWidth(command)));
  const explained = steps.every(({ effect }) => longest + effect.length + 6 <= columns);
  const rows = steps.map(({ command, effect }) => (explained ? [command, styled('quiet', `# ${effect}`)] : [command]));
  const page: Line[] = link === undefined ? [] : [[{ text: link, style: 'active', link }]];
  return [...section('Next', align(rows)), ...indent(page)];
}

function section(title: string, lines: Line[]): Line[] {
  return lines.length > 0 ? [[styled('strong', title)], ...indent(lines)] : [];
}

function more(count: number): Line[] {
  return count > 0 ? [[styled('quiet', `and ${count} more`)]] : [];
}

export function renderEvent({ at, message }: RolloutEvent): string {
  return plainLine(`${at.replace(/\.\d+Z$/, 'Z')}  ${message}`);
}
