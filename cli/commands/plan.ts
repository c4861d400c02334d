import { loadOne } from '../../config/load.js';
import { type Plan, type PlannedLane, type PlannedWave, planOf } from '../../config/plan.js';
import { describeNeeds } from '../../core/access/approval.js';
import { formatDuration } from '../../core/common/duration.js';
import { listOf, percent, plainLine, plural, utc } from '../../core/common/text.js';
import { parseTime } from '../../core/common/time.js';
import { formatTraffic } from '../../core/plan/steps.js';
import { table } from '../../views/terminal/table.js';
import { describeWatchAfter } from '../../views/words.js';
import { print, printJson } from '../output.js';

export async function run({ path, at, json }: { path: string; at?: string; json: boolean }): Promise<number> {
  const start = parseTime(at ?? 'now', Date.now());
  const plan = planOf(await loadOne(path), start);
  if (json) printJson(plan);
  else print(render(plan));
  return 0;
}

function render({ pipeline, startsAt, finishesAt, waves, lanes, liveBuilds, watchAfter, warnings }: Plan): string {
  let reached = 0;
  // Lanes are shown in the order in which their waves start, so that the total is the traffic reached by then.
  const byStart = waves.toSorted((a, b) => Date.parse(a.startsAt) - Date.parse(b.startsAt));
  const first = new Map(byStart.toReversed().map((wave) => [wave.entry, wave]));
  const rows = byStart.flatMap((wave) => {
    const before = reached;
    reached += wave.share;
    const entry = waves.filter((other) => other === wave || (wave.entry !== undefined && other.entry === wave.entry));
    const opens = wave.entry === undefined || first.get(wave.entry) === wave;
    return (wave.steps ?? [{ ...wave, traffic: 1, atRisk: wave.share }]).map((step, index) => [
      wave.steps ? `${wave.name} at ${formatTraffic(step.traffic)}` : wave.name,
      utc(step.startsAt).slice(0, 16),
      percent(step.atRisk),
      percent(before + step.atRisk),
      step.bakeMs > 0 ? formatDuration(step.bakeMs) : 'none',
      listOf(wave.cells, 4),
      notesOn({
        ...wave,
        ...step,
        approval: step.approval && (opens || index > 0),
        before: (opens && index === 0 && entry[0]?.before) || undefined,
        queuedMs: index === 0 ? wave.queuedMs : undefined,
        verify: wave.verify && step.traffic === 1,
      }),
    ]);
  });
  const approximate = new Set(waves.flatMap((wave) => wave.approximate ?? []));
  const cells = waves.reduce((count, wave) => count + wave.cells.length, 0);
  const takes = formatDuration(Date.parse(finishesAt) - Date.parse(startsAt));
  return [
    `${pipeline}: ${plural(cells, 'cell')} in ${plural(waves.length, 'wave')}`,
    table([['WAVE', 'STARTS (UTC)', 'TRAFFIC', 'TOTAL', 'BAKE', 'CELLS', 'NOTES'], ...rows]),
    ...(lanes ? [laneTable(lanes)] : []),
    ...[...approximate].map((why) => `A step's share is approximate: ${why}.`),
    `Earliest finish: ${utc(finishesAt)}, after ${takes}, with instant deploys and approvals.`,
    ...(watchAfter ? [describeWatchAfter(watchAfter)] : []),
    ...(liveBuilds > 2 ? [`Up to ${liveBuilds} builds can be live at once, and a migration must suit them all.`] : []),
    ...warnings.map((warning) => plainLine(`warning: ${warning}`)),
  ].join('\n\n');
}

function laneTable(lanes: PlannedLane[]): string {
  const rows = lanes.map(({ entry, lane, startsAt, finishesAt }) => [
    entry,
    lane,
    ...[startsAt, finishesAt].map((time) => utc(time).slice(0, 16)),
  ]);
  return table([['WAVE', 'LANE', 'STARTS (UTC)', 'FINISHES (UTC)'], ...rows]);
}

function notesOn(wave: PlannedWave): string {
  const expiry = wave.approvalExpiresMs === undefined ? '' : ` within ${formatDuration(wave.approvalExpiresMs)}`;
  const approval = wave.approvers ? describeNeeds(wave.approvers) : 'approval';
  const notes = [
    wave.approval && `${approval}${expiry}${wave.entry !== undefined && !wave.steps ? ' for all lanes' : ''}`,
    wave.before && 'before hook',
    wave.queuedMs !== undefined && `waits ${formatDuration(wave.queuedMs)} for other lanes`,
    wave.waitsMs > 0 && `waits ${formatDuration(wave.waitsMs)} for a window`,
    wave.parallel > 1 && wave.cells.length > 1 && `${Math.min(wave.parallel, wave.cells.length)} at a time`,
    wave.spread && `spread by ${wave.spread}`,
    wave.maxShare !== undefined && `cap ${percent(wave.maxShare)}`,
    wave.verify && 'verify',
    wave.requests > 0 && `${plural(wave.requests, 'request')} a cell`,
    wave.onFailure === 'halt' && 'halts on failure',
  ];
  return notes.filter(Boolean).join(', ');
}
