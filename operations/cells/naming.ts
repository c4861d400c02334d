import type { Build } from '../../core/plan/build.js';
import type { Installed } from '../../drivers/common/target.js';
import type { CellTarget } from './cell-target.js';

// A platform reports only its own target's value, and releases can share values. So what a cell runs is named by trying
// the releases that it may run against every target, the likeliest first.

/** One target's reply. `installed` is null if the target runs nothing. */
export interface Reply {
  target: CellTarget;
  installed: Installed | null;
}

/** The names under which every target runs its build. The `likely` ones come first. */
export function namesFor(replies: Reply[], likely: string[]): string[] {
  const found = replies.map(({ target, installed }) => installed && target.buildOf(installed).artifact);
  const names = new Set([
    ...likely,
    ...(replies[0]?.target.releaseNames ?? []),
    ...found.flatMap((name) => name ?? []),
  ]);
  return [...names].filter((artifact) =>
    replies.every((reply, index) => found[index] === artifact || runs(reply, { artifact })),
  );
}

/** What the cell runs: one name if the targets agree, such as `r41`, or else `api=r42, jobs=r41`. Null for nothing. */
export function nameFor(replies: Reply[], likely: string[]): string | null {
  if (replies.every(({ installed }) => !installed)) return null;
  const [name] = namesFor(replies, likely);
  const each = (reply: Reply): string => `${reply.target.name ?? ''}=${namesFor([reply], likely)[0] ?? 'nothing'}`;
  return name ?? replies.map(each).join(', ');
}

/** Whether the target runs what the cell's build gives it. */
export function runs({ target, installed }: Reply, build: Build): boolean {
  const own = target.buildFor(build);
  if (!installed) return target.ranNothingIn(build);
  return own !== null && target.holds(installed, own);
}
