import { clip, plainLine, shellWord, utc } from '../../core/common/text.js';
import { describeTerm } from '../../core/freezes/words.js';
import { formatTraffic } from '../../core/plan/steps.js';
import type { CellView } from '../../core/protocol/lookups.js';
import { table } from '../../views/terminal/table.js';
import { type ClientArgs, connected } from '../connected.js';
import { note, print, printJson } from '../output.js';

const HEADINGS = ['PIPELINE', 'CELL', 'STAGE', 'REGION', 'ARTIFACT', 'SINCE', 'HEALTH', 'NOTES'];

export async function run(args: ClientArgs & { pipeline?: string }): Promise<number> {
  const fleet = await connected(args, (bakewave) => bakewave.cells(args.pipeline));
  for (const problem of fleet.problems) note(plainLine(`Not shown: ${problem}`));
  if (args.json) printJson(fleet);
  else print(fleet.cells.length > 0 ? table([HEADINGS, ...fleet.cells.map(rowOf)]) : 'No cells.');
  const lagging = new Set(args.json ? [] : fleet.cells.flatMap(({ pipeline, behind }) => (behind ? pipeline : [])));
  for (const name of lagging)
    print(
      plainLine(
        `Next: bakewave catch-up ${shellWord(name)}  # ship the last good release to the cells that are behind`,
      ),
    );
  return 0;
}

function rowOf(cell: CellView): string[] {
  const { pipeline, id, stage, region, artifact, recorded, since, rollout, drift, behind, health, detail } = cell;
  const notes = [
    cell.rollbackFailed && `rollback failed: ${rollout ?? ''}`,
    cell.unproven && `unproven: left by ${rollout ?? ''}`,
    behind && 'behind',
    cell.split && `${cell.split.artifact} has ${formatTraffic(cell.split.traffic)} of its traffic`,
    cell.pinned && clip(`pinned${describeTerm(cell.pinned)}`, 120),
    cell.frozen && `frozen${cell.frozen.name === undefined ? '' : ` (${cell.frozen.name})`}`,
    since === null && rollout !== null && `in flight: ${rollout}`,
    drift && `drift: the record says ${recorded ?? 'nothing'}`,
    detail && clip(detail, 120),
  ];
  const build = cell.commit ? `${artifact ?? ''} (${cell.commit.slice(0, 7)})` : artifact;
  const facts = [pipeline, id, stage, region, build, since && !drift ? utc(since) : null, health];
  return [...facts.map((fact) => fact ?? '-'), notes.filter(Boolean).join('; ')].map(plainLine);
}
