import type { Build } from '../plan/build.js';
import type { Releases } from '../plan/parts.js';

// What a rollout and its pipeline tell each other while several rollouts are in flight. Each message is the whole
// picture, so a lost or repeated one does no harm. A rollout that has the pipeline to itself exchanges neither.

export interface RolloutRef {
  id: string;
  artifact: string;
}

/** A rollout's report of how far it has come. Every list holds cell ids. */
export interface Position {
  /** Grows with each report. */
  at: number;
  wave: number;
  waveName?: string;
  /** All of the rollout's cells, then those of the wave in progress, then those of the waves that are done. */
  cells: string[];
  next: string[];
  baked: string[];
  /** The cells where it has work left, and the wave that it holds while it is paused or halted. */
  keeps: string[];
  /** The cells that it is deploying to, baking or restoring. */
  changing: string[];
  /** It is between two waves, and nobody has paused it or approved its next wave. */
  atGate?: boolean;
  stopping?: boolean;
  /** Its build is leaving the cells, so no cell may return to that build. */
  withdrawn?: boolean;
  faulty?: boolean;
  /** It has failed, or undoes a release, in or after the wave that `afterRollback` names. */
  failedLate?: boolean;
  /** The latest failure that this release fixes, according to the person who approved it. */
  approved?: number;
  /** The cells that it asks the rollouts ahead to hand over. */
  claims: Record<string, 'wanted' | 'touched'>;
  /** The cells that it has agreed to leave alone. */
  yielded: Record<string, Yielded>;
  /** The cells that it has touched. Only a rollout that stands by sends this, so it also confirms the standby. */
  touched?: string[];
}

/** With no `previous`, the rollout never touched the cell. Without `updated`, its deploy there did not finish. */
export interface Yielded {
  previous?: Build | null;
  updated?: boolean;
}

/** What a rollout may and must do. */
export interface Instructions {
  /** The wave that `wait`, `record` and `served` are about. */
  wave?: number;
  wait?: string;
  record: Record<string, string | null>;
  served: Record<string, Build[]>;
  /** The builds that were most recently found bad. */
  bad: string[];
  /** The releases that this message names, and those in flight. Absent if no release has had parts. */
  releases?: Releases;
  /** Another rollout is ahead, so each cell must be claimed before it is touched. */
  follows: boolean;
  granted: string[];
  /** By cell: the rollout that wants it, and the rollout that has taken it. Any other cell is this rollout's own. */
  asked: Record<string, RolloutRef & { hotfix?: boolean }>;
  given: Record<string, RolloutRef & { touched?: boolean }>;
  /** For each cell that this rollout took from another: the build that a rollback restores. */
  returns: Record<string, Build | null>;
  /** The cells that other rollouts are changing. */
  changing: string[];
  /** Why this rollout may start nothing. */
  standBy?: string;
  /** The release that supersedes this one, provided that this one is still at the same gate. */
  successor?: RolloutRef;
  approval?: { failure: number; reason: string };
  stop?: { ending: 'superseded' | 'aborted'; reason: string; restore: boolean; successor?: RolloutRef };
}

export function refOf({ id, artifact }: RolloutRef): RolloutRef {
  return { id, artifact };
}

export function labelOf({ id, artifact }: RolloutRef): string {
  return artifact === '' ? id : `${id} (${artifact})`;
}
