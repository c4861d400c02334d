import { formatDuration } from '../common/duration.js';
import type { BeforeHook, Cell, Wave } from './types.js';

export type Size = { count: number } | { percent: number };

export interface BlastRadius {
  spread?: 'region';
  /** From 0 to 1. */
  maxShare?: number;
}

/** A wave with the limits that shaped it. Only `plan` has any use for them. */
export type ShapedWave = Wave & BlastRadius;

/** How one entry of `waves:` is cut into the waves that run. */
interface Cut extends BlastRadius {
  name: string;
  /** One size takes that many cells and leaves the rest. A list takes them all, its last size repeating. */
  size?: Size | Size[];
}

interface Part {
  name: string;
  lane?: string;
  cells: Cell[];
  share: number;
}

/** Keeps binary fractions from tipping a sum over its cap, or 7% of 100 cells up to 8. */
const ROUNDING = 1e-9;

/** `free` is the cells that the entry selects and no earlier wave took, in the registry's order. */
export function cutWaves(cut: Cut, free: Cell[], shareOf: (cell: Cell) => number): Part[] {
  return cutLanes(cut, new Map([[undefined, free]]), shareOf);
}

/** Cuts each lane by itself. Either every lane's waves are numbered or none are, so that no two names are the same. */
export function cutLanes(cut: Cut, lanes: Map<string | undefined, Cell[]>, shareOf: (cell: Cell) => number): Part[] {
  const cuts = [...lanes].map(([lane, free]) => {
    const lightestFirst = free.toSorted((a, b) => a.weight - b.weight);
    return { lane, parts: bySize(cut.size, lightestFirst).flatMap((cells) => byBlastRadius(cut, cells, shareOf)) };
  });
  const numbered = Array.isArray(cut.size) || cuts.some(({ parts }) => parts.length > 1);
  return cuts.flatMap(({ lane, parts }) => {
    const name = lane === undefined ? cut.name : `${cut.name}-${lane}`;
    return parts.map((part, index) => ({ ...part, lane, name: numbered ? `${name}-${index + 1}` : name }));
  });
}

/** Each cell's part of the fleet's traffic. Where every weight is 0, the cells count alike. */
export function sharesIn(fleet: Cell[]): (cell: Cell) => number {
  const total = fleet.reduce((sum, { weight }) => sum + weight, 0);
  return ({ weight }) => (total > 0 ? weight / total : 1 / fleet.length);
}

export function isOverCap(share: number, maxShare = 1): boolean {
  return share > maxShare + ROUNDING;
}

function bySize(size: Cut['size'], cells: Cell[]): Cell[][] {
  const countOf = (one: Size = { percent: 100 }): number =>
    'count' in one ? one.count : Math.max(1, Math.ceil((cells.length * one.percent) / 100 - ROUNDING));
  if (!Array.isArray(size)) return [cells.slice(0, countOf(size))];
  const parts: Cell[][] = [];
  for (let taken = 0; taken < cells.length;) {
    const count = countOf(size[parts.length] ?? size.at(-1));
    parts.push(cells.slice(taken, taken + count));
    taken += count;
  }
  return parts;
}

/** Each cell joins the first part with room for its traffic and, under `spread`, no cell of its region. */
function byBlastRadius(
  { spread, maxShare }: Cut,
  cells: Cell[],
  shareOf: (cell: Cell) => number,
): Omit<Part, 'name'>[] {
  const parts: Omit<Part, 'name'>[] = [];
  // Cells only get heavier, so a part that had no room for a region's cell never has room for a later one.
  const firstOpen = new Map<string | undefined, number>();
  for (const cell of cells) {
    const share = shareOf(cell);
    let index = firstOpen.get(cell.region) ?? 0;
    while (index < parts.length && isOverCap((parts[index]?.share ?? 0) + share, maxShare)) index++;
    const part = (parts[index] ??= { cells: [], share: 0 });
    part.cells.push(cell);
    part.share = Math.min(1, part.share + share);
    firstOpen.set(cell.region, spread === 'region' ? index + 1 : index);
  }
  return parts;
}

/** In the order in which they run. */
export function beforeHooksOf(waves: Wave[]): BeforeHook[] {
  return waves.flatMap(({ before = [] }) => before);
}

export function hasBake({ bake }: Pick<Wave, 'bake'>): boolean {
  return bake.timeMs > 0 || bake.requests > 0;
}

/** The reason for a halt, once something could not be read for as long as `blindLimit` allows. */
export function describeBlindness(reason: string, blindLimitMs: number): string {
  return `${reason}; blind for ${formatDuration(blindLimitMs)} (blindLimit)`;
}
