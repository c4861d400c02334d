import { InvalidArgumentError, Option } from 'commander';
import { DURATION_EXAMPLES, LONGEST_DURATION_MS, parseDuration } from '../core/common/duration.js';

/** A flag that can also be set in the environment: `--health-port` is BAKEWAVE_HEALTH_PORT. */
export function setting(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`BAKEWAVE_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function duration(text: string): number {
  const ms = parseDuration(text);
  if (ms !== undefined && ms <= LONGEST_DURATION_MS) return ms;
  throw new InvalidArgumentError(`Give a duration of up to a year, with its unit, such as ${DURATION_EXAMPLES}`);
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}`);
  };
}

export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((item) => item.trim())];
}
