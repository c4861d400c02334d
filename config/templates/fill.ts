import { BakewaveError } from '../../core/common/errors.js';
import { own } from '../../core/common/objects.js';
import type { Parts } from '../../core/plan/parts.js';
import { selects, targetsOf } from '../../core/plan/selector.js';
import type { Cell, Pipeline } from '../../core/plan/types.js';
import { keepSecret } from '../../io/redaction/secrets.js';
import { cellValue, type Expression, expressionsIn, piecesOf } from './expression.js';

/** One of the builds that a cell serves, for a check's templates. `id` is the platform's own name for it. */
export interface Side {
  name: 'new' | 'old';
  artifact: string;
  id: string;
}

interface Scope {
  pipeline: string;
  artifact: string;
  parts?: Parts;
  cell?: Cell;
  side?: Side;
}

type Escape = (text: string) => string;

const VARIABLE = /^(env|secrets)\./;
const FROM_OUTSIDE = /^(artifact$|side\.|parts\.)/;
/**
 * Under these keys the user chooses the names, so `imageUrl: ${{ artifact }}` there is not escaped as part of a URL.
 */
const PAYLOADS = ['body', 'env', 'headers', 'json'];

/** What the templates of a pipeline stand for, for one of its releases. */
export function scopeFor({ name, releases }: Pipeline, artifact: string, cell?: Cell): Scope {
  return { pipeline: name, artifact, parts: own(releases, artifact), cell };
}

/** A copy of the value with every template filled in. */
export function fill<Value>(value: Value, scope: Scope): Value {
  return fillAt(value, scope, '', false) as Value;
}

/** One message for each variable that the pipeline needs and this process lacks. */
export function unsetVariables(pipeline: Pipeline): string[] {
  const scope = { pipeline: pipeline.name, artifact: 'any' };
  const messages = templatedParts(pipeline).flatMap(({ part, isFor = () => true }) =>
    expressionsIn(part)
      .filter((expression) => expression.names.some((name) => VARIABLE.test(name)) && !choose(expression, scope))
      .filter((expression) => pipeline.cells.some((cell) => isFor(cell) && !choose(expression, { ...scope, cell })))
      .map((expression) => whyUnset(expression, scope)),
  );
  return [...new Set(messages)];
}

function templatedParts(pipeline: Pipeline): { part: unknown; isFor?: (cell: Cell) => boolean }[] {
  const { targets, checks, notify, hooks, waves } = pipeline;
  return [
    ...targets.map((part) => ({ part, isFor: (cell: Cell) => targetsOf(pipeline, cell).includes(part) })),
    ...checks.map((part) => ({ part, isFor: (cell: Cell) => selects(part.cells, cell) })),
    { part: [notify, hooks, waves.map(({ verify }) => verify)] },
  ];
}

function fillAt(value: unknown, scope: Scope, key: string, inPayload: boolean): unknown {
  if (typeof value === 'string') return value.includes('${{') ? fillText(value, scope, key, inPayload) : value;
  if (Array.isArray(value)) return value.map((item) => fillAt(item, scope, key, inPayload));
  if (typeof value !== 'object' || value === null) return value;
  const below = inPayload || PAYLOADS.includes(key);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, fillAt(item, scope, name, below)]));
}

function fillText(text: string, scope: Scope, key: string, inPayload: boolean): string {
  const pieces = piecesOf(text);
  if (!pieces) throw new BakewaveError('refused', `"${text}" holds a template that is not closed or not understood`);
  const escape = inPayload && pieces.length === 1 ? undefined : escapeFor(key, text);
  const filled = pieces.map((piece) => {
    if (typeof piece === 'string') return piece;
    const chosen = choose(piece, scope);
    if (!chosen) throw new BakewaveError('refused', whyUnset(piece, scope));
    const fromOutside = FROM_OUTSIDE.test(chosen.name ?? '');
    return fromOutside && escape ? escape(chosen.value) : chosen.value;
  });
  return filled.join('');
}

/** Takes the first alternative with a value. An empty value falls through to whatever follows `||`. */
function choose({ names, fallback }: Expression, scope: Scope): { name?: string; value: string } | undefined {
  for (const [index, name] of names.entries()) {
    const value = valueOf(name, scope);
    const isLast = index === names.length - 1 && fallback === undefined;
    if (value !== undefined && (value !== '' || isLast)) return { name, value };
  }
  if (fallback !== undefined) return { value: fallback };
  // A release that lacks a needed part is refused, so this must be a build that was found on a cell. Its name stands
  // for every part.
  return names.every((name) => name.startsWith('parts.')) ? { name: 'artifact', value: scope.artifact } : undefined;
}

function valueOf(name: string, scope: Scope): string | undefined {
  if (name === 'artifact' || name === 'pipeline') return scope[name];
  if (name.startsWith('side.')) return own({ ...scope.side }, name.slice('side.'.length));
  if (name.startsWith('parts.')) return own(scope.parts, name.slice('parts.'.length));
  if (name.startsWith('cell.')) return scope.cell && cellValue(scope.cell, name);
  return VARIABLE.test(name) ? variable(name) : undefined;
}

function variable(name: string): string | undefined {
  const key = name.replace(VARIABLE, '');
  const value = Object.hasOwn(process.env, key) ? process.env[key] : undefined;
  if (name.startsWith('env.')) return value;
  // CI systems give an empty string for a secret that nobody set.
  if (!value) return undefined;
  keepSecret(value);
  return value;
}

function whyUnset({ source, names }: Expression, { cell }: Scope): string {
  const unset = names.findLast((name) => VARIABLE.test(name))?.replace(VARIABLE, '');
  const orDefault = "or give the template a default with || 'value'";
  if (unset) return `${unset} is not set, and ${source} needs it; set it in the worker's environment, ${orDefault}`;
  return `${source} has no value${cell ? ` for ${cell.id}` : ''}; set it in the registry, ${orDefault}`;
}

function escapeFor(key: string, text: string): Escape | undefined {
  if (key === 'url' || key.endsWith('Url')) return inUrl;
  if (key === 'query') return inQuotes;
  if (key === 'matchers' || key === 'expression') return behindBackslashes;
  if (key !== 'body') return undefined;
  return /^\s*[[{"]/.test(text) ? inQuotes : /^[\w.[\]-]+=/.test(text) ? inUrl : undefined;
}

function inUrl(text: string): string {
  // A URL parser treats these as path navigation, however they are encoded.
  if (text === '.' || text === '..') throw new BakewaveError('refused', `"${text}" cannot be put in a URL as text`);
  return encodeURIComponent(text);
}

/** These escapes mean the same in JSON and in PromQL. */
function inQuotes(text: string): string {
  return JSON.stringify(text).slice(1, -1).replaceAll("'", '\\u0027').replaceAll('`', '\\u0060');
}

/** For Alertmanager and CloudWatch, which know no numeric escapes. */
function behindBackslashes(text: string): string {
  return text.replace(/["'\\]/g, '\\$&');
}
