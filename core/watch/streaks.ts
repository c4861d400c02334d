import { describeReading } from '../checks/judge.js';
import type { CellReading, Reading } from '../checks/reading.js';
import { own } from '../common/objects.js';
import { listOf } from '../common/text.js';
import { whyStillMixed } from './draining.js';
import { countShare, noteWarmUp } from './failure-share.js';
import { cellIn, keyOf, type TouchedCell, type Verdict, type WatchMemory, type WatchPlan } from './state.js';

/** After a resume, every check starts with a clean slate. */
export function noteResume(memory: WatchMemory, { resumedAt }: WatchPlan): void {
  if (memory.resumedAt === resumedAt) return;
  if (memory.inconclusive !== undefined) memory.acceptedAt = { ...memory.acceptedAt, [memory.inconclusive]: resumedAt };
  memory.inconclusive = undefined;
  memory.resumedAt = resumedAt;
  memory.witnesses = Object.fromEntries(Object.keys(memory.witnesses).map((key) => [key, 0]));
  memory.blindMs = 0;
  for (const clock of [memory, ...(memory.lanes ?? [])]) clock.stalledMs = 0;
  for (const counts of ['streaks', 'breaches', 'stale', 'warming', 'covers', 'doubts'] as const) memory[counts] = {};
}

/** What a reading says about the new artifact. */
export function onNewArtifact(memory: WatchMemory, artifact: string, cell: TouchedCell, seen: CellReading): Reading {
  const { reading, name } = seen;
  if (reading.version !== undefined && reading.version !== artifact) {
    // The rollout has already halted for a mixed cell, and that cell's old instances say nothing about this build.
    const result = cell.mixed ? 'no-data' : 'breached';
    return { ...reading, result, detail: `says the cell runs ${reading.version}, not ${artifact}` };
  }
  const excused = own(cell.excused, name);
  const key = keyOf(name, cell.id);
  if (!excused || memory.recovered[key]) return reading;
  if (reading.result === 'healthy') memory.recovered[key] = true;
  if (reading.result !== 'breached' || reading.causes?.some((cause) => !excused.includes(cause))) return reading;
  return { ...reading, result: 'no-data', detail: `${reading.detail}, as it was before the deploy` };
}

/** While a cell warms up, a bad reading neither fails it nor counts as blindness. */
export function withWarmUp(
  memory: WatchMemory,
  { warmUntil = 0 }: TouchedCell,
  seen: CellReading,
  at: number,
): CellReading {
  const { reading } = seen;
  if (at >= warmUntil || reading.result === 'healthy') return seen;
  if (reading.result === 'breached') noteWarmUp(memory, seen);
  const result = reading.result === 'error' ? 'error' : 'no-data';
  return { ...seen, warming: true, reading: { ...reading, result, detail: `${reading.detail}, while it warms up` } };
}

/**
 * Excuses a cell that another release has failed on and handed back, because that release may have caused the breach.
 */
export function withHandBack({ returned }: TouchedCell, seen: CellReading): CellReading {
  const { reading } = seen;
  if (!returned || reading.result === 'healthy') return seen;
  const detail = `${reading.detail}, since it was handed back`;
  return { ...seen, warming: true, reading: { ...reading, result: 'no-data', detail } };
}

/** The verdict on the cells that were handed back, once a whole poll has found any of them healthy. */
export function recoveredIn({ cells }: WatchPlan, readings: CellReading[]): Verdict | undefined {
  const isWell = (id: string): boolean =>
    readings.every(({ cell, reading }) => cell !== id || (reading.result === 'healthy' && !reading.suspect));
  const well = cells.flatMap(({ id, returned, updatedAt }) =>
    returned && updatedAt !== undefined && isWell(id) ? id : [],
  );
  return well.length > 0 ? { is: 'recovered', cells: well } : undefined;
}

/** Counts a reading, and returns the failure if it causes one. A blind reading does not end a streak. */
export function countReading(memory: WatchMemory, plan: WatchPlan, seen: CellReading): Verdict | undefined {
  const { name, check, cell, reading } = seen;
  if (check.advisory || plan.muted.includes(check.name)) return undefined;
  const key = keyOf(name, cell);
  if (reading.result === 'healthy' && key in memory.streaks) Reflect.deleteProperty(memory.streaks, key);
  const tooMany = name === check.name ? countShare(memory, plan.artifact, seen) : undefined;
  const said = describeReading(cell, check.name, reading);
  const overdue = seen.warming && whyStillMixed(memory, plan.blindLimitMs, seen);
  if (overdue) return { is: 'changed', cell, reason: `${said}, ${overdue}, so the cell is mixed` };
  if (reading.result !== 'breached') return undefined;

  const streak = (memory.streaks[key] ?? 0) + 1;
  memory.streaks[key] = streak;
  // A comparison has weighed all its evidence by the time that it breaches.
  const limit = name === check.name ? check.failures : 1;
  const failed = (reason: string): Verdict => {
    const suffering = Object.keys(memory.streaks).map(cellIn);
    return { is: 'failed', check: check.name, cells: [...new Set([cell, ...suffering])], reason };
  };
  if (streak >= limit) return failed(said + (limit > 1 ? `, ${streak} times in a row (limit ${limit})` : ''));
  if (!tooMany) return undefined;
  const reason = `${said}, ${tooMany.count}`;
  return tooMany.of === 'breaches'
    ? failed(reason)
    : { is: 'changed', cell, reason: `${reason}, so the cell is mixed` };
}

/**
 * Makes a check blind if it has lost a subject that it had found, such as an alarm under its prefix. The memory holds
 * only the count, to stay small. `names` holds the subjects that this worker has seen, and is added to.
 */
export function withAllCovered(
  memory: WatchMemory,
  cell: TouchedCell,
  { name, reading }: CellReading,
  names: Set<string>,
): Reading {
  const { covers } = reading;
  if (!covers) return reading;
  const key = keyOf(name, cell.id);
  // A resume accepts the subjects that exist at that time.
  const atEntry = memory.resumedAt > cell.touchedAt ? 0 : (cell.covers?.[name] ?? 0);
  const most = memory.covers?.[key] ?? atEntry;
  if (covers.length > most) (memory.covers ??= {})[key] = covers.length;
  for (const subject of covers) names.add(subject);

  const gone = [...names].filter((subject) => !covers.includes(subject)).map((subject) => `"${subject}"`);
  if (reading.result === 'breached' || (gone.length === 0 && covers.length >= most)) return reading;
  const lost = gone.length > 0 ? listOf(gone, 3) : `${most - covers.length} of the ${most} that it found before`;
  return { result: 'error', detail: `no longer finds ${lost}` };
}
