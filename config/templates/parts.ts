import { own } from '../../core/common/objects.js';
import { suggest } from '../../core/common/suggest.js';
import type { Parts } from '../../core/plan/parts.js';
import type { Pipeline } from '../../core/plan/types.js';
import { expressionsIn } from './expression.js';

const PREFIX = 'parts.';

/** The parts that the value's templates name. */
export function partsUsedIn(value: unknown): string[] {
  return [...new Set(expressionsIn(value).flatMap(({ names }) => partsAmong(names)))];
}

/** The parts without which one of the value's templates has nothing to fall back on. */
export function partsMissingFor(value: unknown, parts: Parts = {}): string[] {
  const unmet = expressionsIn(value).flatMap(({ names, fallback }) => {
    const named = partsAmong(names);
    const isMet = fallback !== undefined || named.length < names.length || named.some((name) => own(parts, name));
    return isMet ? [] : named.slice(-1);
  });
  return [...new Set(unmet)];
}

/** Why the pipeline cannot ship a release with these parts. */
export function whyPartsDoNotFit({ name, targets, checks, hooks, waves }: Pipeline, parts: Parts = {}): string[] {
  const used = partsUsedIn(targets);
  const fixFor = (part: string): string =>
    used.length > 0 ? suggest(part, used, 'parts') : `write \${{ parts.${part} }} in a target, or leave the part out`;
  const unused = Object.keys(parts).filter((part) => !used.includes(part));
  const commands = [hooks, waves.map(({ before, verify }) => [before, verify])];
  const missing = used.length > 0 ? partsMissingFor([targets, checks, commands], parts) : [];
  return [
    ...unused.map((part) => `no target of ${name} uses the part "${part}"; ${fixFor(part)}`),
    ...missing.map((part) => `${name} needs the part "${part}"; give it with --part ${part}=BUILD`),
  ];
}

function partsAmong(names: string[]): string[] {
  return names.flatMap((name) => (name.startsWith(PREFIX) ? name.slice(PREFIX.length) : []));
}
