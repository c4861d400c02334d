import { clip, listOf, markdownText, percent, plainLine, plural, utc } from '../../core/common/text.js';
import { listParts } from '../../core/plan/parts.js';
import { SIGNING_HINT } from '../../core/protocol/commands.js';
import {
  cellsOf,
  hasEnded,
  type RolloutState,
  type RolloutStatus,
  type WaveStatus,
} from '../../core/protocol/status.js';
import { describe, type Description } from '../describe.js';
import { shortNames } from '../names.js';
import * as words from '../words.js';

/** Limited because the Temporal UI passes the details to its frame in a URL. */
const DETAILS_BYTES = 4000;
const BAR_WIDTH = 8;
const MARKS: Record<words.Tone, string> = { good: '✓', active: '▶', waiting: '◆', bad: '✗', quiet: '○' };

/** For each state, whether someone needs to act. */
const OUTLOOKS: Partial<Record<RolloutState, string>> = {
  queued: 'It starts by itself when the rollouts ahead of it allow.',
  blocked: 'It goes on by itself once this clears.',
  'rolling-back': 'The rollback runs by itself, and nothing is needed.',
  halted: 'It waits for a person. Updated cells stay on the new build, and stay watched.',
  'rollback-failed': 'It needs a person. The failed cells are not where they should be, and are no longer watched.',
};

/** How much a view shows: rows of waves, items in each list, and characters of each piece of outside text. */
interface Limits {
  waves: number;
  items: number;
  text: number;
}

const SUMMARY_LIMITS: Limits = { waves: 50, items: 20, text: 1000 };
const DETAILS_LIMITS: Limits[] = [
  { waves: 12, items: 4, text: 400 },
  { waves: 7, items: 3, text: 240 },
  { waves: 5, items: 2, text: 160 },
  { waves: 3, items: 1, text: 100 },
  { waves: 1, items: 1, text: 40 },
];

/** Markdown for Current Details in the Temporal UI, with as much detail as fits. */
export function renderRolloutDetails(status: RolloutStatus): string {
  // On a workflow that failed, Reset is the UI's most prominent button.
  const failed = hasEnded(status.state) && status.state !== 'succeeded';
  const warning = failed ? '\n\n**Reset changes nothing here.** To try again, start a new rollout.' : '';
  let markdown = '';
  for (const limits of DETAILS_LIMITS) {
    // The UI gives table cells no padding, and shows a named entity such as &emsp; as it is written.
    markdown = render(status, limits, '\u2003') + warning;
    if (new TextEncoder().encode(markdown).length <= DETAILS_BYTES) break;
  }
  return markdown;
}

/** Markdown for the step summary of a GitHub Actions job. */
export function renderSummary(status: RolloutStatus): string {
  const url = words.linkTarget(status.url);
  return `${render(status, SUMMARY_LIMITS, '')}\n${url ? `\n[Open this rollout in the Temporal UI](${url})\n` : ''}`;
}

