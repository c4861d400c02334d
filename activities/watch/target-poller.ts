import pLimit from 'p-limit';
import { describeReading, TARGET } from '../../core/checks/judge.js';
import type { CellReading } from '../../core/checks/reading.js';
import { own } from '../../core/common/objects.js';
import { buildOf, isSameBuild } from '../../core/plan/build.js';
import { checksOf, targetsOf } from '../../core/plan/selector.js';
import type { TouchedCell, Verdict, WatchMemory, WatchPlan } from '../../core/watch/state.js';
import { withWarmUp } from '../../core/watch/streaks.js';
import { trueNow } from '../../drivers/common/clock.js';
import { askTarget, type TargetAnswer, TARGETS_AT_ONCE } from '../../operations/cells/ask-target.js';
import { cellTargets } from '../../operations/cells/cell-target.js';
import { readsVersion } from '../../operations/cells/check-reader.js';
import type { LoadedSnapshot } from '../runtime/snapshots.js';

const INTERVALS_BETWEEN_ASKS = 4;
/** By default a fleet is asked no faster than this, which is well inside the rate limit of every platform. */
const MS_PER_CELL = 1000;
/** The longest that a rollback waits to learn which build the failing cell runs. */
const HURRY_MS = 5000;

/** Keeps asking the updated cells' targets what they run, and whether that serves. */
export class TargetPoller {
  private readonly inFlight = new Map<string, Promise<void>>();
  private readonly inTurn = pLimit(TARGETS_AT_ONCE);

  constructor(
    private readonly parts: { snapshot: LoadedSnapshot; memory: WatchMemory; signal: AbortSignal },
    private readonly onChange: (verdict: Verdict) => void,
  ) {}

  /** Asks the next few cells in rotation, and every cell that is in doubt. The poll does not wait for the answers. */
  poll(plan: WatchPlan): void {
    const { memory } = this.parts;
    const cells = updatedIn(plan);
    if (cells.length === 0 || this.inFlight.size >= TARGETS_AT_ONCE) return;
    const { intervalMs } = plan;
    const roundMs = plan.targetIntervalMs ?? Math.max(INTERVALS_BETWEEN_ASKS * intervalMs, cells.length * MS_PER_CELL);
    const from = (memory.asked ?? 0) % cells.length;
    memory.asked = from + cells.length * Math.min(1, intervalMs / roundMs);
    const due = [...cells, ...cells].slice(Math.floor(from), Math.floor(memory.asked));
    const doubted = cells.filter(({ id }) => this.doubtOf(id)).slice(0, TARGETS_AT_ONCE);
    for (const cell of [...doubted, ...due]) void this.ask(plan, cell);
  }

  /** Asks about every cell. A request already in flight may have an outdated answer, so it is repeated. */
  async askAll(plan: WatchPlan): Promise<void> {
    await Promise.all(this.inFlight.values());
    await Promise.all(updatedIn(plan).map((cell) => this.ask(plan, cell)));
  }

  /** A reading that holds the bake, for each cell whose target has not confirmed the build. */
  doubts(plan: WatchPlan): CellReading[] {
    return updatedIn(plan).flatMap((cell) => {
      const detail = this.doubtOf(cell.id)?.detail;
      if (detail === undefined) return [];
      const seen: CellReading = {
        name: TARGET.name,
        check: TARGET,
        cell: cell.id,
        reading: { result: 'no-data', detail },
      };
      return withWarmUp(this.parts.memory, cell, seen, trueNow());
    });
  }

