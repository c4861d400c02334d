import { plainLine } from '../core/common/text.js';
import { describeFreeze, describePin } from '../core/freezes/words.js';
import { listParts } from '../core/plan/parts.js';
import type { Preview } from '../core/protocol/lookups.js';
import type { RolloutRequest } from '../core/protocol/rollout.js';
import { table } from '../views/terminal/table.js';
import { describeWatchAfter, subject } from '../views/words.js';
import { type ClientArgs, connected } from './connected.js';
import { print, printJson } from './output.js';

export async function dryRun(args: ClientArgs, request: RolloutRequest): Promise<number> {
  const preview = await connected(args, (bakewave) => bakewave.dryRun(request));
  if (args.json) printJson(preview);
  else print(render(preview, request));
  return 0;
}

function render(preview: Preview, { hotfix }: RolloutRequest): string {
  const {
    pipeline,
    moves,
    gates,
    stops,
    waitsFor,
    failures = [],
    omitted = [],
    approvals = [],
    freezes = [],
    pins = [],
  } = preview;
  if (moves.length === 0 && preview.kind === 'rollback')
    return 'Dry run: no cell would change, since a release in flight has taken each; `bakewave abort` rolls that back.';
  if (moves.length === 0) return 'Dry run: no cell would change.';
  const rows = moves.map(({ cell, wave, from, to, targets }) =>
    [
      cell,
      wave,
      from ?? 'unknown',
      from === to && to !== null ? `${to} (already)` : (to ?? 'unknown'),
      ...(targets ? [targets.join(', ')] : []),
    ].map(plainLine),
  );
  const list = (title: string, items: string[]): string[] =>
    items.length > 0 ? [[`${title}:`, ...items.map((item) => `  ${plainLine(item)}`)].join('\n')] : [];
  return [
    plainLine(`Dry run of ${subject({ ...preview, hotfix })}. Nothing was changed.`),
    table([['CELL', 'WAVE', 'FROM', 'TO', ...(moves.some(({ targets }) => targets) ? ['TARGETS'] : [])], ...rows]),
    ...list('Parts', listParts(preview.parts)),
    ...list('It would fail', failures),
    ...list('It would not reach every cell', omitted),
    ...list('It would wait for', approvals),
    ...list('It would bypass', gates),
    ...list('It would stop', stops),
    ...list('It would follow', waitsFor),
    ...list(
      'It would be blocked',
      freezes.map((freeze) => describeFreeze(pipeline, freeze)),
    ),
    ...list(
      'It would skip',
      pins.map((pin) => describePin(pin)),
    ),
    ...(preview.watchAfter ? [describeWatchAfter(preview.watchAfter)] : []),
  ].join('\n\n');
}
