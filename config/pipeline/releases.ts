import type * as z from 'zod';
import { suggest } from '../../core/common/suggest.js';
import { firstCellsOf } from '../../core/plan/lanes.js';
import type { Cell, Check, Pipeline, WatchAfter, Wave } from '../../core/plan/types.js';
import type { ConfigNode } from '../problems/node.js';
import { quote } from '../problems/problem.js';
import { idsOf } from '../registry/fleet.js';
import { LIMITS } from '../schema/limits.js';
import type { pipelineKeys } from '../schema/pipeline.js';
import { fill } from '../templates/fill.js';
import { checkTemplates } from '../templates/rules.js';

const BARRED = {
  artifact: 'two releases would then take different locks',
  secrets: "a lock's name is shown in every status and kept in Temporal",
  env: 'two workers could then take different locks',
};

const FAULTS: [isFaulty: (name: string) => boolean, fault: string, fix: string][] = [
  [(name) => name === '', 'is empty', "set the value in the registry, or add a default with || 'value'"],
  [(name) => name.length > LIMITS.nameLength, `is over the limit of ${LIMITS.nameLength} characters`, 'shorten it'],
  [(name) => /\p{Cc}/u.test(name), 'holds a line break or another control character', 'remove it'],
];

type Keys = Partial<Pick<z.output<typeof pipelineKeys>, 'overlap' | 'afterRollback' | 'hotfix'>>;

/** Reads the keys that say how a pipeline's releases interact. */
export function readReleaseRules(root: ConfigNode, keys: Keys, waves: Wave[]): Pick<Pipeline, keyof Keys> {
  const overlap = keys.overlap === false ? undefined : keys.overlap;
  const { afterRollback = overlap === undefined ? 'continue' : 'approval', hotfix } = keys;
  const rules = { overlap, hotfix: hotfix === false ? undefined : hotfix };
  if (afterRollback === 'continue') return rules;

  if (afterRollback === 'approval') return { ...rules, afterRollback: { staging: firstCellsOf(waves) } };
  const line = indexOf(afterRollback.from, waves, root.at('afterRollback').at('from'));
  return { ...rules, afterRollback: { staging: waves.slice(0, line).flatMap(({ cells }) => cells) } };
}

export function readWatchAfter(
  node: ConfigNode,
  watchAfter: WatchAfter | undefined,
  checks: Check[],
): WatchAfter | undefined {
  if (!watchAfter || watchAfter.timeMs === 0) return undefined;
  if (checks.some(({ advisory }) => !advisory)) return watchAfter;
  node.warn('has no effect, because no check can fail a cell; add a check that is not advisory');
  return undefined;
}

/**
 * A wave that is split into several can also be named by its entry in the file. A wave with lanes can be named only
 * that way.
 */
function indexOf(name: string, waves: Wave[], node: ConfigNode): number {
  const names = waves.map((wave) => wave.lane?.entry ?? wave.name);
  const index = names.includes(name) ? names.indexOf(name) : names.indexOf(`${name}-1`);
  if (index < 0 && waves.length > 0)
    node.refuse(`no wave is named ${quote(name)}; ${suggest(name, [...new Set(names)], 'waves')}`);
  return index;
}

/** Expands each cell's lock name at load time, because a workflow needs the name and cannot expand templates. */
export function readLocks(
  node: ConfigNode,
  template: string | undefined,
  pipeline: string,
  cells: Cell[],
): Pipeline['locks'] {
  if (template === undefined) return undefined;
  const known = node.report.problems.length;
  checkTemplates(node, { cells, barred: BARRED });
  if (node.report.problems.length > known) return undefined;

  const nameOf = (cell: Cell): string => fill(template, { pipeline, artifact: '', cell }).trim().normalize();
  for (const [isFaulty, fault, fix] of FAULTS) {
    const faulty = cells.filter((cell) => isFaulty(nameOf(cell)));
    if (faulty.length > 0) node.refuse(`the lock's name for ${idsOf(faulty)} ${fault}; ${fix}`);
  }
  return Object.fromEntries(cells.map((cell) => [cell.id, nameOf(cell)]));
}
