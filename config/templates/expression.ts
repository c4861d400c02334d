import type { Cell, Check } from '../../core/plan/types.js';

/** One `${{ a || b || 'default' }}`. */
export interface Expression {
  source: string;
  /** Tried in order. */
  names: string[];
  fallback?: string;
}

type Piece = string | Expression;

const TEMPLATE = /\$\{\{((?:'[^']*'|"[^"]*"|[^{}'"]){0,500})\}\}/g;
const BODY = /^((?:[^\s|'"]+\s*\|\|\s*)*)(?:([^\s|'"]+)|'([^']*)'|"([^"]*)")$/;
const MOST_REMEMBERED = 5000;

export const SIDE_FIELDS = ['artifact', 'name', 'id'] as const;

const sideNames = new WeakMap<Check['settings'], (typeof SIDE_FIELDS)[number][]>();
const remembered = new Map<string, Piece[] | undefined>();

/** The text's literal parts and templates, in order; undefined when a template in it is malformed. */
export function piecesOf(text: string): Piece[] | undefined {
  if (!remembered.has(text)) {
    if (remembered.size >= MOST_REMEMBERED) remembered.clear();
    const pieces = text.split(TEMPLATE).map((part, index) => (index % 2 === 1 ? expressionOf(part) : part));
    const sound = pieces.every((piece) => typeof piece === 'object' || piece?.includes('${{') === false);
    remembered.set(text, sound ? pieces.filter((piece): piece is Piece => Boolean(piece)) : undefined);
  }
  return remembered.get(text);
}

/** Every template in the value, however deep. */
export function expressionsIn(value: unknown): Expression[] {
  if (typeof value === 'object' && value !== null) return Object.values(value).flatMap(expressionsIn);
  if (typeof value !== 'string' || !value.includes('${{')) return [];
  return (piecesOf(value) ?? []).filter((piece) => typeof piece !== 'string');
}

/** The fields of `side` that the check's templates use. */
export function namesOfSide({ settings }: Check): (typeof SIDE_FIELDS)[number][] {
  const used = (): string[] => expressionsIn(settings).flatMap(({ names }) => names);
  const fields = sideNames.get(settings) ?? SIDE_FIELDS.filter((field) => used().includes(`side.${field}`));
  sideNames.set(settings, fields);
  return fields;
}

/** Whether the check is read for each build of a traffic step. */
export function usesSide(check: Check): boolean {
  return namesOfSide(check).length > 0;
}

/** What a name such as `cell.vars.url` stands for. A label's own name may hold dots. */
export function cellValue(cell: Cell, name: string): string | undefined {
  const own = (parent: unknown, key: string): unknown =>
    typeof parent === 'object' && parent !== null && Object.hasOwn(parent, key) ? Reflect.get(parent, key) : undefined;
  const path = name.slice('cell.'.length);
  const dot = path.indexOf('.');
  const value = dot < 0 ? own(cell, path) : own(own(cell, path.slice(0, dot)), path.slice(dot + 1));
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

function expressionOf(body: string): Expression | undefined {
  const match = BODY.exec(body.trim());
  if (!match) return undefined;
  const [, leading = '', last = '', single, double] = match;
  const names = `${leading}${last}`.split('||').map((name) => name.trim());
  return { source: `\${{${body}}}`, names: names.filter((name) => name !== ''), fallback: single ?? double };
}
