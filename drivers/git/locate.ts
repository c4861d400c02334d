import { isAlias, isMap, isScalar, isSeq, parseAllDocuments, type Scalar, type YAMLMap } from 'yaml';
import { DriverError } from '../error.js';
import { excerpt } from '../http/request.js';
import { deadEnd, spell, type Step, stepsOf } from '../http/value-path.js';
import type { Settings } from './settings.js';

export type Address = Pick<Settings, 'file' | 'value' | 'document'>;

export interface Located {
  scalar: Scalar.Parsed;
  /** Whether it stands between braces or brackets. */
  inFlow: boolean;
  /** An anchor on it or around it, through which other places take the same value. */
  sharedAs?: string;
}

/** `depth` is how many steps could be taken. */
interface Miss {
  depth: number;
  words: string;
}

/** Finds the one value that the address names, in YAML or JSON. */
export function locate(source: string, { file, value, document = {} }: Address): Located {
  const refuse = (words: string): DriverError => new DriverError(`${file} ${words}`);
  const all = [...parseAllDocuments(source, { uniqueKeys: false })];
  // A parser's own message quotes the file, which may hold credentials.
  const [error] = all.flatMap(({ errors }) => errors);
  if (error) throw refuse(`is not valid YAML or JSON at line ${error.linePos?.[0].line ?? 1} (${error.code}); mend it`);
  if (all.some((each) => each.hasIn(['sops', 'mac']))) {
    throw refuse('is sealed by SOPS, and an edit would break the seal; keep the build in another file');
  }

  const wanted = Object.entries(document);
  const chosen = all.filter(({ contents }) => wanted.every(([path, is]) => textAt(contents, stepsOf(path)) === is));
  if (chosen.length === 0 && wanted.length > 0) {
    throw refuse(`has no document with ${wanted.map((pair) => pair.join(': ')).join(', ')}; check \`document\``);
  }
  const outcomes = chosen.map(({ contents }) => walk(contents, stepsOf(value)));
  const [found, another] = outcomes.filter((outcome) => 'scalar' in outcome);
  if (another) {
    const mend = 'pick one with `document`, as in { kind: Deployment, metadata.name: shop }';
    throw refuse(`has ${value} in several documents; ${mend}`);
  }
  if (!found) {
    const [deepest] = outcomes.filter((outcome) => 'words' in outcome).toSorted((a, b) => b.depth - a.depth);
    throw refuse(deepest?.words ?? `is empty; add ${value} to it, with the build that the cell runs`);
  }
  const aliases = new Set(Array.from(source.matchAll(/\*([^\s,[\]{}]+)/g), ([, anchor]) => anchor));
  return { ...found, sharedAs: found.anchors.find((anchor) => aliases.has(anchor)) };
}

/** As it is written, so that 1.10 is not 1.1. A block's last line break is not part of a build's name. */
export function textOf(scalar: Scalar): string {
  if (scalar.value === null) return '';
  const source = scalar.source ?? '';
  return scalar.type?.startsWith('BLOCK') ? source.replace(/\n+$/, '') : source;
}

function walk(root: unknown, steps: Step[]): (Located & { anchors: string[] }) | Miss {
  let node = root;
  let inFlow = false;
  const anchors: string[] = [];
  for (const [depth, step] of steps.entries()) {
    const taken = steps.slice(0, depth + 1);
    const miss = (words: string): Miss => ({ depth, words });
    const [child, twin] = childrenAt(node, step);
    if (twin !== undefined) return miss(`has ${spell(taken)} more than once; keep one`);
    if (child === undefined) {
      const merges = isMap(node) && keysOf(node).includes('<<');
      const mend = merges
        ? 'a key that comes from `<<` belongs to its anchor, so write it out here'
        : 'check `value`, or add it';
      return miss(`${deadEnd(taken, choicesAt(node, step))}; ${mend}`);
    }
    if (isAlias(child)) {
      const mend = 'write the value out there, or point `value` at the anchor';
      return { depth: depth + 1, words: `takes ${spell(taken)} from the anchor &${excerpt(child.source)}; ${mend}` };
    }
    inFlow ||= (isMap(node) || isSeq(node)) && node.flow === true;
    node = child;
    if ((isMap(node) || isSeq(node) || isScalar(node)) && node.anchor) anchors.push(node.anchor);
  }
  if (isScalar(node)) return { scalar: node as Scalar.Parsed, inFlow, anchors };
  return { depth: steps.length, words: `has no single value at ${spell(steps)}; point \`value\` at the one to set` };
}

function childrenAt(node: unknown, step: Step): unknown[] {
  if (typeof step === 'string') {
    return isMap(node)
      ? node.items.filter(({ key }) => isScalar(key) && key.source === step).map(({ value }) => value)
      : [];
  }
  if (!isSeq(node)) return [];
  if (typeof step === 'number') return node.items.slice(step, step + 1);
  return node.items.filter((item) => textAt(item, [step.key]) === step.equals);
}

function choicesAt(node: unknown, step: Step): string[] {
  if (isMap(node)) return keysOf(node);
  const key = typeof step === 'object' ? step.key : 'name';
  return isSeq(node) ? node.items.flatMap((item, index) => `[${withName(item, key) ?? index}]`) : [];
}

function withName(item: unknown, key: string): string | undefined {
  const name = textAt(item, [key]);
  return name && `${key}=${name}`;
}

function keysOf(map: YAMLMap): string[] {
  return map.items.flatMap(({ key }) => (isScalar(key) ? (key.source ?? []) : []));
}

function textAt(root: unknown, steps: Step[]): string | undefined {
  const node = steps.reduce((parent, step) => childrenAt(parent, step)[0], root);
  return isScalar(node) ? textOf(node) : undefined;
}
