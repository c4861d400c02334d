import { isDeepStrictEqual } from 'node:util';
import type { Cell, Target } from '../../core/plan/types.js';
import { targets as drivers } from '../../drivers/targets.js';
import { type ConfigNode, isMapping } from '../problems/node.js';
import { isExtension, unknownKey } from '../problems/parse.js';
import { quote } from '../problems/problem.js';
import { cellValue, piecesOf } from '../templates/expression.js';

// The rules for several targets of one cell.

const MOST_TARGETS = 20;
const LIST_KEYS = ['target', 'targets'];

/** A target as it was read, with the cells that use it. */
export interface Member {
  node: ConfigNode;
  target: Target;
  cells: Cell[];
}

/** `target`, or an entry of `targets`, as a list. Undefined if it is one target. */
export function listIn(node: ConfigNode): { members: ConfigNode[]; cells: ConfigNode } | undefined {
  const key = node.at('type').given ? undefined : LIST_KEYS.find((each) => node.at(each).given);
  if (key === undefined && !Array.isArray(node.value)) return undefined;
  const list = key === undefined ? node : node.at(key);
  for (const other of node.keys().filter((each) => each !== key && each !== 'cells' && !isExtension(each)))
    node.at(other).refuse(unknownKey(other, ['cells', key ?? '']));
  const members = isMapping(list.value) ? [list] : list.items();
  if (members.length === 0) list.refuse('must list a target, as in [{ name: api, type: command, deploy: ./api.sh }]');
  if (members.length > MOST_TARGETS) list.refuse(`is over the limit of ${MOST_TARGETS} targets for one cell`);
  return { members: members.slice(0, MOST_TARGETS), cells: node.at('cells') };
}

export function checkMembers(members: Member[]): void {
  if (members.length < 2) return;
  for (const [index, member] of members.entries()) {
    const { node, target } = member;
    const earlier = members.slice(0, index);
    if (isMapping(node.value) && !node.at('name').given)
      node.at('name').refuse('is missing; each target of a list needs a name, such as api');
    else if (target.name !== undefined && earlier.some((other) => other.target.name === target.name))
      node.at('name').refuse(`${quote(target.name)} is the name of an earlier target; give each its own name`);
    for (const other of earlier) requireOwnDestination(member, other);
  }
}

/** The user's own commands and webhooks are given the target's name, so the same settings can reach two destinations. */
function requireOwnDestination({ node, target, cells }: Member, other: Member): void {
  const driver = target.type === other.target.type ? drivers[target.type] : undefined;
  const keys = driver?.locatedInCellBy ?? driver?.locatedBy;
  // Settings that could not be read are empty, and have been refused already.
  if (!keys || Object.keys(target.settings).length === 0) return;
  const destination = ({ settings }: Target, cell: Cell): string =>
    JSON.stringify(
      keys.map((key) => settings[key]),
      (_, value: unknown) => (typeof value === 'string' ? withCell(value, cell) : value),
    );
  const shared = new Set(other.cells);
  const cell = cells.find((each) => shared.has(each) && destination(target, each) === destination(other.target, each));
  if (!cell) return;
  const fix = `make one of ${keys.map((key) => `\`${key}\``).join(', ')} differ`;
  const harm = isDeepStrictEqual(target.settings['container'], other.target.settings['container'])
    ? 'so each would undo the other'
    : 'and its containers start together, so a bad build in one would hold up the rollback of the other';
  node.refuse(`has the same destination as ${quote(other.target.name ?? '')} on ${cell.id}, ${harm}; ${fix}`);
}

/** Fills in the templates that the cell alone decides. */
function withCell(text: string, cell: Cell): string {
  const filled = (piecesOf(text) ?? [text]).map((piece) => {
    if (typeof piece === 'string') return piece;
    if (!piece.names.every((name) => name.startsWith('cell.'))) return piece.names.join('||');
    return piece.names.map((name) => cellValue(cell, name)).find(Boolean) ?? piece.fallback;
  });
  return filled.join('');
}
