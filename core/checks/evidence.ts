import type { Check } from '../plan/types.js';
import { isBlind } from './judge.js';
import type { CellReading, Reading } from './reading.js';

/** The polls that led to a decision are never merged. */
const NEWEST_KEPT = 5;
/** How many points of each check a workflow keeps. */
export const POINTS_KEPT = 240;

/** What the checks showed through a rollout, by check name, thinned so that it never outgrows a fixed size. */
export type Evidence = Record<string, CheckEvidence>;

export interface CheckEvidence {
  type: string;
  min?: number;
  max?: number;
  /** Oldest first. */
  points: EvidencePoint[];
}

/** One poll, or several neighbouring ones merged. */
export interface EvidencePoint {
  /** The last poll in it, in milliseconds since the epoch. */
  at: number;
  polls: number;
  updated?: GroupEvidence;
  /** A sample of the cells that the rollout had not touched. */
  control?: GroupEvidence;
  /** During a traffic step: the old build's side of the updated cells. `updated` is then the new build's side. */
  old?: GroupEvidence;
}

export interface GroupEvidence {
  /** The shares of its readings, from 0 to 1, that were breached, and that were blind. */
  breached: number;
  blind: number;
  /** Absent for checks that give no number. */
  values?: { low: number; mean: number; high: number };
}

/** The latest readings of each group of cells, as one more point of each check's evidence. */
export function evidenceAt(at: number, checks: Check[], seen: Record<'updated' | 'control', CellReading[]>): Evidence {
  const entries = checks.flatMap(({ name, type, min, max }) => {
    const ofCheck = (group: CellReading[]): Reading[] =>
      group.flatMap((each) => (each.name === name ? each.reading : []));
    const updated = groupOf(ofCheck(seen.updated));
    const control = groupOf(ofCheck(seen.control));
    const old = groupOf(ofCheck(seen.updated).flatMap(oldSideOf));
    const points = [{ at, polls: 1, updated, control, old }];
    return (updated ?? control) ? [[name, { type, min, max, points }] as const] : [];
  });
  return Object.fromEntries(entries);
}

/** Both, with neighbouring points merged until no check has more than `most`. */
export function joinEvidence(earlier: Evidence, later: Evidence, most: number): Evidence {
  const joined = new Map(Object.entries(earlier));
  for (const [name, check] of Object.entries(later)) {
    const points = [...(joined.get(name)?.points ?? []), ...check.points];
    while (points.length > most) mergeFinestPair(points);
    joined.set(name, { ...check, points });
  }
  return Object.fromEntries(joined);
}

/** The old side is measured, but never judged. */
function oldSideOf({ oldValue }: Reading): Reading[] {
  return oldValue === undefined ? [] : [{ result: 'healthy', detail: '', value: oldValue }];
}

function groupOf(readings: Reading[]): GroupEvidence | undefined {
  if (readings.length === 0) return undefined;
  const values = readings.flatMap(({ value }) => value ?? []);
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  return {
    breached: round(readings.filter(({ result }) => result === 'breached').length / readings.length),
    blind: round(readings.filter(isBlind).length / readings.length),
    values:
      values.length > 0
        ? { low: round(Math.min(...values)), mean: round(mean), high: round(Math.max(...values)) }
        : undefined,
  };
}

function mergeFinestPair(points: EvidencePoint[]): void {
  const sizes = points.slice(1, -NEWEST_KEPT).map((point, index) => point.polls + (points[index]?.polls ?? 0));
  const index = Math.max(0, sizes.indexOf(Math.min(...sizes)));
  const [first, second] = points.splice(index, 2);
  if (!first || !second) return;
  const polls = first.polls + second.polls;
  const merge = (group: 'updated' | 'control' | 'old'): GroupEvidence | undefined =>
    mergeGroups(first[group], second[group], first.polls / polls);
  points.splice(index, 0, {
    at: second.at,
    polls,
    updated: merge('updated'),
    control: merge('control'),
    old: merge('old'),
  });
}

function mergeGroups(
  first: GroupEvidence | undefined,
  second: GroupEvidence | undefined,
  firstShare: number,
): GroupEvidence | undefined {
  if (!first || !second) return first ?? second;
  const mix = (a: number, b: number): number => round(a * firstShare + b * (1 - firstShare));
  const [a, b] = [first.values, second.values];
  return {
    breached: mix(first.breached, second.breached),
    blind: mix(first.blind, second.blind),
    values:
      a && b ? { low: Math.min(a.low, b.low), mean: mix(a.mean, b.mean), high: Math.max(a.high, b.high) } : (a ?? b),
  };
}

function round(value: number): number {
  return Number(value.toPrecision(4));
}
