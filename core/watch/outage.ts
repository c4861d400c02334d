import type { CellReading, Reading } from '../checks/reading.js';
import { listOf } from '../common/text.js';
import { selects } from '../plan/selector.js';
import type { Cell, Check } from '../plan/types.js';
import { keyOf, type WatchMemory, type WatchPlan } from './state.js';

const MOST_CONTROL_CELLS = 8;
/** One outage sets off the alarms of different cells some minutes apart. */
const SAME_ONSET_MS = 15 * 60_000;

/**
 * The untouched cells that are watched as controls. They are the last to deploy, because those stay untouched longest.
 */
export function controlCellsFor(check: Check, cells: Cell[], touched: Set<string>): Cell[] {
  if (cells.length < 2) return [];
  const controls: Cell[] = [];
  for (let index = cells.length - 1; index >= 0 && controls.length < MOST_CONTROL_CELLS; index--) {
    const cell = cells[index];
    if (cell && !touched.has(cell.id) && selects(check.cells, cell)) controls.push(cell);
  }
  return controls;
}

export function noteControl({ witnesses }: WatchMemory, { name, cell, reading }: CellReading): void {
  const key = keyOf(name, cell);
  const breaches = witnesses[key];
  if (reading.result === 'healthy') witnesses[key] = 0;
  if (reading.result === 'breached' && breaches !== undefined) witnesses[key] = breaches + 1;
}

/**
 * Whether a control cell was healthy recently, so that its failure can show an outage. A cell that has long been
 * unhealthy says nothing about a new failure. Age is counted in readings, because an outage may stop the watch too.
 */
export function wasHealthyLately(
  { witnesses }: WatchMemory,
  { intervalMs }: WatchPlan,
  check: Check,
  cell: string,
): boolean {
  return (witnesses[keyOf(check.name, cell)] ?? Infinity) <= check.failures + SAME_ONSET_MS / intervalMs;
}

/** How many control cells must fail to show an outage. One is never enough. */
export function quorumOf(witnesses: number): number {
  return Math.max(2, Math.ceil(witnesses / 2));
}

/**
 * The control cells that fail for a cause of their own. A cause shared with an updated cell, such as a service-wide
 * alarm, may come from the build. A cause shared by two control cells counts as one failure.
 */
export function independentFailures(witnesses: { cell: string; reading: Reading }[], updated: Reading[]): string[] {
  const known = new Set(updated.flatMap(({ causes }) => causes ?? []));
  return witnesses.flatMap(({ cell, reading: { result, causes = [] } }) => {
    if (result !== 'breached' || causes.every((cause) => known.has(cause))) return [];
    for (const cause of causes) known.add(cause);
    return cell;
  });
}

export function describeOutage(witnesses: string[]): string {
  return `${listOf(witnesses)}, which this rollout never touched, began to fail it too, so this looks like a shared outage`;
}
