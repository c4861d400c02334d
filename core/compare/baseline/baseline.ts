import type { Compare } from '../../pipeline/types.js';
import { blockMeans, blocksInDay, blockSize, countValues, meanOver, type Series, type Span } from '../windows.js';
import { latestLevel, Model } from './model.js';
import type { Movement, Reference } from './reference.js';
import { Scale } from './scale.js';

/** Cells differ, so one that borrows another's past may be twice as bad before any of it counts. */
const BORROWED_ALLOWANCE = Math.LN2;

/** One block of a cell after its deploy. Its changes are in levels, and higher is worse. */
export interface Block extends Span {
  /** In blocks, from the end of the baseline to its own. */
  lag: number;
  level: number;
  /** Above what the cell's past and its reference lead one to expect. */
  rise: number;
  /** The same, taking no account of a reference that got better. */
  ownRise: number;
  /** The cell's plain change, less the reference's. */
  lead: number;
}

/** What is to be expected of one cell, from its past beside one reference. */
export class Baseline {
  readonly scale: Scale;
  readonly model: Model;
  /** The level just before the deploy. */
  readonly before: number;
  /** The step in level that the tolerance lets through. */
  readonly tolerance: number;
  /** How many windows of the past had a value, and the time from the first of them to the deploy. */
  readonly history: { windows: number; ms: number };
  readonly allowance: number;
  readonly blockSize: number;

  /** `past` is `series` itself, unless the cell is new. */
  constructor(
    readonly series: Series,
    readonly reference: Reference | undefined,
    private readonly options: { past: Series; span: Span; compare: Compare },
  ) {
    const { past, span, compare } = options;
    this.blockSize = blockSize(compare);
    const means = blockMeans(past, span, this.blockSize);
    this.scale = new Scale(means, compare.worse);
    const levels = means.map((value) => this.scale.levelOf(value));
    this.model = new Model(levels, blocksInDay(compare), reference?.model.residuals);
    this.before = latestLevel(levels);
    this.tolerance = this.scale.stepFor(this.before, compare.tolerance);
    this.allowance = past === series ? 0 : BORROWED_ALLOWANCE;
    const blocks = means.length - means.findIndex((value) => !Number.isNaN(value));
    const windows = Math.min(blocks * this.blockSize, span.last - span.first + 1);
    this.history = { windows: countValues(past, span), ms: windows * compare.windowMs };
  }

  lagOf({ last }: Span): number {
    return Math.max(1, Math.round((last - this.options.span.last) / this.blockSize));
  }

  /** Its rise is NaN when the cell or its reference has no value in it. */
  block(span: Span, moved: Movement | undefined): Block {
    const { scale, model, before } = this;
    const { first, last } = span;
    const lag = this.lagOf(span);
    const level = scale.levelOf(meanOver(this.series, first, last));
    const counted = level - this.allowance;
    let rise = model.rise(lag, counted, moved?.rise);
    if (moved && this.isOutage(moved, lag)) {
      // It may multiply every cell, or add the same to each, which multiplies the cleanest cell the most.
      const added = scale.levelOf(scale.valueOf(before) + moved.amount);
      rise = Math.min(rise, counted - Math.max(before + moved.step, added));
    }
    const ownRise = rise + model.controlWeight * Math.min(0, moved?.rise ?? 0);
    return { first, last, lag, level, rise, ownRise, lead: moved ? counted - before - moved.step : rise };
  }

  /** The rise of each window of a block that has a value. */
  windowRises({ first, last, level, rise }: Block): number[] {
    const rises = [];
    for (let window = first; window <= last; window++) {
      const value = this.series.get(window);
      if (value !== undefined) rises.push(rise + this.scale.levelOf(value) - level);
    }
    return rises;
  }

  /** A calm past cannot say how a cell follows its reference through an outage, so then it is excused all of the move. */
  private isOutage({ rise }: Movement, lag: number): boolean {
    return rise > this.tolerance && rise > (this.reference?.model.spread(2, lag) ?? 0);
  }
}