function render(status: RolloutStatus, limits: Limits, padding: string): string {
  const { state, warnings, audit } = status;
  const release = describe(status);
  const { tone, headline, subject, reason, failure } = release;
  const readingsTitle = words.readingsAreOld(status) ? 'Unhealthy readings when it stopped' : 'Unhealthy readings';
  const lastActions = audit.slice(-limits.items).reverse();
  return [
    `## ${MARKS[tone]} ${headline}: ${text(subject, limits.text)}`,
    reason.trim() && `**${text(reason.trim(), limits.text * 2)}**`,
    failure && `Failure: ${text(failure, limits.text)}`,
    OUTLOOKS[state],
    nextSteps(release, limits),
    status.waves.length > 0 && `${waveTable(status, limits, padding)}\n\n${progress(status, release)}`,
    allClear(status, limits),
    section(readingsTitle, unhealthyReadings(status), limits),
    section('Failed cells', failureLines(release, limits), limits),
    section('Parts', listParts(status.parts), limits),
    section('Warnings', warnings, limits),
    section(
      'Last actions',
      lastActions.map((entry) => `${utc(entry.at)}: ${words.auditLine(entry)}`),
      limits,
    ),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function nextSteps({ steps }: Description, limits: Limits): string {
  const lines = steps.map(({ signal, command, effect }, index) => {
    const run = code(command, limits.text + 80);
    if (!signal) return `- To ${effect}: ${run}`;
    if (signal === 'abort') return `- To ${effect}: **Request Cancellation**, or ${run}`;
    return `- To ${effect}: ${index === 0 ? 'More Actions → Send a Signal →' : 'signal'} **${signal}**, or ${run}`;
  });
  const hint = steps.some(({ signal }) => signal && signal !== 'abort') ? `\n\n${SIGNING_HINT}` : '';
  return lines.join('\n') + hint;
}

function waveTable(status: RolloutStatus, limits: Limits, padding: string): string {
  const { before, shown, after } = words.wavesAround(status, limits.waves);
  const folded = (waves: WaveStatus[], when: string): string[][] =>
    waves.length > 0 ? [[`_${waves.length} ${when}_`, '', words.cellCounts(cellsOf(waves)), '']] : [];
  const row = (cells: string[]): string => `| ${cells.join(`${padding} | `)} |`;
  const shortName = shortNames(
    shown.map(({ name }) => name),
    (name) => clip(name, limits.text / 2),
  );
  const rows = [
    ...folded(before, 'earlier'),
    ...shown.map((wave) =>
      waveRow({ ...wave, name: shortName(wave.name) }, wave.active ?? wave.name === status.wave, limits),
    ),
    ...folded(after, 'later'),
  ];
  return [row(['Wave', 'State', 'Cells', 'Bake']), '| :-- | :-- | :-- | :-- |', ...rows.map(row)].join('\n');
}

function waveRow(wave: WaveStatus, current: boolean, limits: Limits): string[] {
  const name = text(wave.name, limits.text / 2);
  const filled = Math.floor(words.bakedShare(wave) * BAR_WIDTH);
  const bar = wave.state === 'baking' ? `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ` : '';
  const ids = wave.cells.map(({ id }) => id);
  const alike = wave.cells.every(({ state, takenBy }) => state === wave.cells[0]?.state && !takenBy);
  const cells = ids.length <= 2 && alike ? text(listOf(ids), limits.text / 2) : words.cellCounts(wave.cells);
  return [
    current ? `**${name}**` : name,
    `${MARKS[words.TONES[words.shownState(wave)]]}\u00a0${words.stateName(words.shownState(wave))}`,
    `${cells} (${percent(wave.share)})`,
    bar + words.bakeProgress(wave),
  ];
}

function progress(status: RolloutStatus, { cells, isOver, bakeLeft }: Description): string {
  const fleet = `${plural(cellsOf(status.waves).length, 'cell')}: ${cells}.`;
  if (isOver) return `${fleet} Ended ${utc(status.endedAt ?? status.asOf)}.`;
  const left = bakeLeft ? ` ${bakeLeft} of baking left.` : '';
  return `${fleet}${left} Progress and readings are as of ${utc(status.asOf)}.`;
}

/** Says explicitly that all checks are healthy, so that an approver need not infer it from silence. */
function allClear(status: RolloutStatus, limits: Limits): string {
  const { checks } = status;
  const isWell =
    checks.length > 0 && checks.every(({ results }) => results.breached + results.error + results['no-data'] === 0);
  if (!isWell || words.readingsAreOld(status)) return '';
  return `${MARKS.good} Every check is healthy: ${text(listOf(checks.map(({ name }) => name)), limits.text)}.`;
}

function unhealthyReadings({ checks }: RolloutStatus): string[] {
  const lines = checks.flatMap((check) =>
    check.readings
      .filter(({ result }) => result !== 'healthy')
      .map(({ cell, result, detail }, rank) => {
        const counts = rank === 0 ? words.resultCounts(check) : words.stateName(result);
        return { rank, line: `${cell}: ${check.name} ${detail} (${check.advisory ? 'advisory; ' : ''}${counts})` };
      }),
  );
  // Every check's worst reading comes before any check's second.
  return lines.sort((a, b) => a.rank - b.rank).map(({ line }) => line);
}

function failureLines({ failedCells }: Description, limits: Limits): string[] {
  return failedCells.map(({ id, state, previous, cause, output }) => {
    const why = cause ? `: ${[clip(cause, limits.text / 2), ...output.slice(-1)].join(' … ')}` : '';
    return `${id} (${state}${previous ? `, ${previous}` : ''})${why}`;
  });
}

function section(title: string, lines: string[], limits: Limits): string {
  if (lines.length === 0) return '';
  const shown = lines.slice(0, limits.items).map((line) => text(line, limits.text));
  const rest = lines.length > limits.items ? [`and ${lines.length - limits.items} more`] : [];
  return [`**${title}**\n`, ...[...shown, ...rest].map((line) => `- ${line}`)].join('\n');
}

/** Escaping makes text up to five times longer, so the limit applies after it. */
function text(outside: string, length: number): string {
  let kept = Math.min(outside.length, length);
  while (markdownText(clip(outside, kept)).length > length * 1.5) kept = Math.floor(kept * 0.8);
  return markdownText(clip(outside, kept));
}

/** A code span decodes no escapes, so text that could close one is written as prose. */
function code(command: string, length: number): string {
  return /[`<]/.test(command) ? text(command, length) : `\`${plainLine(clip(command, length))}\``;
}
