import { parse, type Scalar } from 'yaml';
import { DriverError } from '../error.js';
import { excerpt } from '../http/request.js';
import { portableJson } from '../http/value-path.js';
import type { Change, Installed } from '../targets/target.js';
import { type Address, locate, type Located, textOf } from './locate.js';

/** Parsers differ on what else is a number or a date, so only a word or a version of three parts goes without quotes. */
const SAFE_UNQUOTED = /^([a-z]|\d+\.\d+\.\d)[\w./@+:-]*(?<!:)$/i;
const TEXT_TAG = 'tag:yaml.org,2002:str';

/** The value, which is empty where the file has none yet. `exact` is its spelling, quotes and all. */
export function readValue(source: string, address: Address): Required<Pick<Installed, 'value' | 'exact'>> {
  const { scalar } = locate(source, address);
  return { value: textOf(scalar), exact: source.slice(scalar.range[0], scalar.range[1]) };
}

/** The file with this one value replaced, in the style that it had where that can hold it. */
export function writeValue(
  source: string,
  address: Address,
  { value, exact }: Pick<Change, 'value' | 'exact'>,
): string {
  const found = locate(source, address);
  const [start, end] = found.scalar.range;
  const isSpelledRight = exact === undefined ? isText(found.scalar) : source.slice(start, end) === exact;
  if (textOf(found.scalar) === value && isSpelledRight) return source;
  const [before, after] = [source.slice(0, start), source.slice(end)];
  // Where the value was left out, nothing parts it from its key or from a comment.
  const [left, right] = start === end ? [/\s$/.test(before) ? '' : ' ', after.startsWith('#') ? ' ' : ''] : ['', ''];

  for (const spelling of [exact ?? [], spellingsOf(value, found, source)].flat()) {
    const edited = before + left + spelling + right + after;
    const { scalar } = attempt(() => locate(edited, address)) ?? {};
    if (!scalar || scalar.range[1] > edited.length - after.length) continue;
    if (spelling === exact ? textOf(scalar) === value : scalar.value === value && isText(scalar)) return edited;
  }
  const mend = 'write it there as a plain or quoted string, with no tag';
  throw new DriverError(`${address.file} cannot hold "${excerpt(value)}" as text at ${address.value}; ${mend}`);
}

/** Helm, Kustomize and Kubernetes read YAML 1.1, where `on` is a flag and 12:30 a number. */
function isText({ value, type, tag = TEXT_TAG }: Scalar): boolean {
  if (typeof value !== 'string' || tag !== TEXT_TAG) return false;
  return (
    type !== 'PLAIN' || /\s/.test(value) || typeof parse(value, { version: '1.1', logLevel: 'silent' }) === 'string'
  );
}

/** Best first. */
function spellingsOf(value: string, { scalar, inFlow }: Located, source: string): string[] {
  const quoted = portableJson(value);
  const isPrintable = /^[ -~]*$/.test(value);
  const old = source.slice(scalar.range[0], scalar.range[1]);
  switch (scalar.type) {
    case 'QUOTE_SINGLE':
      return isPrintable ? [`'${value.replaceAll("'", "''")}'`, quoted] : [quoted];
    case 'BLOCK_FOLDED':
    case 'BLOCK_LITERAL': {
      const [, comment = '', indent = ''] = /^\S+([^\r\n]*)(\s*)/.exec(old) ?? [];
      const ending = /\s*$/.exec(old)?.[0] ?? '';
      const block = `${old.charAt(0)}-${comment}${indent}${value}${ending}`;
      return [...(isPrintable ? [block] : []), quoted + comment + ending];
    }
    case 'PLAIN':
      // Between braces, the file may be JSON.
      return SAFE_UNQUOTED.test(value) && !(inFlow && (value.includes(':') || typeof scalar.value !== 'string'))
        ? [value, quoted]
        : [quoted];
    default:
      return [quoted];
  }
}

function attempt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof DriverError) return undefined;
    throw error;
  }
}
