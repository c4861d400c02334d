import type { Cell, Wave } from '../plan/types.js';
import type { Restriction } from './restrictions.js';

// What the restrictions on a wave's cells mean for the cells that the rollout wants to deploy next.

interface Candidate {
  id: string;
  touched?: boolean;
}

/** A wait that the entry check polls, because nothing tells the rollout when it is over. */
export interface Hold {
  kind: 'freeze' | 'file' | 'new-window';
  reason: string;
  /** The wave's cells that must wait while its other cells deploy. Absent if every cell must wait. */
  held?: string[];
  /** The blackouts that an edit has added, and that hold the cell. */
  blackouts?: string[];
}

export type EntryChange =
  | { is: 'skip'; cells: { id: string; cause: 'pinned' | 'removed'; reason: string }[] }
  | { is: 'approval'; approval: NonNullable<Wave['approval']> };

export type Screened<Each> = { free: (Each & { bypassed?: string[] })[] } | { change: EntryChange } | { hold: Hold };

export function isHold(blocker: { kind: string }): blocker is Hold {
  return blocker.kind === 'freeze' || blocker.kind === 'file' || blocker.kind === 'new-window';
}

/**
 * A restricted cell that the rollout has already touched waits instead of being skipped, so that a rollback still
 * restores it.
 */
export function screen<Each extends Candidate>(
  candidates: Each[],
  wave: Pick<Wave, 'cells'>,
  restrictionOn: (id: Cell['id']) => Restriction,
): Screened<Each> {
  const found = candidates.map((cell) => ({ cell, restriction: restrictionOn(cell.id) }));
  const cells = found.flatMap(({ cell: { id, touched }, restriction }) =>
    'undo' in restriction && !touched ? { id, cause: restriction.is, reason: restriction.reason } : [],
  );
  if (cells.length > 0) return { change: { is: 'skip', cells } };

  const free: (Each & { bypassed?: string[] })[] = [];
  let hold: Hold | undefined;
  for (const { cell, restriction } of found) {
    if (restriction.is === 'new-approval') return { change: { is: 'approval', approval: restriction.approval } };
    if (restriction.is === 'none')
      free.push({ ...cell, bypassed: restriction.bypassed.length > 0 ? restriction.bypassed : undefined });
    else hold ??= holdFor(restriction);
  }
  if (!hold || free.length > 0) return { free };
  const held = wave.cells.filter((id) => 'reason' in restrictionOn(id));
  return { hold: { ...hold, held: held.length < wave.cells.length ? held : undefined } };
}

function holdFor(restriction: Extract<Restriction, { reason: string }>): Hold {
  const { is, reason } = restriction;
  if (!('undo' in restriction))
    return { kind: is === 'frozen' ? 'freeze' : 'new-window', reason, blackouts: restriction.blackouts };
  const why = `the rollout has already changed the cell, and so cannot skip it; ${restriction.undo}`;
  return { kind: is === 'pinned' ? 'freeze' : 'file', reason: `${reason}; ${why}` };
}
