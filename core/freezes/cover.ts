import { selects } from '../plan/selector.js';
import type { Cell } from '../plan/types.js';
import type { Freeze, FreezeScope, FreezesAndPins, Pin, Term } from '../protocol/freezes.js';

// Which freezes and pins hold a cell.

export type Located = Pick<Cell, 'id' | 'stage' | 'region'>;

/** What holds one cell of one pipeline. The freeze that lasts longest comes first. */
interface Cover {
  freezes: Freeze[];
  pin?: Pin;
}

export function coverOf({ freezes, pins }: FreezesAndPins, pipeline: string, cell: Located, now: number): Cover {
  const held = pins.filter((pin) => pin.cell === cell.id && isPinnedFor(pin, pipeline) && isInForce(pin, now));
  return {
    freezes: longestFirst(freezes.filter((freeze) => isInForce(freeze, now) && isInScope(freeze, cell))),
    pin: longestFirst(held)[0],
  };
}

export function isInScope({ stages, regions, cells }: FreezeScope, cell: Located): boolean {
  const whole = { weight: 0, labels: {}, vars: {}, ...cell };
  return selects(cells, whole) && selects({ stage: stages, region: regions }, whole);
}

export function isPinnedFor(pin: Pin, pipeline: string): boolean {
  return pin.pipeline === undefined || pin.pipeline === pipeline;
}

export function inForce({ freezes, pins }: FreezesAndPins, now: number): FreezesAndPins {
  return { freezes: freezes.filter((each) => isInForce(each, now)), pins: pins.filter((each) => isInForce(each, now)) };
}

/** A reader compares a freeze's end with the clock, so the freeze ends on time even if no worker runs its workflow. */
function isInForce({ until }: Term, now: number): boolean {
  return until === null || Date.parse(until) > now;
}

export function coversEveryCell({ stages, regions, cells }: FreezeScope): boolean {
  return stages === undefined && regions === undefined && cells === undefined;
}

/** The longest of the freezes that cover every cell. */
export function wholeFreezeIn(freezes: Freeze[]): Freeze | null {
  return longestFirst(freezes.filter(coversEveryCell))[0] ?? null;
}

/** Of two that end together, the later one comes first. */
function longestFirst<Held extends Term>(held: Held[]): Held[] {
  const endOf = ({ until }: Term): number => (until === null ? Number.MAX_VALUE : Date.parse(until));
  return held.toReversed().sort((a, b) => endOf(b) - endOf(a));
}
