import { groupBy, own } from '../../core/common/objects.js';
import type { Cell } from '../../core/plan/types.js';
import type { ConfigNode } from '../problems/node.js';
import { quote } from '../problems/problem.js';
import { idsOf } from '../registry/fleet.js';
import { identifier } from '../schema/fields.js';
import { LIMITS } from '../schema/limits.js';

/** The cells of each lane, in the registry's order. `key` is `region` or `labels.NAME`. */
export function readLanes(node: ConfigNode, key: string, cells: Cell[]): Map<string, Cell[]> {
  const label = key.replace(/^labels\./, '');
  const valueOf = (cell: Cell): string => (key === 'region' ? cell.region : own(cell.labels, label)) ?? '';
  const lanes = groupBy(cells, (cell) => valueOf(cell).normalize());
  for (const [name, members] of lanes) {
    const problem = identifier.safeParse(name).error?.issues[0]?.message;
    if (name === '') {
      const what = key === 'region' ? 'a `region`' : `the label ${quote(label)}`;
      node.refuse(`needs ${what} on ${idsOf(members)}; add it in the registry, or put each such cell in another wave`);
    } else if (problem !== undefined)
      node.refuse(`the lane of ${idsOf(members)} is named by its \`${key}\`, but ${problem}`);
  }
  if (lanes.size > LIMITS.lanes)
    node.refuse(`makes ${lanes.size} lanes, which is over the limit of ${LIMITS.lanes}; use a label with fewer values`);
  return lanes;
}
