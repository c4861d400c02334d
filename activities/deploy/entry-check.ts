import { isDeepStrictEqual } from 'node:util';
import {
  type Blocker,
  type ClearedCell,
  type EntryCheck,
  type EntryResult,
  MOST_CELLS_PER_ENTRY_CHECK,
} from '../../core/activity-types/entry-check.js';
import { describeReading, worstOf } from '../../core/checks/judge.js';
import { utc } from '../../core/common/text.js';
import type { EntryChange } from '../../core/freezes/entry.js';
import { buildOf } from '../../core/plan/build.js';
import type { Wave } from '../../core/plan/types.js';
import { opensAt } from '../../core/plan/windows.js';
import { trueNow } from '../../drivers/common/clock.js';
import { pause } from '../../io/timers.js';
import { driverOf } from '../../operations/cells/check-reader.js';
import { misspelledIn, type Observation, observeCells } from '../../operations/cells/observe.js';
import { obstacleIn, preflightChecks } from '../../operations/preflight/checks.js';
import { inexactRollbacks, preflightTargets } from '../../operations/preflight/targets.js';
import type { LoadedSnapshot } from '../runtime/snapshots.js';
import { type Task, untilStopping } from '../runtime/task.js';
import { screenCandidates } from './restrictions.js';

/** How often a waiting rollout asks its worker about a freeze or an edit. The worker asks Temporal less often. */
const HOLD_INTERVAL_MS = 1000;

type Candidate = EntryCheck['cells'][number];

/** Checks before a deploy that nothing restricts each cell and that it is healthy, and records what it runs. */
export async function checkEntry(task: Task, input: EntryCheck): Promise<EntryResult> {
  const snapshot = await task.snapshot(input.snapshot, input.releases);
  const wave = snapshot.pipeline.waves[input.wave];
  if (!wave) throw new Error(`${snapshot.pipeline.name} has no wave ${input.wave}`);
  const signal = untilStopping(task);
  const { patience } = input;
  const room = Math.min(input.room, MOST_CELLS_PER_ENTRY_CHECK);
  if (!input.urgent) await task.services.throttle.forDeploys(Math.min(room, input.cells.length), signal);
  const startedAt = trueNow();
  for (;;) {
    const found = await checkUnrestricted(task, snapshot, wave, { ...input, room }, signal);
    signal.throwIfAborted();
    if ('change' in found) return found;
    if ('entries' in found) return { at: trueNow(), ...found };
    const waitedMs = trueNow() - startedAt;
    const isSame =
      !patience?.same || isDeepStrictEqual([found.reason, found.held], [patience.same.reason, patience.same.held]);
    if (found.kind !== patience?.kind || !isSame || waitedMs >= patience.ms) return { hold: found, waitedMs };
    await pause(Math.min(patience.same ? HOLD_INTERVAL_MS : wave.bake.intervalMs, patience.ms - waitedMs), signal);
  }
}

/** Checks the candidates that no freeze, pin or edit restricts. */
async function checkUnrestricted(
  task: Task,
  snapshot: LoadedSnapshot,
  wave: Wave,
  input: EntryCheck,
  signal: AbortSignal,
): Promise<Awaited<ReturnType<typeof checkOnce>> | { change: EntryChange }> {
  const screened = await screenCandidates(task, snapshot, wave, input, signal);
  if (!('free' in screened)) return 'hold' in screened ? screened.hold : screened;
  const found = await checkOnce(snapshot, wave, { ...input, cells: screened.free }, signal);
  if (!('entries' in found)) return found;

  // Check the restrictions again, because reading the cells can take long, and a hook that migrates a database may run
  // next.
  const cleared = new Set(found.entries.map(({ id }) => id));
  const cells = input.cells.filter(({ id }) => cleared.has(id));
  const again = await screenCandidates(task, snapshot, wave, { ...input, cells }, signal);
  if (!('free' in again)) return 'hold' in again ? again.hold : again;
  const bypassed = new Map(again.free.map((cell) => [cell.id, cell.bypassed]));
  const entries = found.entries.filter(({ id }) => bypassed.has(id));
  return { ...found, entries: entries.map((entry) => ({ ...entry, bypassed: bypassed.get(entry.id) })) };
}

