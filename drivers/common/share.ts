/** A share in percent, without the noise of binary fractions: 0.07 gives 7. */
export function percentOf(traffic: number): number {
  return Number((traffic * 100).toPrecision(12));
}
