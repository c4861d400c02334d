import type { Build } from '../plan/build.js';
import type { LaterReleases } from './prepare.js';

// The input and the result of the check that reads cells once more before a rollout ends.

export interface FinalCheck extends LaterReleases {
  snapshot: string;
  /**
   * With no `build`, only the cell's health is read. One that was `restored` is given time to come up. With
   * `mustBeWell`, a check that it fails is a `doubt` too. Until `drains.until`, the build that it `ran` may still answer.
   */
  cells: {
    id: string;
    build?: Build;
    restored?: boolean;
    mustBeWell?: true;
    drains?: { until: number; ran?: string };
  }[];
}

export interface FinalCheckResult {
  /** Only those that are not as they should be. */
  cells: CellFinding[];
  /** How the pipeline's cells differ from those of the snapshot. */
  fleetChange?: string;
  /** The cells that `fleetChange` is about. */
  joinedOrLeft?: string[];
}

export interface CellFinding {
  id: string;
  /** Another build than it should run; null for none. With `mixed`, only part of it does. */
  runs?: string | null;
  mixed?: true;
  /** Why it is not known to serve the build. With `unnamed`, nothing at all has confirmed it. */
  doubt?: string;
  unnamed?: true;
  /** Why its platform may still undo the build. */
  provisional?: string;
  /** A check that it fails. With `down`, that check asks the cell itself. */
  sick?: string;
  down?: true;
}
