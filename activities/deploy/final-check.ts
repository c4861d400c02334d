import pLimit from 'p-limit';
import { findPipeline } from '../../config/load.js';
import type { CellFinding, FinalCheck, FinalCheckResult } from '../../core/activity-types/final-check.js';
import type { Reading } from '../../core/checks/reading.js';
import { messageOf } from '../../core/common/errors.js';
import { listOf } from '../../core/common/text.js';
import type { SameBuild } from '../../core/plan/build.js';
import { checksOf, targetsOf } from '../../core/plan/selector.js';
import type { Check } from '../../core/plan/types.js';
import { mayBeOldBuild } from '../../core/watch/draining.js';
import { trueNow } from '../../drivers/common/clock.js';
import { pause, withTimeout } from '../../io/timers.js';
import { askTarget, safeExcerpt, type TargetAnswer, TARGETS_AT_ONCE } from '../../operations/cells/ask-target.js';
import { CheckReader, type CheckRequest, driverOf, readsVersion } from '../../operations/cells/check-reader.js';
import type { LoadedSnapshot } from '../runtime/snapshots.js';
import { type Task, untilStopping } from '../runtime/task.js';

/** A single bad answer may be transient, so a cell is tried this many times. */
const TRIES = 3;
/** No bake follows a restore, so the check of a restored cell takes this many replies; fewer in a large fleet. */
const REPLIES = { most: 16, fewest: 2, inAll: 2000 };
const LONGEST_PAUSE_MS = 2000;
const CHECKS_LIMIT_MS = 15_000;
const CHECKS_LIMIT_MS_PER_CELL = 50;
const MOST_INTERVALS_WAITED = 5;
/** Only this many findings keep their details, so that a fleet-wide outage still fits in a payload. */
const FULL_FINDINGS = 50;

const SAMPLING_LIMIT_MS = 2000;

type Wanted = FinalCheck['cells'][number];
type Seen = Sample & { check: Check };

interface Sample {
  reading: Reading;
  /** Some replies named the expected build, and `reading` names another. */
  mixed?: boolean;
}

/** Reads the cells one last time, and reports each that differs from what the final status would claim. */
export async function finalCheck(task: Task, input: FinalCheck): Promise<FinalCheckResult> {
  const snapshot = await task.snapshot(input.snapshot, input.releases);
  const signal = untilStopping(task);
  const fleetChange = changeOfFleet(task, snapshot);
  const bakes = new Map(snapshot.pipeline.waves.flatMap(({ cells, bake }) => cells.map((id) => [id, bake])));
  const pauseMs = Math.min(LONGEST_PAUSE_MS, ...snapshot.pipeline.waves.map(({ bake }) => bake.intervalMs));
  const startedAt = Date.now();

  /**
   * How long to retry a cell. A restored cell gets as long as in a bake, and the target's timeout to report its build.
   */
  const patienceMs = ({ id, restored }: Wanted, { runs, down, doubt }: CellFinding, awaited: boolean): number => {
    const { warmUpMs = 0, intervalMs = 0 } = bakes.get(id) ?? {};
    const cell = snapshot.cell(id);
    const failures = Math.max(1, ...checksOf(snapshot.pipeline, cell).map((check) => check.failures));
    if (!restored || !(runs !== undefined || down || doubt)) return 0;
    return awaited
      ? Math.max(...targetsOf(snapshot.pipeline, cell).map(({ timeoutMs }) => timeoutMs))
      : warmUpMs + Math.min(failures, MOST_INTERVALS_WAITED) * intervalMs;
  };

  const findings: CellFinding[] = [];
  for (let [waiting, tries] = [input.cells, 1]; waiting.length > 0; tries++) {
    if (tries > 1) await pause(pauseMs, signal);
    const replies = Math.max(REPLIES.fewest, Math.min(REPLIES.most, Math.floor(REPLIES.inAll / waiting.length)));
    // A cell that has given a bad reply needs twice as many good ones.
    const seen = await checkOnce(snapshot, waiting, tries > 1 ? 2 * replies : replies, signal);
    signal.throwIfAborted();
    waiting = seen.flatMap(({ wanted, finding, awaited }) => {
      if (!finding) return [];
      const mayPass = finding.runs !== undefined || finding.down === true || finding.doubt !== undefined;
      if (mayPass && (tries < TRIES || Date.now() - startedAt < patienceMs(wanted, finding, awaited))) return wanted;
      findings.push(findings.length < FULL_FINDINGS ? finding : shortened(finding));
      return [];
    });
  }
  return { cells: findings, ...(await fleetChange) };
}

async function checkOnce(
  snapshot: LoadedSnapshot,
  cells: Wanted[],
  replies: number,
  signal: AbortSignal,
): Promise<{ wanted: Wanted; finding?: CellFinding; awaited: boolean }[]> {
  const limit = pLimit(TARGETS_AT_ONCE);
  const limitMs = Math.max(CHECKS_LIMIT_MS, cells.length * CHECKS_LIMIT_MS_PER_CELL);
  const questions = cells.flatMap(({ id, build, restored }) =>
    checksOf(snapshot.pipeline, snapshot.cell(id))
      .filter(({ advisory }) => !advisory)
      .map((check) => ({
        check,
        cell: snapshot.cell(id),
        artifact: build?.artifact ?? 'unknown',
        side: { name: build && !restored ? ('new' as const) : ('old' as const), artifact: build?.artifact },
        version: build?.version,
        times: restored && driverOf(check.type).direct ? replies : 1,
      })),
  );
  const reading = withTimeout(limitMs, { signal }, (until) => sample(new CheckReader(snapshot, until), questions));
  const asking = cells.map(
    async ({ id, build }) => build && limit(() => askTarget(snapshot, snapshot.cell(id), build, { signal })),
  );
  const [answers, readings] = await Promise.all([Promise.all(asking), reading]);
  const byCell = new Map<string, Seen[]>();
  for (const seen of readings) byCell.set(seen.cell.id, [...(byCell.get(seen.cell.id) ?? []), seen]);
  return cells.map((wanted, index) => ({
    wanted,
    ...findingFor(wanted, answers[index], byCell.get(wanted.id) ?? [], snapshot.pipeline.sameBuild),
  }));
}

