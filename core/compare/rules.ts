import { median, quantile } from './averages.js';
import type { Baseline, Block } from './baseline/baseline.js';
import { SPREAD_CHANCE } from './baseline/model.js';
import { RECENT_BLOCKS } from './windows.js';

// When a run of blocks is a regression. docs/guides/compare.md says what the numbers were tuned on.

/** In blocks. A `full` run need only pass the tolerance, and a shorter one must pass it by as much more. */
interface Lengths {
  shortest: number;
  full: number;
}

/** A burst or a shift in load seldom starts just at a deploy, so fewer blocks will do there than later. */
const AT_DEPLOY: Lengths = { shortest: 2, full: 8 };
const LATER: Lengths = { shortest: 4, full: RECENT_BLOCKS };
/** A run that starts later is tried at every block, so each try gets this small a part of the cell's budget. */
const LATER_SHARE = 1 / 50;
/** A run's rise is what three quarters of its blocks reach. */
const RUN_QUANTILE = 0.25;
/** A window that has less than this share of its run's rise speaks for a burst. */
const WINDOW_SHARE = 0.4;
/** Fitted on real series. It is under 1 since the spread is of medians in both directions, and a run's rise is lower. */
const MARGIN = 0.55;

/** The blocks that show a regression, if any do. `blocks` are the latest, oldest first. */
export function regressionIn(
  blocks: Block[],
  baseline: Baseline,
  { budget, fromDeploy }: { budget: number; fromDeploy: boolean },
): Block[] | undefined {
  if (!((blocks.at(-1)?.rise ?? 0) > baseline.tolerance)) return undefined;
  // With a past of zeros, two stray errors would do.
  const shortest = AT_DEPLOY.shortest + Number(baseline.scale.isAllZero);
  if (fromDeploy && isRegression(blocks, baseline, budget, { ...AT_DEPLOY, shortest })) return blocks;
  return [LATER.shortest, LATER.full / 2, LATER.full]
    .filter((length) => length <= blocks.length)
    .map((length) => blocks.slice(-length))
    .find((run) => isRegression(run, baseline, budget * LATER_SHARE, LATER));
}

/** Blocks that are worse than the tolerance, and than the cell usually strays, though they prove nothing yet. */
export function suspicionIn(blocks: Block[], baseline: Baseline): Block[] | undefined {
  return [blocks.slice(-AT_DEPLOY.shortest), blocks].find((run) => {
    const rise = median(run.map(({ rise }) => rise));
    return rise > baseline.tolerance && isOwnDoing(run, baseline) && rise > MARGIN * spreadOf(run, baseline);
  });
}

/** The least rise that would fail the cell in a full run from its deploy. */
export function smallestRise(baseline: Baseline, budget: number): number {
  const bar = barFor(baseline.model.spread(AT_DEPLOY.full, AT_DEPLOY.full), budget);
  return baseline.allowance + Math.max(baseline.tolerance, bar);
}

function isRegression(run: Block[], baseline: Baseline, budget: number, { shortest, full }: Lengths): boolean {
  if (run.length < shortest) return false;
  const rises = run.map(({ rise }) => rise);
  const rise = quantile(rises, RUN_QUANTILE);
  const shortness = Math.max(1, full / run.length);
  if (rise <= baseline.tolerance * shortness || !isOwnDoing(run, baseline)) return false;

  // The shortest run must be worse in every window, and a longer one in half of those that it adds.
  const windows = run.flatMap((block) => baseline.windowRises(block));
  const calm = windows.filter((each) => each < WINDOW_SHARE * rise).length;
  if (calm / windows.length > (1 - shortest / run.length) / 2) return false;
  return rise > barFor(spreadOf(run, baseline), budget / shortness);
}

/** Not when the reference merely got better, nor when it got as much worse. */
function isOwnDoing(run: Block[], { tolerance }: Baseline): boolean {
  const least = Math.min(median(run.map(({ ownRise }) => ownRise)), median(run.map(({ lead }) => lead)));
  return least > tolerance / 2;
}

function spreadOf(run: Block[], { model }: Baseline): number {
  return model.spread(run.length, run.at(-1)?.lag ?? 1);
}

/** A week cannot show a one-in-a-thousand event, so the tail beyond the spread is taken to be exponential. */
function barFor(spread: number, chance: number): number {
  return (MARGIN * spread * Math.log(chance)) / Math.log(SPREAD_CHANCE);
}
