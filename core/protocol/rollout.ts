import type { RolloutKind, RolloutState } from './status.js';

// How a rollout is started and listed. Temporal histories store these values, so old shapes must stay readable.

export const SEARCH_ATTRIBUTES = {
  pipeline: 'BakewavePipeline',
  artifact: 'BakewaveArtifact',
  state: 'BakewaveState',
} as const;

/**
 * The input of the `rollout` workflow. A rollout that succeeds returns its `RolloutStatus`. Any other rollout fails, so
 * that the Temporal UI does not show it as green. The failure's type is the state, and its only detail is the status.
 *
 * The workflow's queries are `status`, `evidence` and `admitted`, which is true once the rollout has been accepted.
 */
export interface RolloutRequest extends Attribution {
  pipeline: string;
  /** Only a release names an artifact. The other kinds take theirs from the pipeline's record. */
  artifact?: string;
  /** For a release of several builds: each build, by the name that `${{ parts.NAME }}` uses. `artifact` names the release. */
  parts?: Record<string, string>;
  kind?: RolloutKind;
  /** A build number. A release with a lower number never overtakes a higher one. */
  sequence?: number;
  /** Deploy an artifact that was rolled back, or go back past a build that cannot be undone. */
  force?: boolean;
  /** Deploy even to cells that are already unhealthy. */
  ignoreEntry?: boolean;
  /** Deploy only to the cells with these ids. */
  cells?: string[];
  commit?: string;
  /** Go ahead of every other release, using the pipeline's `hotfix` settings. Needs a `reason`. */
  hotfix?: boolean;
  /** `halt` is for a build that cannot be undone. */
  onFailure?: 'rollback' | 'halt';
  /** For a rollback: the good release that every cell returns to. Needs a `reason`. */
  to?: string;
  /** For a rollback: the release to undo. The rollback is refused unless this is the last release still on the cells. */
  undo?: string;
  /** Only bakewave sets this, on the rollback that `watchAfter` starts. It names the release that failed. */
  lateFailure?: string;
  /** Refuse the request unless the pipeline's rollouts are still the ones given here. */
  expect?: ExpectedQueue;
}

/** The id of the pipeline's last rollout, and the ids of its running and queued rollouts. */
export interface ExpectedQueue {
  last: string | null;
  inLine: string[];
}

/** Every rollout's memo, which the server can show with no worker. */
export interface RolloutMemo {
  kind: RolloutKind;
  pipeline: string;
  artifact: string;
  state: RolloutState;
  reason: string;
}

/** The identity of the Temporal client that sent a request, and the reason that it gave. */
export interface Attribution {
  by?: string;
  reason?: string;
}
