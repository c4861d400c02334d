import { comparisonOf } from '../../checks/judge.js';
import type { CellReading, Reading } from '../../checks/reading.js';
import type { Shortfall } from '../../compare/history.js';
import { Judge, type Judged } from '../../compare/judge.js';
import { readingOf } from '../../compare/reading.js';
import type { Series } from '../../compare/windows.js';
import type { Cell, Check } from '../../plan/types.js';
import { alarmReading, metricReading, newestStep, type Recorded, seriesSeenFrom, type Viewpoint } from './recording.js';

interface GatedCell {
  cell: Cell;
  recorded: Recorded;
  view: Viewpoint;
  series?: Series;
  last?: { step: number; seen: CellReading };
  polledAt?: number;
}

/** Reads one check during one simulated rollout. It answers from the recording, as of the time that it is given. */
export class Gate {
  /** The latest comparison of each cell. */
  readonly judged = new Map<string, Judged>();
  /** When the first cell that the check selects was deployed. */
  firstDeployAt = Infinity;
  private readonly cells = new Map<string, GatedCell>();
  private readonly judge: Judge | undefined;
  private compared?: { window: number; readings: CellReading[] };

  constructor(
    readonly check: Check,
    recording: Map<string, Recorded>,
    { cells, factor, checksSharingBudget }: { cells: Cell[]; factor: number; checksSharingBudget: number },
  ) {
    for (const cell of cells) {
      const recorded = recording.get(cell.id);
      if (!recorded) continue;
      const view = { now: -Infinity, deployedAt: Infinity, factor };
      const series = recorded.kind === 'metric' ? seriesSeenFrom(recorded, view) : undefined;
      this.cells.set(cell.id, { cell, recorded, view, series });
    }
    const seriesOf = (id: string): Series => this.cells.get(id)?.series ?? { get: () => undefined };
    this.judge = check.compare && new Judge({ compare: check.compare, checksSharingBudget, seriesOf });
  }

  /** The shortest history among the cells that had too little for a rollback. */
  get shortfall(): Shortfall | undefined {
    return [...this.judged.values()]
      .flatMap(({ baseline }) => baseline.shortfall ?? [])
      .sort((a, b) => a.hadMs - b.hadMs)[0];
  }

  deploy(id: string, now: number): void {
    const gated = this.cells.get(id);
    if (!gated) return;
    gated.view.deployedAt = now;
    gated.last = undefined;
    gated.polledAt = now;
    this.firstDeployAt = Math.min(this.firstDeployAt, now);
    this.compared = undefined;
  }

  shift(id: string, now: number, traffic: number): void {
    const view = this.cells.get(id)?.view;
    if (view) (view.shares ??= []).push({ from: now, traffic });
  }

  /** Returns undefined for a cell that the check does not select. */
  read(id: string, now: number): CellReading | undefined {
    const gated = this.cells.get(id);
    if (!gated) return undefined;
    const { check } = this;
    const { recorded, view, polledAt = now } = gated;
    const each = (reading: Reading): CellReading => ({ name: check.name, check, cell: id, reading });
    view.now = now;
    if (recorded.kind === 'alarms') {
      if (view.deployedAt <= now) gated.polledAt = now;
      return each(alarmReading(check, recorded, polledAt, now));
    }
    const step = newestStep(recorded.sampling, now);
    if (gated.last?.step !== step) gated.last = { step, seen: each(metricReading(check, recorded, view)) };
    return gated.last.seen;
  }

  /** Compares each deployed cell. `readyAt` says when a cell's warm-up ends. */
  compare(now: number, readyAt: (id: string) => number | undefined): CellReading[] {
    const { judge, check } = this;
    const { compare } = check;
    if (!judge || !compare) return [];
    const [{ recorded } = {}] = this.cells.values();
    const delayMs = recorded?.kind === 'metric' ? recorded.sampling.delayMs : 0;
    const window = Math.floor((now - delayMs) / compare.windowMs);
    if (this.compared?.window === window) return this.compared.readings;

    const fleet = Array.from(this.cells.values(), ({ cell: { id, stage }, view }) => {
      view.now = now;
      return { id, stage, touchedAt: view.deployedAt <= now ? view.deployedAt : undefined, updatedAt: readyAt(id) };
    });
    const name = comparisonOf(check.name);
    const readings = Array.from(judge.verdicts({ fleet, now: now - delayMs }), ([cell, verdict]) => {
      if ('baseline' in verdict) this.judged.set(cell, verdict);
      return { name, check, cell, reading: readingOf(verdict, compare) };
    });
    this.compared = { window, readings };
    return readings;
  }
}
