import { suggest } from '../../core/common/suggest.js';
import { movableTagOf } from '../../core/plan/build.js';
import { selects } from '../../core/plan/selector.js';
import type { Cell, Check, Target } from '../../core/plan/types.js';
import { checks as checkDrivers } from '../../drivers/checks.js';
import { targets as drivers } from '../../drivers/targets.js';
import type { ConfigNode } from '../problems/node.js';
import { isAnyInvalid, parse } from '../problems/parse.js';
import { type Fleet, idsOf } from '../registry/fleet.js';
import * as field from '../schema/fields.js';
import { targetKeys } from '../schema/driver-keys.js';
import { cellValue, expressionsIn } from '../templates/expression.js';
import { partsUsedIn } from '../templates/parts.js';
import { checkTemplates } from '../templates/rules.js';
import { readEntry } from './driver-entry.js';
import { checkMembers, listIn, type Member } from './target-list.js';

const BARRED_IN_IMAGE = {
  secrets: 'an image is recorded and shown',
};

interface Reading {
  fleet: Fleet;
  unserved: Set<Cell>;
  checks: Check[];
}

export function readTargets(root: ConfigNode, fleet: Fleet, checks: Check[]): Target[] {
  const [one, several] = [root.at('target'), root.at('targets')];
  if (one.given && several.given) several.refuse('cannot stand beside `target`; keep one of the two');
  if (!one.given && !several.given) {
    one.refuse('is missing; say how a build gets onto a cell, as in { type: command, deploy: ./deploy.sh }');
  }
  const nodes = one.given ? [one] : several.items();
  const unserved = new Set(fleet.cells);
  const targets = nodes.flatMap((node, index) => readSelection(node, index, { fleet, unserved, checks }));
  if (nodes.length > 0 && unserved.size > 0) {
    const fix = 'widen `cells`, or end `targets` with an entry that has no `cells`';
    (one.given ? one : several).refuse(`no target selects ${idsOf([...unserved])}; ${fix}`);
  }
  return targets;
}

/** A release can be given only the parts that a target uses, so nothing else may name another. */
export function checkParts(root: ConfigNode, targets: Target[]): void {
  const used = partsUsedIn(targets);
  if (targets.some(({ settings }) => Object.keys(settings).length === 0)) return;
  for (const node of [...root.at('checks').items(), ...root.at('waves').items(), root.at('hooks')]) {
    const { value: own } = node.at('part');
    const named = [...partsUsedIn(node.value), ...(typeof own === 'string' ? [own] : [])];
    for (const part of named.filter((each) => !used.includes(each)))
      node.refuse(`names the part "${part}", which no target uses; ${suggest(part, used, 'parts')}`);
  }
}

/** Reads `target`, or one entry of `targets`. It takes the cells that it selects and no earlier entry has taken. */
function readSelection(node: ConfigNode, index: number, { fleet, unserved, checks }: Reading): Target[] {
  const take = (selected: Cell[]): Cell[] => {
    const taken = selected.filter((cell) => unserved.delete(cell));
    if (selected.length > 0 && taken.length === 0) {
      const unused = 'is never used, since an earlier target selects each of its cells';
      if (node.at('name').given) node.refuse(`${unused}; to deploy both, list them under \`target\``);
      else node.warn(`${unused}; put the narrower one first`);
    }
    return taken;
  };
  const list = listIn(node);
  if (!list) return [readTarget(node, fleet, take, checks).target];

  const selector = list.cells.given ? parse(list.cells, field.selector, list.cells.value) : undefined;
  const taken = new Set(take(fleet.select(selector, list.cells)));
  const members = list.members.map((member) =>
    readTarget(member, fleet, (selected) => selected.filter((cell) => taken.has(cell)), checks),
  );
  checkMembers(members);
  const bare = [...taken].filter((cell) => !members.some(({ target }) => selects(target.cells, cell)));
  if (members.length > 0 && bare.length > 0)
    node.refuse(`has no target for ${idsOf(bare)}; widen a target's \`cells\``);
  return members.map(({ target }) => ({ ...target, cells: selector, only: target.cells, list: index }));
}

