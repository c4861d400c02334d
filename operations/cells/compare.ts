import { setImmediate } from 'node:timers/promises';
import type { Point, Reading } from '../../core/checks/reading.js';
import { Judge, type Resumes } from '../../core/compare/judge.js';
import { readingOf } from '../../core/compare/reading.js';
import { type Member, recentWindows } from '../../core/compare/windows.js';
import type { Cell, Compare } from '../../core/plan/types.js';
import type { Range } from '../../drivers/common/check.js';
import { WindowCache } from './window-cache.js';

/** Fitting a large fleet takes seconds, and the worker's heartbeats must go on meanwhile. */
const YIELD_AFTER_MS = 20;

const ONLY_IN_STEPS: Reading = {
  result: 'healthy',
  detail: 'is compared only during traffic steps, because the cell has no history',
};

interface ComparedCell extends Omit<Member, 'id' | 'stage'> {
  cell: Cell;
}

/** Runs one `compare` check. Verdicts depend only on the metric's history, so another worker can take over at any time. */
export class Comparison {
  private readonly windows: WindowCache<Cell>;
  private readonly judge: Judge;

  constructor(
    private readonly options: {
      compare: Compare;
      checksSharingBudget: number;
      /** How long after its end a window can be read. */
      delayMs?: number;
      /**
       * Traffic steps already judge the build, so a cell with no history to compare with does not hold up the rollout.
       */
      needsNoHistory?: boolean;
      history: (cells: Cell[], range: Range) => Promise<Point[]>[];
    },
  ) {
    this.windows = new WindowCache(options.compare.windowMs, options.history);
    this.judge = new Judge({ ...options, seriesOf: (id) => this.windows.seriesOf(id) });
  }

  /** A reading for each updated cell. `fleet` is every cell that the check selects, in deploy order. */
  async read(fleet: ComparedCell[], clock: number, resumes: Resumes = {}): Promise<Map<string, Reading>> {
    const { compare, delayMs = 0, needsNoHistory } = this.options;
    const now = clock - delayMs;
    const members = fleet.map(({ cell: { id, stage }, ...times }) => ({ ...times, id, stage }));
    const question = { fleet: members, now, ...resumes };

    const cells = fleet.map(({ cell }) => cell);
    await this.windows.load(cells, this.judge.needs(question), recentWindows(now, compare).last);

    const readings = new Map<string, Reading>();
    let yieldedAt = performance.now();
    for (const [id, verdict] of this.judge.verdicts(question)) {
      readings.set(
        id,
        needsNoHistory && verdict.kind === 'short-baseline' ? ONLY_IN_STEPS : readingOf(verdict, compare),
      );
      if (performance.now() - yieldedAt < YIELD_AFTER_MS) continue;
      await setImmediate();
      yieldedAt = performance.now();
    }
    return readings;
  }
}
