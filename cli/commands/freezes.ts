import { plainLine, utc } from '../../core/common/text.js';
import { describeScope } from '../../core/freezes/words.js';
import type { Term } from '../../core/protocol/freezes.js';
import { table } from '../../views/terminal/table.js';
import { type ClientArgs, connected } from '../connected.js';
import { note, print, printJson } from '../output.js';

const HEADINGS = ['WHAT', 'NAME', 'PIPELINE', 'CELLS', 'SINCE', 'UNTIL', 'BY', 'REASON'];

export async function run(args: ClientArgs & { pipeline?: string }): Promise<number> {
  const list = await connected(args, (bakewave) => bakewave.freezes(args.pipeline));
  for (const problem of list.problems) note(plainLine(`Not shown: ${problem}`));
  const rows = [
    ...list.freezes.map((each) => [
      'freeze',
      each.name ?? '-',
      each.pipeline ?? 'all',
      describeScope(each) || 'all',
      ...termOf(each),
    ]),
    ...list.pins.map((each) => ['pin', '-', each.pipeline ?? 'all', each.cell, ...termOf(each)]),
  ];
  if (args.json) printJson(list);
  else print(rows.length > 0 ? table([HEADINGS, ...rows.map((row) => row.map(plainLine))]) : 'No freezes or pins.');
  return 0;
}

function termOf({ at, until, by, reason }: Term): string[] {
  return [utc(at), until === null ? '-' : utc(until), by ?? '-', reason ?? ''];
}