function readTarget(node: ConfigNode, fleet: Fleet, take: (selected: Cell[]) => Cell[], checks: Check[]): Member {
  const entry = readEntry(node, drivers, targetKeys);
  const { name, cells: selector, image, timeout = 0 } = entry.common;
  const unsure = isAnyInvalid(node, entry.common, 'cells');
  const taken = take(fleet.select(selector, node.at('cells')));
  const cells = unsure ? [] : taken;
  entry.checkTemplates({ cells });
  if (image !== undefined) checkImage(node.at('image'), image, cells);
  // Settings that could not be read are empty, and have been refused already.
  const whyNotSeen = Object.keys(entry.settings).length > 0 && entry.driver?.cannotSeeServing?.(entry.settings);
  if (whyNotSeen) requireVersion(node, whyNotSeen, cells, checks);
  if (entry.driver?.locatedBy) requireOwnLocation(node, entry.driver.locatedBy, cells);
  for (const key of entry.driver?.shownBy ?? []) requireOwnWorkload(node.at(key), cells);
  const target = { name, type: entry.type, settings: entry.settings, cells: selector, image, timeoutMs: timeout };
  return { node, target, cells };
}

function requireVersion(node: ConfigNode, reason: string, cells: Cell[], checks: Check[]): void {
  const naming = checks.filter(
    ({ type, settings, advisory }) => !advisory && checkDrivers[type]?.readsVersion?.(settings),
  );
  const unseen = cells.filter((cell) => !naming.some((check) => selects(check.cells, cell)));
  if (unseen.length === 0) return;
  const fix = 'or give a check that is not advisory a `version`, as in { json: version }';
  node.refuse(`nothing would show the build serving on ${idsOf(unseen)}, since ${reason}, ${fix}`);
}

/** Refuses two cells with the same destination, because a deploy to one would change the other ahead of its wave. */
function requireOwnLocation(node: ConfigNode, keys: string[], cells: Cell[]): void {
  const settings = keys.map((key) => node.at(key).value);
  const twins = twinsUnder(settings, cells);
  if (!twins) return;
  const fix = `put a template such as \${{ cell.id }} in one of ${keys.map((key) => `\`${key}\``).join(', ')}`;
  node.refuse(`is the same for ${idsOf(twins)}, so a deploy to one would change both; ${fix}`);
}

function requireOwnWorkload(node: ConfigNode, cells: Cell[]): void {
  const twins = node.given && twinsUnder(node.value, cells);
  if (!twins) return;
  const fix = 'put a template such as ${{ cell.id }} in it';
  node.refuse(`is the same for ${idsOf(twins)}, so what one serves would be taken for the other; ${fix}`);
}

/** The first two cells that fill in these settings alike. */
function twinsUnder(settings: unknown, cells: Cell[]): [Cell, Cell] | undefined {
  const templates = expressionsIn(settings);
  const byLocation = new Map<string, Cell>();
  for (const cell of cells) {
    const filled = templates.map(({ names, fallback }) => {
      const values = names.filter((name) => name.startsWith('cell.')).map((name) => cellValue(cell, name));
      return values.find((value) => value !== undefined) ?? fallback;
    });
    const twin = byLocation.get(JSON.stringify(filled));
    if (twin) return [twin, cell];
    byLocation.set(JSON.stringify(filled), cell);
  }
  return undefined;
}

function checkImage(node: ConfigNode, image: string, cells: Cell[]): void {
  checkTemplates(node, { cells, barred: BARRED_IN_IMAGE });
  const tag = movableTagOf(image);
  if (tag) {
    node.warn(`"${tag}" is a movable tag, so every release would be refused; tag with \${{ artifact }}`);
  } else if (!expressionsIn(image).some(({ names }) => names.includes('artifact')) && partsUsedIn(image).length === 0) {
    node.warn('does not use ${{ artifact }}, so every rollout deploys the same image');
  }
}
