import type { Compare } from '../pipeline/types.js';
import { Baseline, type Block } from './baseline/baseline.js';
import { Baselines, type Candidates, type NoBaseline } from './baseline/cache.js';
import type { Movement, Reference } from './baseline/reference.js';
import { ControlChooser } from './controls.js';
import { regressionIn, smallestRise, suspicionIn } from './rules.js';
import {
  baselineWindows,
  firstWindowAfter,
  type Member,
  mergeSpans,
  RECENT_BLOCKS,
  recentWindows,
  type Series,
  type Span,
  WINDOWS_UNTIL_SETTLED,
} from './windows.js';

/** Points can come late, or only every few windows. */
const WINDOWS_UNTIL_STALE = 5;
const BLOCKS_DESCRIBED = 3;

interface Question {
  /** In the order in which they deploy. */
  fleet: readonly Member[];
  /** The clock, less the metric's delay. */
  now: number;
  /** Windows that began before this time are not evidence. */
  notBefore?: number;
}

export interface Judged {
  kind: 'healthy' | 'suspect' | 'regressed';
  baseline: Baseline;
  /** The blocks that the verdict rests on. */
  blocks: Block[];
  /** The cell's newest value. */
  value: number | undefined;
  /** The least rise that would fail the cell. */
  smallest: number;
}

export type Verdict = Judged | NoBaseline | { kind: 'too-early' } | { kind: 'stale'; silent: 'cell' | 'reference' };

interface Subject {
  id: string;
  baseline: Span;
  /** Its first window that counts as evidence. */
  origin: number;
  /** Nothing has set aside the windows that followed its deploy. */
  fromDeploy: boolean;
  candidates: Candidates;
  budget: number;
}

/** Judges the updated cells of a fleet. It keeps what it has worked out, but a new one gives the same verdicts. */
export class Judge {
  private readonly baselines: Baselines;
  /** Blocks that are old enough not to change. The cells of a wave share them. */
  private readonly movements = new WeakMap<Reference, Map<number, Movement>>();

  constructor(
    private readonly options: { compare: Compare; checksSharingBudget: number; seriesOf: (id: string) => Series },
  ) {
    this.baselines = new Baselines(options.compare, options.seriesOf);
  }

  /** The windows of each cell that the verdicts depend on. */
  needs(question: Question): Map<string, Span[]> {
    const { first, last } = recentWindows(question.now, this.options.compare);
    const subjects = this.subjectsOf(question);
    const spansOf = ({ baseline, origin }: Subject): Span[] => [baseline, { first: Math.max(first, origin), last }];
    const needs = new Map(subjects.map((subject) => [subject.id, mergeSpans(spansOf(subject))]));
    const all = mergeSpans(subjects.flatMap(spansOf));
    for (const { candidates } of subjects) for (const [, ids] of candidates) for (const id of ids) needs.set(id, all);
    return needs;
  }

  /** One at a time, so that the caller can give way between the cells of a large fleet. */
  *verdicts(question: Question): Generator<[id: string, Verdict]> {
    const latest = recentWindows(question.now, this.options.compare).last;
    this.baselines.refresh();
    for (const subject of this.subjectsOf(question)) yield [subject.id, this.judgeCell(subject, latest)];
  }

  private subjectsOf({ fleet, now, notBefore = -Infinity }: Question): Subject[] {
    const { compare, checksSharingBudget } = this.options;
    const chooser = new ControlChooser(fleet, recentWindows(now, compare).last, compare);
    return chooser.touched.flatMap((cell, position): Subject | [] => {
      if (cell.updatedAt === undefined) return [];
      // Half is shared evenly, and half goes to the first cells as 1/2, 1/6, 1/12, since a catch saves the most there.
      const share = (1 / fleet.length + 1 / ((position + 1) * (position + 2))) / 2;
      const countsFrom = Math.max(cell.updatedAt, notBefore, cell.notBefore ?? -Infinity);
      return {
        id: cell.id,
        baseline: baselineWindows(cell.touchedAt, compare),
        origin: firstWindowAfter(countsFrom, compare),
        fromDeploy: countsFrom === cell.updatedAt,
        candidates: [
          ['controls', chooser.controlsOf(cell)],
          ['peers', chooser.peersOf(cell)],
        ],
        budget: (compare.budget / checksSharingBudget) * share,
      };
    });
  }

  private judgeCell(subject: Subject, latest: number): Verdict {
    const { id, origin, budget } = subject;
    const series = this.options.seriesOf(id);
    if (series.failure !== undefined) return { kind: 'unanswered', failure: series.failure };
    if (origin > latest) return { kind: 'too-early' };
    const baseline = this.baselines.of(id, subject.baseline, subject.candidates);
    if (!(baseline instanceof Baseline)) return baseline;

    const recent = { first: Math.max(origin, latest - WINDOWS_UNTIL_STALE + 1), last: latest };
    const silence = (silent: 'cell' | 'reference'): Verdict =>
      latest - origin + 1 < WINDOWS_UNTIL_STALE ? { kind: 'too-early' } : { kind: 'stale', silent };
    const newest = newestIn([series], recent);
    if (newest === undefined) return silence('cell');
    if (baseline.reference && newestIn(baseline.reference.cells, recent) === undefined) return silence('reference');

    const size = baseline.blockSize;
    const whole = Math.floor((newest - origin + 1) / size);
    const spans: Span[] = [];
    for (let index = Math.max(0, whole - RECENT_BLOCKS); index < whole; index++) {
      spans.push({ first: origin + index * size, last: origin + (index + 1) * size - 1 });
    }
    const blocksOf = (some: Span[]): Block[] =>
      some
        .map((span) => baseline.block(span, this.movementOver(span, baseline, latest)))
        .filter(({ rise }) => !Number.isNaN(rise));
    const blocks = blocksOf(spans);
    // Until a whole block is in, the newest windows can make a cell suspect, and no more.
    const seen = blocks.length > 0 ? blocks : blocksOf([{ first: recent.first, last: newest }]);
    if (seen.length === 0) return silence('reference');

    const regression = regressionIn(blocks, baseline, {
      budget,
      fromDeploy: subject.fromDeploy && whole <= RECENT_BLOCKS,
    });
    const suspicion = regression ? undefined : suspicionIn(seen, baseline);
    return {
      kind: regression ? 'regressed' : suspicion ? 'suspect' : 'healthy',
      baseline,
      blocks: regression ?? suspicion ?? seen.slice(-BLOCKS_DESCRIBED),
      value: series.get(newest),
      smallest: smallestRise(baseline, budget),
    };
  }

  private movementOver(span: Span, baseline: Baseline, latest: number): Movement | undefined {
    const { reference } = baseline;
    if (!reference) return undefined;
    const known = this.movements.get(reference) ?? new Map<number, Movement>();
    const movement = known.get(span.last) ?? reference.movement(span, baseline.lagOf(span));
    if (span.last <= latest - WINDOWS_UNTIL_SETTLED && !known.has(span.last)) {
      if (known.size > RECENT_BLOCKS ** 2) known.clear();
      this.movements.set(reference, known.set(span.last, movement));
    }
    return movement;
  }
}

function newestIn(cells: Series[], { first, last }: Span): number | undefined {
  for (let window = last; window >= first; window--) {
    if (cells.some((series) => series.get(window) !== undefined)) return window;
  }
  return undefined;
}
