import { formatDuration } from '../../core/common/duration.js';
import { clip, listOf, plainLine, utc } from '../../core/common/text.js';
import { describeFreeze, describePin } from '../../core/freezes/words.js';
import type { HistoryEntry, HistoryMove, PipelineHistory } from '../../core/protocol/pipeline.js';
import { shortNames, shortParts } from '../../views/names.js';
import { table } from '../../views/terminal/table.js';
import { afterwardsLine } from '../../views/words.js';
import { type ClientArgs, connected } from '../connected.js';
import { note, print, printJson } from '../output.js';

export async function run(args: ClientArgs & { pipeline: string; cell?: string; limit: number }): Promise<number> {
  const history = await connected(args, (bakewave) =>
    bakewave.history(args.pipeline, { cell: args.cell, limit: args.limit }),
  );
  if (args.json) printJson(history);
  else print(render(history));
  if (history.more) note(`These are the latest ${args.limit} entries. Give a higher --limit to see older ones.`);
  return 0;
}

function render({ pipeline, freezes, pins, good, rolledBack, changes, audit }: PipelineHistory): string {
  const commands = audit.flatMap(({ at, action, gate, cell = '', by, reason, refused }) =>
    refused === undefined
      ? {
          at,
          rows: [
            [
              utc(at),
              '-',
              gate === undefined ? action : `${action}: ${gate}`,
              '',
              cell,
              '',
              by ?? '-',
              '',
              clip(reason ?? '', 60),
            ],
          ],
        }
      : [],
  );
  const artifacts = changes.map(({ artifact }) => artifact);
  const shorten = shortNames(artifacts, (name) => clip(name, 40));
  const rows = [...changes.map((entry) => ({ at: entry.at, rows: rowsOf(entry, shorten) })), ...commands]
    .sort((a, b) => b.at.localeCompare(a.at))
    .flatMap((each) => each.rows.map((row) => row.map(plainLine)));
  return [
    rows.length > 0
      ? table([
          ['WHEN', 'ROLLOUT', 'WHAT', 'COMMIT', 'CELLS', 'MOVE', 'BY', 'APPROVED BY', 'REASON', 'OUTCOME'],
          ...rows,
        ])
      : 'No changes yet.',
    '',
    plainLine(`Good releases, the latest first: ${listOf(good, 20) || 'none'}`),
    ...(rolledBack.length > 0 ? [plainLine(`Refused until --force: ${listOf(rolledBack, 10)}`)] : []),
    ...[...freezes.map((freeze) => describeFreeze(pipeline, freeze)), ...pins.map((pin) => describePin(pin))].map(
      plainLine,
    ),
  ].join('\n');
}

function rowsOf(entry: HistoryEntry, shorten: (artifact: string) => string): string[][] {
  const { at, rollout, kind, artifact, hotfix, oneWay, state, by, reason, cause, undoneBy, afterwards, moves } = entry;
  const what = `${hotfix ? 'hotfix' : kind} ${kind === 'rollback' ? 'to ' : ''}${shorten(artifact)}${oneWay ? ' (one-way)' : ''}: ${state}`;
  const outcome = [
    cause && clip(cause, 120),
    afterwards && clip(afterwardsLine(afterwards), 120),
    undoneBy && `undone by ${undoneBy}`,
  ]
    .filter(Boolean)
    .join('; ');
  const [first = ['none', ''], ...rest] = moves.map((move) => [listOf(move.cells, 4), describeMove(move)]);
  const [commit, approvers] = [
    entry.commit?.slice(0, 7) ?? '',
    listOf(entry.approvedBy?.map((name) => name ?? '?') ?? [], 3),
  ];
  return [
    [utc(at), rollout, what, commit, ...first, by ?? '-', approvers, clip(reason ?? '', 60), outcome],
    ...rest.map((move) => ['', '', '', '', ...move]),
    ...shortParts(entry.parts).map((part) => ['', '', `  ${part}`]),
  ];
}

/** `v1 → v2`, or for cells that were rolled back, `v1 → v2 (up to 40s) → v1` */
function describeMove({ from, to, via, times }: HistoryMove): string {
  if (via === undefined) return from === to && to !== null ? `ends on ${to}` : `${from ?? '?'} → ${to ?? '?'}`;
  const stays = Object.values(times).map(({ startedAt, endedAt }) => Date.parse(endedAt) - Date.parse(startedAt));
  const longest = stays.length > 0 ? ` (${stays.length > 1 ? 'up to ' : ''}${formatDuration(Math.max(...stays))})` : '';
  return `${from ?? '?'} → ${via}${longest} → ${to ?? '?'}`;
}
