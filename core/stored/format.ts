/**
 * The version of the state that a workflow carries from one run to the next.
 * bakewave 0.1.0 wrote format 1 and 0.2.0 wrote format 2. Neither has a `format` field.
 */
export const FORMAT = 4;

/** Says why this version cannot read the stored state of `what`, if a newer bakewave wrote it. */
export function whyUnreadable(what: string, { format }: { format?: number }): string | undefined {
  if (format === undefined || format <= FORMAT) return undefined;
  return `${what} was saved by a newer bakewave, in format ${format}, and this version reads formats up to ${FORMAT}. Upgrade bakewave here.`;
}
