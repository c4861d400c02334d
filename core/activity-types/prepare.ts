import type { Releases } from '../plan/parts.js';
import type { Pipeline } from '../plan/types.js';
import type { Asks } from '../shared-checks/footprint.js';

// The snapshot that a rollout begins with, and how later activities refer to it.

export interface Prepared {
  snapshot: Snapshot;
  tuning: WorkerSettings;
  warnings: string[];
  /** False when a monitoring service could not be asked whether its alarms exist. */
  reviewed: boolean;
  /** Names the workers, when they do not all have this version of the pipeline. */
  disagreement?: string;
  /** For a release that is not a hotfix: what the first cells of each wave run. */
  builds?: Record<string, string>;
}

export interface Snapshot {
  id: string;
  /** With its waves narrowed to the cells that this rollout is for. */
  pipeline: Pipeline;
  /** What its checks ask, for other pipelines to compare with theirs. Absent if an older worker took the snapshot. */
  asks?: Asks;
  /** With `--access`: a worker's signature of the rest, the run that the worker took it for, and the worker's queue. */
  signature?: { run: string; taskQueue: string; mac: string };
}

/** The worker's settings that a workflow goes by. They come through the history, so that a replay sees the same. */
export interface WorkerSettings {
  heartbeatMs: number;
  /** Continue as new after this many events, even if the server does not yet suggest it. */
  historyLimit?: number;
  /** Whether the search attributes are registered. */
  searchable: boolean;
  /** That is asked again before each use. */
  rechecksSearchable?: true;
  /** A workflow's page in the UI is under this address. */
  workflowsUrl?: string;
}

/** The releases that the rollout has learned of since its snapshot was taken. */
export interface LaterReleases {
  releases?: Releases;
}

/** The rollout that asks for a change. */
export interface Requester extends LaterReleases {
  snapshot: string;
  /** The run that the history was first written for. Any other is the work of a Reset. */
  run: string;
}