  /** Checks whether a failing cell runs someone else's build, in which case this rollout's build is not to blame. */
  async findOtherBuild(
    plan: WatchPlan,
    cell: TouchedCell,
    { check, reading }: CellReading,
  ): Promise<Verdict | undefined> {
    const { snapshot, signal } = this.parts;
    const answer = await askTarget(snapshot, snapshot.cell(cell.id), buildOf(plan.artifact), {
      signal,
      hurryMs: HURRY_MS,
      likely: cell.ran === undefined ? [] : [cell.ran],
      split: cell.split,
    });
    if (answer.is === 'other') return answer.runs === null ? undefined : this.changeOf(cell, answer, TARGET.name);
    const { version = plan.artifact, detail } = reading;
    const isOther = answer.is === 'cannot-tell' && version !== plan.artifact && cell.ran !== undefined;
    return isOther ? this.changeOf(cell, { runs: version, detail }, check.name) : undefined;
  }

  private ask(plan: WatchPlan, cell: TouchedCell): Promise<void> {
    const { snapshot, signal } = this.parts;
    const { id } = cell;
    const asking = async (): Promise<void> => {
      const answer = await askTarget(snapshot, snapshot.cell(id), buildOf(plan.artifact), {
        signal,
        split: cell.split,
        likely: cell.ran === undefined ? [] : [cell.ran],
      });
      this.inFlight.delete(id);
      if (!signal.aborted) this.note(cell, answer);
    };
    const canTell = cellTargets(snapshot, snapshot.cell(id)).some(({ knowsCurrent }) => knowsCurrent);
    if (cell.split?.rising || !canTell) return Promise.resolve();
    const answer = this.inFlight.get(id) ?? this.inTurn(asking);
    this.inFlight.set(id, answer);
    return answer;
  }

  /** Another build is believed only when reported twice, because a platform's reads can lag behind its writes. */
  private note(cell: TouchedCell, answer: TargetAnswer): void {
    const doubts = (this.parts.memory.doubts ??= {});
    const before = this.doubtOf(cell.id);
    if (!('detail' in answer)) return void Reflect.deleteProperty(doubts, cell.id);
    const { detail } = answer;
    const shifted = answer.is === 'shifted' || undefined;
    doubts[cell.id] = { detail, runs: answer.is === 'other' ? answer.runs : undefined, shifted };
    if (shifted && before?.shifted) {
      const reason = `${describeReading(cell.id, TARGET.name, { detail })}, so something else has moved the traffic`;
      this.onChange({ is: 'changed', cell: cell.id, reason, since: cell.split?.since });
    }
    if (answer.is !== 'other' || before?.runs !== answer.runs) return;
    const isDraining = (answer.runs === null || answer.runs === cell.ran) && trueNow() < (cell.warmUntil ?? 0);
    const verdict = isDraining ? undefined : this.changeOf(cell, answer, TARGET.name);
    if (verdict) this.onChange(verdict);
  }

  /** If the old build is back and the cell has a `version` check, that check reports it, and the rollout rolls back. */
  private changeOf(cell: TouchedCell, seen: { runs: string | null; detail: string }, by: string): Verdict | undefined {
    const { snapshot } = this.parts;
    const { runs, detail } = seen;
    const isBack = runs !== null && cell.ran !== undefined && isSameBuild(snapshot.pipeline.sameBuild, runs, cell.ran);
    const checks = checksOf(snapshot.pipeline, snapshot.cell(cell.id));
    // A check may speak for only one of several targets.
    const isAlone = targetsOf(snapshot.pipeline, snapshot.cell(cell.id)).length === 1;
    if (isBack && isAlone && checks.some((check) => !check.advisory && readsVersion(check))) return undefined;
    const cause = isBack ? 'something has put the old build back' : 'someone else has changed it';
    const reason = `${describeReading(cell.id, by, { detail })}, so ${cause}`;
    return { is: 'changed', cell: cell.id, runs, reason, since: cell.split?.since };
  }

  private doubtOf(id: string): NonNullable<WatchMemory['doubts']>[string] | undefined {
    return own(this.parts.memory.doubts, id);
  }
}

function updatedIn({ cells }: WatchPlan): TouchedCell[] {
  return cells.filter(({ updatedAt }) => updatedAt !== undefined);
}
