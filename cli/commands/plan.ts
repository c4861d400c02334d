import { loadOne } from '../../config/load.js';
import { type Plan, type PlannedLane, type PlannedWave, planOf } from '../../config/plan.js';
import { describeNeeds } from '../../core/access/approval.js';
import { formatDuration } from '../../core/common/duration.js';
import { messageOf } from '../../core/common/errors.js';
import { listOf, percent, plainLine, plural, utc } from '../../core/common/text.js';
import { parseTime } from '../../core/common/time.js';
import { describeFreeze, describePin } from '../../core/freezes/words.js';
import { formatTraffic } from '../../core/plan/steps.js';
import type { FreezesAndPins } from '../../core/protocol/freezes.js';
import { unlessAborted, withTimeout } from '../../io/timers.js';
import { hasAddress } from '../../temporal/settings.js';
import { table } from '../../views/terminal/table.js';
import { describeWatchAfter } from '../../views/words.js';
import { type ClientArgs, connected } from '../connected.js';
import { note, print, printJson } from '../output.js';

/** Where nobody asked for the freezes, a Temporal that is down must not hold up the plan. */
const PATIENCE_MS = 5000;

type Args = ClientArgs & { path: string; at?: string; live?: boolean };

export async function run(args: Args): Promise<number> {
  const { path, at, json } = args;
  const start = parseTime(at ?? 'now', Date.now());
  const valid = await loadOne(path);
  const plan = planOf(valid, start, await heldFor(valid.pipeline.name, args));
  if (json) printJson(plan);
  else print(render(plan));
  return 0;
}

/** `plan` needs no server, so it asks for the freezes and pins only if it has been told where to. */
async function heldFor(pipeline: string, args: Args): Promise<FreezesAndPins | undefined> {
  const { live, server } = args;
  const read = async (): Promise<FreezesAndPins | undefined> => {
    if (![live, server, process.env.BAKEWAVE_SERVER].some(Boolean) && !hasAddress(args)) {
      if (process.stderr.isTTY)
        note('Not shown: the freezes and pins, because no address is set; add --live to ask `bakewave dev`.');
      return undefined;
    }
    const { problems, ...held } = await connected(args, (bakewave) => bakewave.freezes(pipeline));
    for (const problem of problems) note(plainLine(`Not shown: ${problem}`));
    return held;
  };
  if (live) return read();
  return withTimeout(PATIENCE_MS, {}, (signal) => unlessAborted(signal, read)).catch((error: unknown) => {
    note(plainLine(`Not shown: the freezes and pins: ${messageOf(error)}`));
    return undefined;
  });
}

function render(plan: Plan): string {
  const {
    pipeline,
    startsAt,
    finishesAt,
    waves,
    lanes,
    liveBuilds,
    watchAfter,
    warnings,
    freezes = [],
    pins = [],
  } = plan;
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
      notesOn(
        {
          ...wave,
          ...step,
          approval: step.approval && (opens || index > 0),
          before: (opens && index === 0 && entry[0]?.before) || undefined,
          queuedMs: index === 0 ? wave.queuedMs : undefined,
          verify: wave.verify && step.traffic === 1,
        },
        freezes.length > 0,
      ),
    ]);
  });
  const approximate = new Set(waves.flatMap((wave) => wave.approximate ?? []));
  const cells = waves.reduce((count, wave) => count + wave.cells.length, 0);
  const takes = formatDuration(Date.parse(finishesAt) - Date.parse(startsAt));
  return [
    `${pipeline}: ${plural(cells, 'cell')} in ${plural(waves.length, 'wave')}`,
    table([['WAVE', 'STARTS (UTC)', 'TRAFFIC', 'TOTAL', 'BAKE', 'CELLS', 'NOTES'], ...rows]),
    ...(lanes ? [laneTable(lanes)] : []),
    ...targetLines(plan),
    ...[...approximate].map((why) => `A step's share is approximate: ${why}.`),
    ...freezes.map((freeze) =>
      plainLine(
        `It waits, because ${describeFreeze(pipeline, freeze)}${freeze.until ? '' : '. That freeze has no end, so the times leave it out'}.`,
      ),
    ),
    ...pins.map((pin) => plainLine(`It skips a cell, because ${describePin(pin)}.`)),
    `Earliest finish: ${utc(finishesAt)}, after ${takes}, with instant deploys and approvals.`,
    ...(watchAfter ? [describeWatchAfter(watchAfter)] : []),
    ...(liveBuilds > 2 ? [`Up to ${liveBuilds} builds can be live at once, and a migration must suit them all.`] : []),
    ...warnings.map((warning) => plainLine(`warning: ${warning}`)),
  ].join('\n\n');
}

function targetLines({ targets = [], parts, waves }: Plan): string[] {
  const stepped = new Set(waves.flatMap(({ steps, cells }) => (steps ? cells : [])));
  const lists = targets.map(({ names, cells }) => {
    const hasSteps = names.length > 1 && cells.some((id) => stepped.has(id));
    const steps = hasSteps
      ? ` Only ${names[0] ?? ''} takes the traffic steps, and the rest deploy with the last step.`
      : '';
    return plainLine(`Targets of ${listOf(cells, 4)}: ${names.join(', then ')}.${steps}`);
  });
  const named = parts?.map(({ name, required }) => `${name} (${required ? 'required' : 'optional'})`);
  return named ? [...lists, `Parts, to give with --part NAME=BUILD: ${named.join(', ')}.`] : lists;
}

function laneTable(lanes: PlannedLane[]): string {
  const rows = lanes.map(({ entry, lane, startsAt, finishesAt }) => [
    entry,
    lane,
    ...[startsAt, finishesAt].map((time) => utc(time).slice(0, 16)),
  ]);
  return table([['WAVE', 'LANE', 'STARTS (UTC)', 'FINISHES (UTC)'], ...rows]);
}

function notesOn(wave: PlannedWave, isFrozen: boolean): string {
  const expiry = wave.approvalExpiresMs === undefined ? '' : ` within ${formatDuration(wave.approvalExpiresMs)}`;
  const approval = wave.approvers ? describeNeeds(wave.approvers) : 'approval';
  const notes = [
    wave.approval && `${approval}${expiry}${wave.entry !== undefined && !wave.steps ? ' for all lanes' : ''}`,
    wave.before && 'before hook',
    wave.queuedMs !== undefined && `waits ${formatDuration(wave.queuedMs)} for other lanes`,
    wave.waitsMs > 0 && `waits ${formatDuration(wave.waitsMs)} for a window${isFrozen ? ' or a freeze' : ''}`,
    wave.parallel > 1 && wave.cells.length > 1 && `${Math.min(wave.parallel, wave.cells.length)} at a time`,
    wave.spread && `spread by ${wave.spread}`,
    wave.maxShare !== undefined && `cap ${percent(wave.maxShare)}`,
    wave.verify && 'verify',
    wave.requests > 0 && `${plural(wave.requests, 'request')} a cell`,
    wave.onFailure === 'halt' && 'halts on failure',
  ];
  return notes.filter(Boolean).join(', ');
}
