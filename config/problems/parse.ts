import type * as z from 'zod';
import { nearest, suggest } from '../../core/common/suggest.js';
import { type ConfigNode, isMapping, type Mapping } from './node.js';
import { quote } from './problem.js';

type Issue = z.core.$ZodIssue;

const KINDS: Record<string, string> = {
  object: 'a map of keys and values',
  record: 'a map of keys and values',
  array: 'a list',
  string: 'text',
  number: 'a number',
  boolean: 'true or false',
};

/** Returns the schema's output, or reports its errors and returns undefined. `value` replaces the node's own value. */
export function parse<Output>(node: ConfigNode, schema: z.ZodType<Output>, value = node.value): Output | undefined {
  const result = schema.safeParse(value, { error: wording });
  if (result.success) return result.data;
  for (const issue of result.error.issues) report(node, issue);
  return undefined;
}

/**
 * Like `parse`, but keeps the valid keys, so that one mistake does not hide mistakes that depend on other keys. Keys
 * that start with `x-` are ignored.
 */
export function parseValidKeys<Schema extends z.ZodObject>(
  node: ConfigNode,
  schema: Schema,
  value = node.value,
): Partial<z.output<Schema>> {
  const read = isMapping(value)
    ? Object.fromEntries(Object.entries(value).filter(([key]) => !isExtension(key)))
    : value;
  const whole = parse<Mapping>(node, schema, read);
  const kept = whole ?? {};
  if (whole === undefined && isMapping(value)) {
    for (const [key, field] of Object.entries<z.ZodType>(schema.shape)) kept[key] = field.safeParse(value[key]).data;
  }
  return kept as Partial<z.output<Schema>>;
}

/** Whether `parseValidKeys` had to leave one of these keys out. */
export function isAnyInvalid<Kept extends Mapping>(
  node: ConfigNode,
  kept: Kept,
  ...keys: (keyof Kept & string)[]
): boolean {
  return keys.some((key) => node.at(key).given && kept[key] === undefined);
}

/** An `x-` key, which is free for the user's own purposes, such as YAML anchors. */
export function isExtension(key: string): boolean {
  return key.startsWith('x-');
}

export function unknownKey(key: string, known: string[]): string {
  const fix = nearest(key, known) ? '' : 'remove it or check its indentation; ';
  return `unknown key ${quote(key)}; ${fix}${suggest(key, known, 'keys here')}`;
}

function report(parent: ConfigNode, issue: Issue): void {
  const node = issue.path.reduce((at, key) => at.at(typeof key === 'number' ? key : String(key)), parent);
  if (issue.code === 'unrecognized_keys') {
    const messages = issue.message.split('\n');
    issue.keys.forEach((key, index) => node.at(key).refuse(messages[index] ?? issue.message));
    return;
  }
  // Of a union's forms, only the one that the value was written in has a useful error.
  const meant = issue.code === 'invalid_union' ? issue.errors.filter((form) => !isOtherForm(form, node.value)) : [];
  if (meant.length === 1) for (const inner of meant.flat()) report(node, inner);
  else if (node.value === null) node.refuse(`has no value, and ${issue.message}; fill it in or remove it`);
  else node.refuse(issue.message);
}

function isOtherForm(complaints: Issue[], value: unknown): boolean {
  return complaints.some((issue) => {
    if (issue.path.length > 0) return false;
    if (issue.code === 'invalid_union') return issue.errors.every((form) => isOtherForm(form, value));
    return issue.code === 'invalid_type' || (issue.code === 'invalid_value' && typeof value === 'object');
  });
}

/** The default messages, for a schema that has none of its own. */
function wording(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'unrecognized_keys': {
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      return issue.keys.map((key) => unknownKey(key, known)).join('\n');
    }
    case 'invalid_type': {
      const kind = KINDS[issue.expected] ?? issue.expected;
      if (issue.input === undefined) return `is missing; it takes ${kind}`;
      return `must be ${kind}${issue.expected === 'array' ? ', with "- " before each entry or in [ ]' : ''}`;
    }
    case 'invalid_value': {
      const choices = issue.values.map(String);
      if (issue.input === undefined || issue.input === null) return `needs one of ${choices.join(', ')}`;
      const typed = typeof issue.input === 'string' ? issue.input : '';
      return `${quote(issue.input)} is not a choice here; ${suggest(typed, choices, 'choices')}`;
    }
    default:
      return issue.input === undefined ? 'is missing; add it' : undefined;
  }
}
