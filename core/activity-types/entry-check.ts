import type { Allowances } from '../freezes/edits.js';
import type { EntryChange, Hold } from '../freezes/entry.js';
import type { Intent } from '../freezes/restrictions.js';
import type { Build } from '../plan/build.js';
import type { Freeze } from '../protocol/freezes.js';
import type { LaterReleases } from './prepare.js';

// The input and the result of the check that clears cells for a deploy.

/** A larger wave starts in several steps, so that it can slow down when the worker falls behind. */
export const MOST_CELLS_PER_ENTRY_CHECK = 50;

export interface EntryCheck extends LaterReleases {
  snapshot: string;
  wave: number;
  artifact: string;
  /** Candidates, in order, with what the record says each runs. A `touched` one is only held by its window. */
  cells: { id: string; recorded?: string | null; served?: string[]; touched?: boolean }[];
  /** How many of them can start now. With 0, the check reads no cell, and only finds those to skip. */
  room: number;
  ignoreEntry: boolean;
  ignoreWindows?: boolean;
  /** It does not wait for the worker to have room. */
  urgent?: boolean;
  /** Whether to make sure, first, that every alarm exists. */
  review: boolean;
  intent?: Intent & Allowances;
  /** The pipeline's own freezes of some cells. The worker reads those of the namespace by itself. */
  freezes?: Freeze[];
  /**
   * While the blocker is of this kind, and its hold equals `same`, the activity keeps checking for `ms` before it
   * answers.
   */
  patience?: { kind: Blocker['kind']; ms: number; same?: Hold };
}

export type EntryResult =
  | { at: number; entries: ClearedCell[]; warnings?: string[] }
  | { hold: Blocker; waitedMs: number }
  | { change: EntryChange };

export interface Blocker extends Pick<Hold, 'held' | 'blackouts'> {
  /** `unfit` does not pass by waiting: the pipeline or the platform has to be changed. */
  kind: 'window' | 'unhealthy' | 'blind' | 'unfit' | Hold['kind'];
  reason: string;
  /** The cell that is unhealthy, or cannot be read. */
  cell?: string;
  /** For a window: when the first one opens. */
  until?: number;
}

export interface ClearedCell {
  id: string;
  /** The build that serves now. */
  previous: Build | null;
  /** What the cell says that it is set to run. */
  ran?: string;
  /** `previous` is only what a reply called the build. */
  hearsay?: true;
  /** `previous` is failing a check, or is not serving. */
  unwell?: true;
  /** By check: how many subjects it found. */
  covers?: Record<string, number>;
  /** The cell itself says that it already serves the artifact. */
  already?: boolean;
  /** The cell's target says that it runs nothing yet. */
  empty?: true;
  /** Why the target that takes traffic steps has no old side, although the cell runs another release. */
  unsplittable?: string;
  excused?: Record<string, string[]>;
  /** The freezes and the pin that its deploy bypasses. */
  bypassed?: string[];
}
