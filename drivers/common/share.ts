import { listOf, percent } from '../../core/common/text.js';
import type { Installed, Plan, Split } from './target.js';

/** A share in percent, without the noise of binary fractions: 0.07 gives 7. */
export function percentOf(traffic: number): number {
  return withoutNoise(traffic * 100);
}

/** That share of so many pods or machines, rounded up. */
export function countOf(traffic: number, total: number): number {
  return Math.ceil(withoutNoise(traffic * total));
}

export function withoutNoise(amount: number): number {
  return Number(amount.toPrecision(12));
}

/** What `current` returns while a step holds the new build beside the old one. */
export function duringStep(old: Pick<Installed, 'value' | 'exact' | 'digest' | 'id'>, split: Split): Installed {
  const { value, exact, digest, id } = old;
  const detail = `a step sends ${percent(split.traffic)} of the traffic to ${split.value}`;
  return { value, exact, digest, id, serving: false, detail, split };
}

/** For a platform that owns the percentages: the shares that it does not hold at, worded to follow its name. */
export function unheldShares(shares: number[], heldPercents: number[], fix: string): string | undefined {
  const missing = shares.map(percentOf).filter((share) => !heldPercents.includes(share));
  if (missing.length === 0) return undefined;
  const list = (percents: number[]): string => listOf(percents.map((each) => `${each}%`));
  const holds = heldPercents.length === 0 ? 'holds at no share' : `holds only at ${list(heldPercents)}`;
  return `${holds}, so it cannot give a step of ${list(missing)}; change the wave's \`steps\`, or ${fix}`;
}

/** A warning for the first step that rounding makes more than twice as large, worded to follow the platform's name. */
export function coarseShare(shares: number[], realOf: (traffic: number) => number, what: string): string | undefined {
  const share = shares.find((each) => realOf(each) > 2 * each);
  if (share === undefined) return undefined;
  return `has so few ${what} that the step of ${percentOf(share)}% gets about ${percent(realOf(share))} of the traffic; add ${what} for a smaller share`;
}

export function sharesOf({ steps = [] }: Plan): number[] {
  return steps.map(({ traffic }) => traffic);
}
