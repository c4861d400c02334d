import type { NoticeSubject } from './notice.js';
import type { Afterwards } from './status.js';

// What a pipeline and the `afterwards` workflow of one of its releases tell each other. Times are in milliseconds.

export function afterwardsWorkflowId(ticket: string): string {
  return `afterwards:${ticket}`;
}

/** In the outcome of a release that is to be watched. */
export interface WatchOffer {
  until: number;
  /** The release reached production, as `afterRollback` defines it. */
  inProduction: boolean;
}

/** In the outcome of a rollout that leaves an incident open, because it could not restore these cells. */
export interface IncidentOffer {
  cells: string[];
  subject: NoticeSubject;
}

/** What the pipeline knows of a watched release. */
export interface Standing {
  /** The pipeline's name, which `rename` may have changed. */
  pipeline: string;
  /** Grows with each change. */
  revision: number;
  /** A `failed` release is `closed` once its build has left the cells that failed. */
  phase: 'open' | 'failed' | 'closed';
  status: Afterwards;
  /** The only cells that are still the release's. Absent if no cell has been ruled out. */
  only?: string[];
  /** The cells that other rollouts have changed since the release started. With `isBack`, the cell runs its build. */
  changes: Record<string, { at: number; isBack: boolean }>;
  /** When a rollout last ended with a sick cell. */
  sickAt?: number;
  /** The ids of the pipeline's rollouts in flight. */
  inFlight: string[];
}

/** What the pipeline knows of a watched release, together with the changes that only the rollouts in flight know. */
export interface Surroundings extends Standing {
  /** By cell: when a rollout in flight last changed it. */
  touched: Record<string, number>;
  /**
   * Given for a failure: when a later rollout may last have caused it from another cell. That happens when the check
   * asks the same question for both cells, as an alarm for the whole service does.
   */
  exposedAt?: number;
}

export type Finding =
  | { is: 'blind'; reason: string }
  /** A shared check is failing, and another pipeline's build is rolled back first. */
  | { is: 'waiting'; reason: string }
  /** What other pipelines did to the cell that failed. */
  | { is: 'other-changes'; reason: string }
  /** The checks can be read again, or a wait is over. */
  | { is: 'seeing' }
  /** `spared` says why a release that should be undone is left on the cells. */
  | { is: 'failed'; reason: string; cells: string[]; undo: boolean; spared?: string }
  /** The rollback that the failure called for was refused. */
  | { is: 'not-undone'; why: string }
  | { is: 'over'; state: 'healthy' | 'blind' | 'replaced'; reason: string };

/** The input of the pipeline's `afterwards` update. */
export interface FindingReport {
  ticket: string;
  /**
   * The revision of the `Standing` that the finding is based on. The finding is dropped if that is no longer the
   * latest.
   */
  revision: number;
  finding: Finding;
}

/** One of the releases in a pipeline's memo. An id can be reused, so `startedAt` is needed too. */
export interface WatchedRef {
  id: string;
  ticket: string;
  artifact: string;
  startedAt: string;
  status: Afterwards;
}
