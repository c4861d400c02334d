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
  { name, waves }: Pick<Pipeline, 'name' | 'waves'>,
  artifact: string,
  { reached, onlyOn, instead }: ReturnLimits,
): ReturnPlan {
  const guarded = waves.findIndex((wave) => approvalsOf(wave).length > 0);
  const [allowed, hasHad] = [onlyOn && new Set(onlyOn), reached && new Set(reached)];
  const earlier = new Map<string, Build | null>();
  const unapproved: string[] = [];
  const behind: string[] = [];
  for (const [index, { cells }] of waves.entries()) {
    for (const id of cells) {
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
  return { leftAlone: new Set([...unapproved, ...behind]), earlier, notes };
}
