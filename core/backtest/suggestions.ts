import { formatDuration } from '../common/duration.js';
import { listOf, plural, utc } from '../common/text.js';
import { median, quantile } from '../compare/averages.js';
import type { Check } from '../pipeline/types.js';
import type { Recorded, Track } from './replay/recording.js';
import type { BacktestStart } from './result.js';

const GOOD_CATCH_SHARE = 0.9;

const DAY_MS = 86_400_000;
/** This share of the worst cell's history is left outside the range. */
const OUTSIDE_SHARE = 0.001;
/** With fewer, no day can be called the odd one. */
const FEWEST_DAYS = 3;
/** A day had an incident if its extreme is this many times the usual day's, or as many times less. */
const INCIDENT_FACTOR = 2;

interface Findings {
  check: Check;
  recorded: Recorded[];
  /** The runs that this check stopped. */
  stopped: BacktestStart[];
  /** The runs that nothing stopped. */
  succeeded: number;
  injected: number | undefined;
}

/** The settings to change, each with its reason. */
export function suggestionsFor(findings: Findings): string[] {
  const { stopped, injected } = findings;
  const by = (...causes: BacktestStart['cause'][]): BacktestStart[] =>
    stopped.filter(({ cause }) => causes.includes(cause));
  const [limited, compared] = [by('limit', 'blocked'), by('compare')];
  const early = stopped.filter(({ historyBegins }) => historyBegins !== undefined);
  const blind = by('blind').filter(({ historyBegins }) => historyBegins === undefined);
  const suggestions = [];
  if (early.length > 0) suggestions.push(forShortHistory(early));
  if (blind.length > 0) suggestions.push(forBlindness(blind));
  if (injected !== undefined) {
    const noisy = stopped.filter(({ anyway }) => anyway).length;
    const caught = by('limit', 'compare', 'outage').length - noisy;
    if (noisy > 0) suggestions.push(`it stops ${plural(noisy, 'run')} anyway: backtest without --inject, to see why`);
    if (caught < GOOD_CATCH_SHARE * (caught + findings.succeeded)) suggestions.push(forMisses(findings));
    return suggestions;
  }
  if (limited.length > 0) suggestions.push(forLimits(findings));
  if (compared.length > 0) suggestions.push(forComparison(findings.check, compared));
  return suggestions;
}

function forShortHistory(stopped: BacktestStart[]): string {
  const begins =
    stopped
      .map(({ historyBegins = '' }) => historyBegins)
      .sort()
      .at(-1) ?? '';
  return `it has no history of ${stoppedCellNames(stopped)} before ${utc(begins)}: give a later \`--from\``;
}

function forBlindness(stopped: BacktestStart[]): string {
  return `it could not vouch for ${stoppedCellNames(stopped)} in ${plural(stopped.length, 'run')}: look for a mistyped name, or a \`--from\` older than the monitoring keeps; for real gaps, raise \`blindLimit\` or set \`noData\``;
}

function stoppedCellNames(stopped: BacktestStart[]): string {
  return listOf([...new Set(stopped.flatMap(({ cell }) => cell ?? []))], 3);
}

function forLimits({ check, recorded }: Findings): string {
  if (recorded.some(({ kind }) => kind === 'alarms')) {
    return 'if those alarms were no incident, give them more evaluation periods, or take them out of the check';
  }
  const usual = usualRange(recorded);
  const aside = usual.hasIncidents ? ', leaving out the days of an incident' : '';
  const within = `that holds 99.9% of each cell's history${aside}`;
  if (check.max !== undefined && usual.high > check.max)
    return `raise \`max\` from ${check.max} to ${outward(usual.high, 1)}; ${within}`;
  if (check.min !== undefined && usual.low < check.min)
    return `lower \`min\` from ${check.min} to ${outward(usual.low, -1)}; ${within}`;
  return `its limit is passed under 0.1% of the time${aside}: if those were no incidents, raise \`failures\` from ${check.failures} to outlast them, and \`failureShare\` with it`;
}

