import type { RolloutKind, Wave } from '../plan/types.js';
import type { FreezesAndPins } from '../protocol/freezes.js';
import type { RolloutRequest } from '../protocol/rollout.js';
import { coverOf, type Located } from './cover.js';
import { describeFreeze, describePin, freezeName, pinName, unfreezeCommand, unpinCommand } from './words.js';

// What has come to restrict a cell's deploy since its rollout took a snapshot: freezes, pins and edits to the file.

/** The parts of a rollout's request that decide what restricts it. */
export interface Intent {
  kind?: RolloutKind;
  hotfix?: boolean;
  force?: boolean;
  /** The request named its cells. */
  isChosen?: boolean;
}

export type Restriction =
  | { is: 'none'; bypassed: string[] }
  /**
   * The rollout skips the cell. If it has already changed the cell, it waits, and `undo` tells the user how to end the
   * wait.
   */
  | { is: 'pinned' | 'removed'; reason: string; undo: string }
  /** The cell waits. */
  | { is: 'frozen' | 'new-window'; reason: string; blackouts?: string[] }
  | { is: 'new-approval'; approval: NonNullable<Wave['approval']> };

export function intentOf({ kind, hotfix, force, cells }: RolloutRequest): Intent {
  return { kind, hotfix, force, isChosen: cells && true };
}

/** A hotfix bypasses every freeze, and no pin. Only a forced release that names a pinned cell changes it. */
export function heldBy(
  held: FreezesAndPins,
  pipeline: string,
  cell: Located,
  { kind = 'release', hotfix, force, isChosen }: Intent,
  now: number,
): Restriction {
  const { freezes, pin } = coverOf(held, pipeline, cell, now);
  if (pin && !(kind === 'release' && force && isChosen))
    return { is: 'pinned', reason: describePin(pin), undo: `${unpinCommand(pin)} lifts that` };
  const [longest] = freezes;
  if (!longest || hotfix) return { is: 'none', bypassed: [...freezes.map(freezeName), ...(pin ? [pinName(pin)] : [])] };
  const lift =
    freezes.length > 1 ? '`bakewave freezes` lists the others' : `${unfreezeCommand(pipeline, longest)} lifts that`;
  return { is: 'frozen', reason: `${describeFreeze(pipeline, longest)}; ${lift}` };
}
