import { own } from '../common/objects.js';
import { listOf, shellWord } from '../common/text.js';
import type { Build } from './build.js';
import { approvalsOf } from './steps.js';
import type { Pipeline } from './types.js';

// What a `rollback --to` does with the cells that may not be given its build. The dry run and the rollout both ask.

/** What the pipeline's record says about that. */
export interface ReturnLimits {
  /** The cells that have had the build or a later one. Absent for a rollback that 0.1.0 or 0.2.0 started. */
  reached?: string[];
  /** Those of them that run an older build now, and those that never ran the build itself. */
  older?: string[];
  neverRan?: string[];
  /** For a build that lacks an approval: the cells that have run it. Others must not bypass the approval. */
  onlyOn?: string[];
  /** For each of those others that runs a later build: what it ran at the time of this one, if that is known. */
  instead?: Record<string, Build | null>;
}

interface ReturnPlan {
  leftAlone: Set<string>;
  /** The cells that return to an earlier build. */
  earlier: Map<string, Build | null>;
  /** Names both kinds of cell, and says why. */
  notes: string[];
}

export function planReturn(
  { name, waves, pinned = [] }: Pick<Pipeline, 'name' | 'waves' | 'pinned'>,
  artifact: string,
  limits: ReturnLimits,
  runs: Record<string, string | null> = {},
): ReturnPlan {
  const { reached, onlyOn, instead } = limits;
  const kept = keptByPins(pinned, limits, runs);
  const guarded = waves.findIndex((wave) => approvalsOf(wave).length > 0);
  const [allowed, hasHad] = [onlyOn && new Set(onlyOn), reached && new Set(reached)];
  const earlier = new Map<string, Build | null>();
  const unapproved: string[] = [];
  const behind: string[] = [];
  for (const [index, { cells }] of waves.entries()) {
    for (const id of cells.filter((each) => !kept.includes(each))) {
      const lacksApproval = guarded >= 0 && index >= guarded && allowed?.has(id) === false;
      const build = own(instead, id);
      if (lacksApproval && build !== undefined) earlier.set(id, build);
      else if (lacksApproval) unapproved.push(id);
      else if (hasHad?.has(id) === false) behind.push(id);
    }
  }

  const why = `because ${artifact} never had the approval that guards them`;
  const notes: string[] = [];
  if (earlier.size > 0) notes.push(`sent back to what they ran at that time, ${why}: ${listOf([...earlier.keys()])}`);
  if (unapproved.length > 0) notes.push(`left alone, ${why}: ${listOf(unapproved)}`);
  if (behind.length > 0) {
    const catchUp = `\`bakewave catch-up ${shellWord(name)}\` moves them forward`;
    notes.push(`left alone, because they never had ${artifact} or a later build: ${listOf(behind)}; ${catchUp}`);
  }
  if (kept.length > 0)
    notes.push(`left alone, because they are pinned and ${artifact} is no step back for them: ${listOf(kept)}`);
  return { leftAlone: new Set([...unapproved, ...behind, ...kept]), earlier, notes };
}

/**
 * A pin never keeps a cell on a build that is being rolled back. It does keep a cell that would move forward: one on an
 * older build, or on a patch that only pinned cells run.
 */
function keptByPins(
  pinned: string[],
  { reached = [], older = [], neverRan = [] }: ReturnLimits,
  runs: Record<string, string | null>,
): string[] {
  const elsewhere = new Set(Object.entries(runs).flatMap(([id, build]) => (pinned.includes(id) ? [] : [build])));
  const isPatch = (build: string | null | undefined): boolean => typeof build === 'string' && !elsewhere.has(build);
  return pinned.filter(
    (id) => !reached.includes(id) || older.includes(id) || (neverRan.includes(id) && isPatch(own(runs, id))),
  );
}