function forComparison({ compare }: Check, stopped: BacktestStart[]): string {
  const changes = stopped.flatMap(({ timesUsual }) => (timesUsual === undefined ? [] : Math.abs(timesUsual - 1)));
  const wanted = Math.ceil(Math.max(0, ...changes) * 20) * 5;
  // Shorter windows are averaged into blocks of a few minutes anyway.
  const longerMs = Math.max(10 * 60_000, 2 * (compare?.windowMs ?? 0));
  const isWorthIt = changes.length === stopped.length && wanted < 100;
  const mend = isWorthIt
    ? `raise \`compare.tolerance\` to ${wanted}%, which is above each of them`
    : `lower \`compare.budget\`, or lengthen \`compare.window\` to ${formatDuration(longerMs)} to outlast them`;
  return `\`compare\` failed ${plural(stopped.length, 'run')}: if those were no incidents, ${mend}`;
}

function forMisses({ check, recorded, injected = 1 }: Findings): string {
  const { compare, max, min } = check;
  const missed = `it misses ×${injected}`;
  const { low, high } = usualRange(recorded);
  if (low >= 0 && high <= 0) return `${missed}, since its history is 0 or empty, which no factor changes`;
  const worse = injected > 1 === high > 0 ? 'higher' : 'lower';
  if (!compare) {
    const tighter =
      (worse === 'higher' && high < (max ?? Infinity) && `, or set \`max\` to ${outward(high, 1)}`) ||
      (worse === 'lower' && low > (min ?? -Infinity) && `, or set \`min\` to ${outward(low, -1)}`);
    return `${missed}: add \`compare: ${worse === 'higher' ? 'true' : '{ worse: lower }'}\`${tighter || ''}`;
  }
  if (compare.worse !== worse)
    return `${missed}, since \`compare.worse\` is ${compare.worse}: inject a change in that direction`;
  const change = Math.abs(injected - 1);
  if (change < 1.5 * compare.tolerance)
    return `${missed}: lower \`compare.tolerance\` to ${Math.max(1, Math.floor(change * 50))}%`;
  return `${missed}: bake for 30 windows or more; if it does, the metric strays that far by itself, so raise \`compare.budget\` or watch a steadier one`;
}

/** To three digits, rounded up for 1 and down for -1. */
function outward(value: number, direction: 1 | -1): number {
  if (value === 0 || !Number.isFinite(value)) return value;
  const unit = 10 ** (Math.floor(Math.log10(Math.abs(value))) - 2);
  return Number((direction * Math.ceil((direction * value) / unit - 1e-9) * unit).toPrecision(3));
}

/** The values that every cell keeps within, on days with no incident. With no values, `low` is above `high`. */
export function usualRange(recorded: Recorded[]): { low: number; high: number; hasIncidents: boolean } {
  const range = { low: Infinity, high: -Infinity, hasIncidents: false };
  for (const track of recorded.flatMap((each) => (each.kind === 'metric' ? each.tracks : []))) {
    const days = daysOf(track);
    if (days.length === 0) continue;
    const [lows, highs] = [calmDays(days, OUTSIDE_SHARE, -1), calmDays(days, 1 - OUTSIDE_SHARE, 1)];
    range.low = Math.min(range.low, quantile(lows.flat(), OUTSIDE_SHARE));
    range.high = Math.max(range.high, quantile(highs.flat(), 1 - OUTSIDE_SHARE));
    range.hasIncidents ||= Math.min(lows.length, highs.length) < days.length;
  }
  return range;
}

function daysOf({ values, stepMs }: Track): number[][] {
  const size = Math.ceil(DAY_MS / stepMs);
  return Array.from({ length: Math.ceil(values.length / size) }, (_, day) =>
    Array.from(values.subarray(day * size, (day + 1) * size).filter(Number.isFinite)),
  ).filter((day) => day.length > 0);
}

/** Those whose extreme is not far beyond the usual day's: above it for 1, and below it for -1. */
function calmDays(days: number[][], share: number, direction: 1 | -1): number[][] {
  const extremes = days.map((day) => direction * quantile(day, share));
  const usual = median(extremes);
  // Any value is many times 0.
  if (days.length < FEWEST_DAYS || usual === 0) return days;
  const farthest = Math.max(usual * INCIDENT_FACTOR, usual / INCIDENT_FACTOR);
  return days.filter((_, index) => (extremes[index] ?? 0) <= farthest);
}
