import type { Intent } from '../freezes/restrictions.js';
import type { Build } from '../plan/build.js';
import type { Script } from '../protocol/status.js';
import type { CellFinding } from './final-check.js';
import type { Requester } from './prepare.js';

// The inputs and the results of deploys, rollbacks and hooks.

export interface CellChange extends Requester {
  cell: string;
  action: 'deploy' | 'rollback';
  build: Build;
  /**
   * Give the build only this share of the traffic, beside the old build. A rollback has 0, and then `build` is still the
   * new one.
   */
  traffic?: number;
  /** The cell already serves both builds, so only traffic moves, and no hook runs. */
  isSplit?: true;
  /** The cell rests at a confirmed share, so no earlier try has left it half changed. */
  isIncrease?: true;
  /** Counts the times that the rollout chose to do this. A repeat after a crash is not one. */
  try: number;
  /** When its entry checks were read. Absent when they no longer matter. */
  clearedAt?: number;
  /** Present if a freeze or a pin can still keep the change from starting. */
  intent?: Intent;
  /** Change nothing, and only make sure that it serves the build. */
  already?: boolean;
  /** Restore the recorded state exactly, even over settings that others have changed since. */
  asRecorded?: true;
  /** Change nothing: wait for the checks to confirm the rollback that was made at this time, and then run `afterCell`. */
  confirmSince?: number;
  /** For a rollback: the targets that the failed deploy did not change. */
  untouched?: string[];
  /** What the cell ran before this deploy. */
  over?: string;
  /** A failure may halt the rollout, so there is time to ask what the cell runs then. A rollback does not wait for that. */
  mayHalt?: true;
  /** Has the cell asked first, in case someone else has changed it. */
  guard?: {
    /** The builds that it may be running. */
    expected: string[];
    /** What its named targets ran when it was touched. */
    targets?: Build['targets'];
    /** The rollout undoes an earlier release, whose list of targets may have been shorter. */
    isUndo?: true;
    /** What it was last found to run instead, for when it cannot be asked. */
    found?: string | null;
    /** Whether to go on over any other build. */
    overwrite: boolean;
  };
}

export type ChangeResult =
  | {
      is: 'done';
      /** A build that nobody expected there. */
      replaced?: string;
      /** Its target failed to say what was there. */
      unasked?: true;
      /** A `version` check gave the artifact. */
      named?: true;
      /** The rollback is made, but only a `version` check can show that it serves. `afterCell` has not run. */
      unconfirmed?: true;
      /** The cell was healthy as its rollback began. */
      wasWell?: boolean;
      /** The cell still ran the build to restore as its rollback began. */
      wasOnBuild?: true;
      /** What each target runs that joined the list after the undone release, and was therefore left alone. */
      joined?: Build['targets'];
      /** The platform's own name for the build. */
      buildId?: string;
      /** After a shift: the share that the platform has confirmed, and its name for the old build. */
      split?: { traffic: number; oldId?: string };
    }
  /** The entry checks no longer hold, so the cell was left alone. With `wasTouched`, the rollout had changed it before. */
  | { is: 'stale'; wasTouched?: true }
  /**
   * The cell runs someone else's build, and was left alone. With `kept`, only those targets were left alone. The others
   * were restored, unless `error` says why `target` was not.
   */
  | { is: 'changed'; runs: string; kept?: string[]; error?: string; target?: string }
  | {
      is: 'failed';
      error: string;
      /** The name of the target that failed, and those of the targets that no attempt has changed. */
      target?: string;
      untouched?: string[];
      /** The platform may still be at work on it. */
      unfinished?: true;
      renamed?: OtherName;
      /** What the checks said of a rollback that they did not confirm. `error` then continues the sentence about it. */
      finding?: CellFinding;
      /** The error in one line, with the last line of a command's output. */
      cause?: string;
      /** The platform refused the deploy, and no attempt has changed the cell. */
      unchanged?: true;
      /** What its target said that the cell runs afterwards. */
      runs?: string | null;
    };

/** After a deploy, the cell gave a new name that is not the artifact. It may be only another spelling of it. */
export interface OtherName {
  by: 'target' | 'check';
  isSpelling: boolean;
}

export interface HookCall extends Requester {
  hook: 'beforeRollout' | 'bootstrap' | 'before' | 'verify';
  wave: number;
  /** For `before`: which of the pipeline's `before` hooks, counting from 0. */
  nth?: number;
  artifact: string;
  try: number;
}

export interface RanScripts {
  /** The scripts that its commands name, as they stood when it began. */
  scripts?: Script[];
}
