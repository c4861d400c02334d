import { usesSide } from '../../config/templates/expression.js';
import type { Point, Reading } from '../../core/checks/reading.js';
import { own } from '../../core/common/objects.js';
import { compareSides, type SplitCell, windowsOfStep } from '../../core/compare/sides.js';
import type { Series } from '../../core/compare/windows.js';
import { checksOf, checksSharingBudget, selects } from '../../core/plan/selector.js';
import { splitsOf } from '../../core/plan/steps.js';
import type { Cell, Check, Compare } from '../../core/plan/types.js';
import { membersOf, type Split, type TouchedCell, type WatchMemory, type WatchPlan } from '../../core/watch/state.js';
import type { Range } from '../../drivers/common/check.js';
import { trueNow } from '../../drivers/common/clock.js';
import { CheckReader, type CheckRequest, driverOf, type RolloutScope } from '../../operations/cells/check-reader.js';
import { Comparison } from '../../operations/cells/compare.js';
import { newSideOf } from '../../operations/cells/sides.js';
import { WindowCache } from '../../operations/cells/window-cache.js';

type SideName = 'new' | 'old';
type Subject = CheckRequest & { id: string };

interface SteppingCell {
  cell: Cell;
  split: Split;
  from: number;
}

/**
 * Runs one `compare` check of a rollout. In a traffic step, a check that reads each `side` compares the new build with
 * the old one. Every other cell is compared with its own history and with the control cells.
 */
export class Comparer {
  private readonly reader: CheckReader;
  private readonly cells: Cell[];
  private readonly withPast: Comparison;
  private readonly sides: WindowCache<Subject>;
  private readonly delayMs: number;
  /** The chance that one step of one cell may fail a good build. Undefined if the check compares no sides. */
  private readonly stepBudget?: number;
  private plan?: WatchPlan;

  constructor(
    private readonly scope: RolloutScope,
    private readonly check: Check,
    private readonly compare: Compare,
  ) {
    const { pipeline } = scope;
    this.reader = new CheckReader(scope, new AbortController().signal);
    this.cells = pipeline.cells.filter((cell) => selects(check.cells, cell));
    this.delayMs = driverOf(check.type).sampling?.(check.settings).delayMs ?? 0;
    this.sides = new WindowCache(compare.windowMs, (subjects, range) => this.reader.history(subjects, range));

    // The steps get half of the check's budget, and the comparisons with the past get the other half.
    const steps = usesSide(check) ? this.cells.flatMap(({ id }) => splitsOf(pipeline, id) ?? []).length : 0;
    const shares = checksSharingBudget(pipeline) * (steps > 0 ? 2 : 1);
    if (steps > 0) this.stepBudget = compare.budget / shares / steps;
    this.withPast = new Comparison({
      compare,
      checksSharingBudget: shares,
      delayMs: this.delayMs,
      needsNoHistory: steps > 0,
      history: (cells, range) => this.pastOf(cells, range),
    });
  }

  /** A reading for each updated cell. */
  async read(plan: WatchPlan, { acceptedAt }: WatchMemory): Promise<Map<string, Reading>> {
    this.plan = plan;
    const stepping = this.stepBudget === undefined ? [] : this.steppingIn(plan);
    const members = membersOf(this.cells, plan).map((member) =>
      stepping.some(({ cell }) => cell === member.cell) ? { ...member, updatedAt: undefined } : member,
    );
    const resumes = { resumedAt: plan.resumedAt || undefined, acceptedAt: own(acceptedAt, this.check.name) };
    const readings = await Promise.all([
      this.withPast.read(members, trueNow(), resumes),
      this.readSides(stepping, plan.artifact),
    ]);
    return new Map(readings.flatMap((each) => [...each]));
  }

  private steppingIn({ cells, resumedAt }: WatchPlan): SteppingCell[] {
    return cells.flatMap(({ id, split, updatedAt, warmUntil = 0 }) => {
      const cell = split && updatedAt !== undefined && this.cells.find((each) => each.id === id);
      return cell ? { cell, split, from: Math.max(split.since, warmUntil, resumedAt) } : [];
    });
  }