async function checkOnce(
  snapshot: LoadedSnapshot,
  wave: Wave,
  input: EntryCheck,
  signal: AbortSignal,
): Promise<{ entries: ClearedCell[]; warnings: string[] } | Blocker> {
  const opening = ({ id }: Candidate, now: number): number =>
    input.ignoreWindows ? now : (opensAt(wave, snapshot.cell(id), now) ?? Infinity);
  const isOpen = (candidate: Candidate, now = trueNow()): boolean => opening(candidate, now) <= now;
  const closed = (): Blocker => closedWindow(wave, Math.min(...input.cells.map((cell) => opening(cell, trueNow()))));
  const open = input.cells.filter((cell) => isOpen(cell)).slice(0, input.room);
  if (open.length === 0) return closed();

  // Monitoring that is down for one lane must not hold up the others.
  const waves = snapshot.pipeline.waves.filter(({ lane }) => lane?.name === wave.lane?.name);
  const review = input.review ? await preflightChecks(snapshot, input.artifact, signal, waves) : undefined;
  const obstacle = review && obstacleIn(review);
  if (obstacle !== undefined) return { kind: 'blind', reason: obstacle };
  // Skip touched cells: their previous build is already recorded, and this rollout may be why they are unhealthy.
  const fresh = open.filter(({ touched }) => !touched);
  const cells = fresh.map(({ id, recorded, served = [] }) => {
    const known = typeof recorded === 'string' ? [recorded, ...served] : served;
    return { cell: snapshot.cell(id), artifact: recorded ?? input.artifact, known };
  });
  const [observations, { problems, warnings }] = await Promise.all([
    observeCells(snapshot, cells, { signal, checks: 'gating', next: input.artifact }),
    preflightTargets(
      snapshot,
      cells.map(({ cell }) => cell),
      input.artifact,
      signal,
    ),
  ]);
  const [unfit] = [...misspelledIn(observations), ...problems];
  if (unfit !== undefined) return { kind: 'unfit', reason: unfit };
  const blocker = input.ignoreEntry ? undefined : blockerIn(observations);
  if (blocker) return blocker;

  const byId = new Map(observations.map((observation) => [observation.cell.id, observation]));
  const entries = open
    .filter((cell) => isOpen(cell))
    .map((cell) => entryFor(snapshot, cell, byId.get(cell.id), input.artifact));
  if (entries.length === 0) return closed();
  return {
    entries,
    warnings: [...warnings, ...inexactRollbacks(snapshot, observations), ...noWayBack(entries, fresh)],
  };
}

/**
 * Warns if a cell cannot be rolled back, because neither the cell nor the record gives a deployable name for its build.
 */
function noWayBack(entries: ClearedCell[], candidates: Candidate[]): string[] {
  const unknown = new Set(candidates.flatMap(({ id, served = [] }) => (served.length === 0 ? id : [])));
  const stranded = entries.some(({ id, previous, ran }) => previous === null && ran !== undefined && unknown.has(id));
  return stranded
    ? [
        'this first release cannot be rolled back: under `sameBuild`, what a cell calls its build is not a name to deploy. To have a way back, first deploy the build that the cells run now',
      ]
    : [];
}

function closedWindow({ name }: Wave, until: number): Blocker {
  if (until === Infinity)
    return { kind: 'window', reason: `no deploy window of ${name} ever opens; abort, and fix its windows` };
  return { kind: 'window', until, reason: `${name} is outside its deploy window, which opens ${utc(until)}` };
}

function blockerIn(observations: Observation[]): Blocker | undefined {
  const running = observations.filter(({ runs }) => runs !== null);
  const worst = worstOf(running.flatMap(({ cell, readings }) => readings.map((seen) => ({ ...seen, cell }))));
  const before = worst && `${describeReading(worst.cell.id, worst.check.name, worst.reading)} before its deploy`;
  if (before && worst.reading.result === 'breached') {
    return { kind: 'unhealthy', cell: worst.cell.id, reason: `${before}; waiting for it to recover` };
  }
  const unanswered = running.find(({ error }) => error !== undefined);
  if (unanswered)
    return {
      kind: 'blind',
      cell: unanswered.cell.id,
      reason: `${unanswered.cell.id}: cannot tell what it runs: ${unanswered.error ?? ''}`,
    };
  return before && worst.reading.result !== 'healthy'
    ? { kind: 'blind', cell: worst.cell.id, reason: before }
    : undefined;
}

function entryFor(
  { pipeline }: LoadedSnapshot,
  { id, recorded }: Candidate,
  observation: Observation | undefined,
  artifact: string,
): ClearedCell {
  if (!observation) return { id, previous: null };
  const { runs, served, unverified, settled, notServing, unsplittable, readings } = observation;
  const breaches = readings.filter(({ reading }) => reading.result === 'breached');
  // Monitoring lags, so an alarm that fires before the deploy keeps firing for a while after a good deploy.
  const excused = breaches
    .filter(({ check }) => !driverOf(check.type).direct)
    .map(({ check, reading }) => [check.name, reading.causes ?? []] as const);
  const covers = readings.flatMap(({ check, reading }) =>
    reading.covers ? [[check.name, reading.covers.length] as const] : [],
  );
  const said = runs !== undefined ? runs : typeof recorded === 'string' ? buildOf(recorded) : null;
  // Under `sameBuild`, a name that only the cell reported is in the cell's spelling, and so cannot be deployed.
  const isRespelled = unverified && (pipeline.sameBuild ?? 'exact') !== 'exact';
  // A null record means that a change was interrupted. And a release may differ in a part that no target reports.
  const isReportEnough = pipeline.releases ? recorded === artifact : recorded !== null;
  return {
    id,
    previous: served ?? (isRespelled ? null : said),
    ran: said?.artifact,
    empty: runs === null || undefined,
    unsplittable,
    hearsay: unverified,
    unwell: breaches.length > 0 || (notServing !== undefined && !served) || undefined,
    covers: covers.length > 0 ? Object.fromEntries(covers) : undefined,
    already: (settled && runs?.artifact === artifact && isReportEnough) || undefined,
    excused: excused.length > 0 ? Object.fromEntries(excused) : undefined,
  };
}
