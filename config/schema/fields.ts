import * as z from 'zod';
import type { Size } from '../../core/plan/waves.js';
import { name, reject, text } from '../../drivers/common/fields.js';
import { quote } from '../problems/problem.js';
import { LIMITS } from './limits.js';

const DAYS = ['monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday', 'sunday'];
let knownZones: Set<string> | undefined;

/**
 * A name or an id. The characters are restricted because these end up in workflow ids, URLs, queries and command lines.
 */
export const identifier = text.transform((value, context) => {
  if (value.length > LIMITS.nameLength) return reject(context, `is over the limit of ${LIMITS.nameLength} characters`);
  if (/^[\p{L}\p{N}][\p{L}\p{M}\p{N} ._:@/+()%-]*(?<! )$/u.test(value)) return value.normalize();
  const rule = 'start with a letter or digit, and go on with those, inner spaces and . _ - : @ / + ( ) %';
  return reject(context, `${quote(value)} cannot be a name; ${rule}`);
});

/** Text in which templates are not expanded. A template is refused, because it would silently stay as written. */
export const literal = text.refine(
  (value) => !value.includes('${{'),
  'a template is not filled in here; write the value itself, or move the template to the target or check that uses it',
);

export function oneOrMore<Output, Input>(item: z.ZodType<Output, Input>): z.ZodType<Output[], Input | Input[]> {
  return z.union([item.transform((value) => [value]), z.array(item).min(1, 'must not be an empty list')], {
    error: 'must be one value or a list of them',
  });
}

export const selector = z.union(
  [
    z.array(identifier),
    z.strictObject({
      stage: oneOrMore(name).optional().describe('A stage, or a list of them.'),
      region: oneOrMore(name).optional().describe('A region, or a list of them.'),
      labels: z.record(z.string(), oneOrMore(text)).optional().describe('Labels, each with a value or a list of them.'),
    }),
  ],
  { error: 'must be a selector such as { stage: prod }, or a list of ids such as [prod-a]' },
);

/** Parses 25% as 0.25. */
export const percentage = text.transform((value, context) => {
  const percent = percentIn(value);
  return percent === undefined
    ? reject(context, `${quote(value)} is not a percentage; write it like 25%`)
    : percent / 100;
});

export const trafficShare = percentage
  .refine((share) => share > 0 && share <= 1, 'must be above 0% and at most 100%')
  .transform((share) => Number(share.toPrecision(12)));

export const size = text.transform((value, context): Size => {
  const percent = percentIn(value) ?? 0;
  if (percent > 0 && percent <= 100) return { percent };
  if (/^\d+(\.0+)?$/.test(value) && Number(value) > 0) return { count: Number(value) };
  return reject(context, `${quote(value)} is not a size; write a count from 1, or a percentage up to 100% such as 25%`);
});

export const timezone = text.refine(isZone, {
  error: ({ input }) => `${quote(input)} is not a time zone; use an IANA name such as America/New_York, or UTC`,
});

export const zoneOrCell = z
  .string({ error: "needs a zone such as America/New_York or UTC, or `cell` for each cell's own" })
  .refine((value) => value === 'cell' || isZone(value), {
    error: ({ input }) => `${quote(input)} is not a time zone; use an IANA name such as America/New_York, UTC, or cell`,
  })
  .describe("An IANA time zone such as America/New_York, or `cell` to use each cell's `timezone`.");

/** Parses a time of day as minutes after midnight. */
export const clockTime = text.transform((value, context) => {
  const [, hours, minutes] = /^(\d\d?):([0-5]\d)(?::00)?$/.exec(value) ?? [];
  const total = Number(hours) * 60 + Number(minutes);
  return total <= 24 * 60
    ? total
    : reject(context, `${quote(value)} is not a time of day; write it like "09:00" or "16:30"`);
});

/** `mon`, `Monday` or `mon-fri`, as the numbers 1 to 7. */
export const weekdays = text.transform((value, context) => {
  const ends = value.split('-').map((word) => word.trim().toLowerCase());
  const [first = -1, last = first] = ends.map((word) =>
    DAYS.findIndex((day) => word.length >= 3 && day.startsWith(word)),
  );
  if (first < 0 || last < 0 || ends.length > 2) {
    return reject(
      context,
      `${quote(value)} is not a day; use mon, tue, wed, thu, fri, sat, sun or a range such as mon-fri`,
    );
  }
  return Array.from({ length: ((last - first + 7) % 7) + 1 }, (_, step) => ((first + step) % 7) + 1);
});

export const date = text.refine(
  // Date.parse takes 30 February for a day in March.
  (value) => /^\d{4}-\d\d-\d\d$/.test(value) && new Date(value).getUTCDate() === Number(value.slice(8)),
  { error: ({ input }) => `${quote(input)} is not a date; write it as year-month-day, like 2030-12-24` },
);

function percentIn(value: string): number | undefined {
  const digits = /^(\d+(?:\.\d+)?)\s?%$/.exec(value)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/**
 * Tries Intl's list of zones first. The list lacks aliases, but is much faster to read than a formatter is to create.
 */
function isZone(zone: string): boolean {
  // Intl takes abbreviations too, and reads BST as Bangladesh.
  if (!/\/|^(UTC|GMT)$/i.test(zone)) return false;
  knownZones ??= new Set(['UTC', ...Intl.supportedValuesOf('timeZone')]);
  try {
    if (!knownZones.has(zone)) new Intl.DateTimeFormat('en-US', { timeZone: zone });
    knownZones.add(zone);
    return true;
  } catch {
    return false;
  }
}