  private async readSides(stepping: SteppingCell[], artifact: string): Promise<[string, Reading][]> {
    const { check, compare, stepBudget = 0 } = this;
    const now = trueNow() - this.delayMs;
    const asked = stepping.flatMap(({ cell, split, from }) =>
      [check, this.counterOf(cell) ?? []].flat().flatMap((each) =>
        (['new', 'old'] as const).map((name) => ({
          subject: { id: idOf(each, cell, name), check: each, cell, artifact, side: { name, ...split[name] } },
          span: windowsOfStep(from, now, compare),
        })),
      ),
    );
    const needs = new Map(asked.map(({ subject, span }) => [subject.id, [span]]));
    await this.sides.load(
      asked.map(({ subject }) => subject),
      needs,
      Math.floor(now / compare.windowMs),
    );
    return stepping.map(({ cell, split: { traffic }, from }) => {
      const values = bySide((name) => this.sides.seriesOf(idOf(check, cell, name)));
      return [
        cell.id,
        compareSides({ traffic, from, values, requests: this.requestsOf(cell, traffic) }, now, compare, stepBudget),
      ];
    });
  }

  /** The check that counts the cell's requests, and if possible each side's. */
  private counterOf(cell: Cell): Check | undefined {
    const checks = checksOf(this.scope.pipeline, cell);
    const counters = checks.filter((check) => check.requestsPerMs !== undefined && check !== this.check);
    return counters.find(usesSide) ?? counters[0];
  }

  private requestsOf(cell: Cell, traffic: number): SplitCell['requests'] {
    const counter = this.counterOf(cell);
    if (!counter?.requestsPerMs) return undefined;
    const perWindow = this.compare.windowMs / counter.requestsPerMs;
    const shares = usesSide(counter) ? { new: 1, old: 1 } : { new: traffic, old: 1 - traffic };
    return bySide((name) => ({
      get: (window) => {
        const rate = this.sides.seriesOf(idOf(counter, cell, name)).get(window);
        return rate === undefined ? undefined : rate * perWindow * shares[name];
      },
    }));
  }

  /** For a check that reads each `side`, a cell's past is its earlier build's metric, and then the new build's. */
  private pastOf(cells: Cell[], range: Range): Promise<Point[]>[] {
    const { check, reader } = this;
    const { artifact = '', cells: touchedCells = [] } = this.plan ?? {};
    if (!usesSide(check))
      return reader.history(
        cells.map((cell) => ({ check, cell, artifact })),
        range,
      );
    const read = async (cell: Cell, side: CheckRequest['side']): Promise<Point[]> =>
      (await reader.history([{ check, cell, artifact, side }], range)[0]) ?? [];
    return cells.map(async (cell) => {
      const touched = touchedCells.find(({ id }) => id === cell.id);
      if (!touched) return read(cell, { name: 'old' });
      const earlier = earlierSideOf(touched);
      const [before, after] = await Promise.all([
        earlier && range.from < touched.touchedAt ? read(cell, earlier) : [],
        range.to > touched.touchedAt ? read(cell, newSideOf(touched, artifact)) : [],
      ]);
      return [
        ...before.filter(({ at }) => at <= touched.touchedAt),
        ...after.filter(({ at }) => at > touched.touchedAt),
      ];
    });
  }
}

/**
 * The platform's name for the earlier build is not stored, so the artifact stands in for it. A query that uses
 * `side.id` therefore finds no history.
 */
function earlierSideOf({ ran }: TouchedCell): CheckRequest['side'] {
  return ran === undefined ? undefined : { name: 'old', artifact: ran, id: ran };
}

function idOf(check: Check, cell: Cell, side: SideName): string {
  return `"${check.name}" for the ${side} build on ${cell.id}`;
}

function bySide(seriesOf: (name: SideName) => Series): Record<SideName, Series> {
  return { new: seriesOf('new'), old: seriesOf('old') };
}
