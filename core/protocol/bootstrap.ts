import type { Attribution } from './rollout.js';
import type { Ending } from './status.js';

/**
 * Starts the `bootstrap` workflow, which runs one child rollout for each pipeline. It returns a `BootstrapStatus`, or
 * fails with it as the one detail when a rollout did not succeed. The `status` query gives it meanwhile.
 */
export interface BootstrapRequest extends Attribution {
  cell: string;
  /** Chooses between two task queues that serve one of the cell's pipelines. */
  taskQueue?: string;
}

export interface BootstrapStatus {
  id: string;
  cell: string;
  /** Present if a sign-in vouches for whoever started it. */
  verified?: true;
  /** The final state is `succeeded`, or the state of the first rollout that did not succeed. */
  state: 'running' | Ending;
  /** In dependency order. */
  pipelines: {
    pipeline: string;
    taskQueue?: string;
    state: 'pending' | 'running' | 'skipped' | Ending;
    reason: string;
    rollout?: string;
    artifact?: string;
  }[];
}