/** `awaited` means that a `version` check has not reported the build yet. */
function findingFor(
  { id, build, restored, mustBeWell, drains }: Wanted,
  answer: TargetAnswer | undefined,
  readings: Seen[],
  sameBuild: SameBuild | undefined,
): { finding?: CellFinding; awaited: boolean } {
  const say = ({ check, reading }: Seen): string => `check "${check.name}" ${reading.detail}`;
  const isDirect = ({ check }: Seen): boolean => driverOf(check.type).direct;
  const version = build?.version;
  const silent =
    version === undefined
      ? []
      : readings.filter(({ check, reading }) => readsVersion(check) && reading.version !== version);
  const other = silent.find(({ reading }) => reading.version !== undefined);
  const breaches = readings.filter(({ reading }) => reading.result === 'breached');
  const breach = breaches.find(isDirect) ?? breaches[0];
  const unread = restored ? readings.find((seen) => isDirect(seen) && seen.reading.result === 'error') : undefined;

  const old = other?.reading.version;
  const mayDrain = drains !== undefined && trueNow() < drains.until;

  const finding: CellFinding = { id };
  if (answer?.is === 'other') finding.runs = answer.runs;
  else if (old !== undefined && mayDrain && mayBeOldBuild(sameBuild, old, drains.ran))
    finding.provisional = `instances of ${old} still answer, and may be draining`;
  else if (other) {
    finding.runs = other.reading.version;
    finding.mixed = other.mixed === true || answer?.is !== 'cannot-tell' || undefined;
  } else if (restored && silent[0] && answer?.is === 'cannot-tell') {
    finding.doubt = say(silent[0]);
    finding.unnamed = true;
  } else if (answer?.is === 'unsure') finding.doubt = `its target ${answer.detail}`;
  else if (unread) finding.doubt = say(unread);
  else if (breach && mustBeWell) finding.doubt = say(breach);
  else if (answer?.is === 'serving' && answer.provisional && mustBeWell) finding.provisional = answer.provisional;
  if (breach) {
    finding.sick = say(breach);
    finding.down = isDirect(breach) || undefined;
  }
  return { finding: Object.keys(finding).length > 1 ? finding : undefined, awaited: silent.length > 0 };
}

function shortened({ sick, doubt, ...finding }: CellFinding): CellFinding {
  return { ...finding, sick: sick && 'it fails a check', doubt: doubt && 'it did not confirm the build' };
}

async function changeOfFleet(
  { services }: Task,
  { pipeline }: LoadedSnapshot,
): Promise<Omit<FinalCheckResult, 'cells'>> {
  try {
    const { cells } = (await findPipeline(services.pipelinesDir, pipeline.name)).pipeline;
    const [before, now] = [new Set(pipeline.cells.map(({ id }) => id)), new Set(cells.map(({ id }) => id))];
    const [joined, left] = [[...now].filter((id) => !before.has(id)), [...before].filter((id) => !now.has(id))];
    const changes = [
      joined.length > 0 && `joined the pipeline meanwhile, and not deployed to: ${listOf(joined, 20)}`,
      left.length > 0 && `left the pipeline meanwhile: ${listOf(left, 20)}`,
    ];
    return { fleetChange: changes.filter(Boolean).join('; ') || undefined, joinedOrLeft: [...joined, ...left] };
  } catch (error) {
    const cause = safeExcerpt(messageOf(error));
    return { fleetChange: `its cells may have changed, since the pipeline no longer loads: ${cause}` };
  }
}

/**
 * Reads each check up to `times` times in a row, because each reply comes from only one instance. Returns the worst
 * answer: another build first, then a breach, then a healthy reading. A slow check is read fewer times.
 */
async function sample<Asked extends CheckRequest>(
  reader: CheckReader,
  questions: (Asked & { times: number; version?: string })[],
): Promise<(Asked & Sample)[]> {
  const readings = questions.map((): Reading[] => []);
  const deadline = Date.now() + SAMPLING_LIMIT_MS;
  let open = questions.map((question, index) => ({ ...question, index }));
  for (let round = 1; open.length > 0; round++) {
    for (const { index, reading } of await Promise.all(reader.read(open))) readings[index]?.push(reading);
    open = Date.now() < deadline ? open.filter(({ times }) => times > round) : [];
  }
  return questions.map((question, index) => ({ ...question, ...mostTelling(readings[index] ?? [], question.version) }));
}

function mostTelling(readings: Reading[], wanted: string | undefined): Sample {
  const named = readings.some(({ version }) => version !== undefined && version === wanted);
  const stale = readings.find(({ version }) => wanted !== undefined && version !== undefined && version !== wanted);
  if (stale) return { reading: stale, mixed: named };
  const first = (result: Reading['result']): Reading | undefined => readings.find((one) => one.result === result);
  const reading = first('breached') ?? first('healthy') ?? readings[0] ?? { result: 'error', detail: 'was not read' };
  return { reading: named ? { ...reading, version: wanted } : reading };
}
