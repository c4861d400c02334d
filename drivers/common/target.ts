import type { CellContext, Driver } from './driver.js';

/**
 * A target deploys a build to a cell. Its methods throw a `DriverError`. The caller retries if the error has `retry`,
 * and enforces the timeout. When the signal aborts, a method first stops its work, and only then rejects.
 */
export interface TargetDriver<Settings> extends Driver<Settings> {
  /** The target's keys for `bakewave init` to write, as commented YAML. Each cell there has an id and a region. */
  starter: string;
  /** What this target is given: always a container image, or a value in a manifest, such as an image or only its tag. */
  takes?: 'image' | 'image-or-tag';
  /**
   * For a target whose `current` the user supplies: whether these settings have one. If absent, `current` always works.
   */
  knowsCurrent?(settings: Settings): boolean;
  /**
   * Returns a message if, with these settings, the target knows only what a cell is configured to run. `serving` then
   * means nothing, and the pipeline needs a `version` check. The message gives the reason, and the other possible fix.
   */
  cannotSeeServing?(settings: Settings): string | undefined;
  /** The keys that together decide what the target changes. No two cells may have the same values for all of them. */
  locatedBy?: string[];
  /** The keys that tell two targets of one cell apart, if they are not `locatedBy`. */
  locatedInCellBy?: string[];
  /** The keys that name where the build is observed, if that is elsewhere. No two cells may share any of them. */
  shownBy?: string[];
  /**
   * Returns what the cell is configured to run, and whether that build serves. Returns null if the cell runs nothing
   * yet. A watch calls this for up to 50 cells at once, so a driver should batch calls where its platform allows.
   */
  current(settings: Settings, context: CellContext): Promise<Installed | null>;
  /**
   * Resolves only when this build is fully serving. It is safe to repeat, also over an earlier change that is
   * unfinished, failed or cancelled, and it restarts nothing that already serves the build. It ends any split
   * that `current` reports, whichever build it is given, so it is also the last traffic step.
   */
  deploy(settings: Settings, change: Change, context: CellContext): Promise<void>;
  /**
   * Gives a new build a share of the traffic beside the build that the cell runs, and holds it there. Resolves only when
   * the platform confirms that share on a serving build. A share of 0 sends all traffic to the old build, and then
   * removes the new one; it does nothing if there is no split. It is safe to repeat, like `deploy`.
   */
  shift?(settings: Settings, shift: Shift, context: CellContext): Promise<void>;
  /** What the settings alone tell about `shift`. They may still hold templates. If absent, a share is exact. */
  shares?(settings: Settings): Shares;
  /**
   * Finds, without changing anything, what would break a deploy or its rollback. `bakewave check` calls this, and so
   * does a rollout before it touches the cell. A missing permission is only a warning, unless a deploy needs it too.
   */
  preflight?(settings: Settings, plan: Plan, context: CellContext): Promise<TargetFinding[]>;
}

export interface Plan {
  /** What a deploy would give the platform. Absent for `bakewave check`, which has no build. */
  value?: string;
  timeoutMs: number;
  /** The traffic steps that come before the deploy, in rising order. Each `traffic` is above 0 and below 1. */
  steps?: { traffic: number; bakeMs: number }[];
}

/** `why` is a clause for the user. For `unsupported`, it includes the fix. */
export type Shares = { are: 'exact' } | { are: 'approximate' | 'unsupported'; why: string };

export interface TargetFinding {
  /** A `problem` keeps the cell from being touched. */
  kind: 'problem' | 'warning';
  /** What is wrong, and how to fix it. The caller names the cell. */
  message: string;
}

export interface Installed {
  /** In the platform's terms: an image, a parameter's value, a version. */
  value: string;
  /** What a rollback needs to restore exactly this state, if `value` is not enough, such as a task definition's ARN. */
  exact?: string;
  /** If `value` is an image with a movable tag: the digest that the cell has pulled for it. A rollback returns to that. */
  digest?: string;
  /** The platform's own name for the build in this cell, such as a Lambda version or a pod template's hash. */
  id?: string;
  /** The cell is set to no build, and runs its platform's default. `value` stands for that, and a `version` check may name it. */
  isDefault?: true;
  /** False while only part of the cell runs the build, or a change is under way. */
  serving: boolean;
  /** Why the build is not serving, in the platform's own words if it gives any. */
  detail?: string;
  /** Why the platform may still undo a build that serves, such as a bake of its own. A rollout waits for that to end. */
  provisional?: string;
  /** The other build that takes the traffic while `value` does not serve. A rollback returns to this one. */
  served?: Pick<Installed, 'value' | 'exact' | 'digest'>;
  /**
   * The new build that `shift` has put beside this one. The other fields then describe the old build, which is what a
   * rollback returns to, and `serving` is false. A target whose `current` the user supplies never reports a split.
   */
  split?: Split;
}

export interface Split extends Pick<Installed, 'value' | 'id' | 'detail'> {
  /** The share that the new build really has, from 0 to 1. A share of pods or machines differs from what was asked for. */
  traffic: number;
  /** Whether the new build is healthy, and has all of the share that the platform was last given. */
  serving: boolean;
}

/** `artifact` and `value` are those of the new build, also when `traffic` is 0. Each share has a key of its own. */
export interface Shift extends Omit<Change, 'action' | 'exact' | 'asRecorded'> {
  /** From 0 up to, but not including, 1. */
  traffic: number;
}

export interface Change {
  action: 'deploy' | 'rollback';
  artifact: string;
  /** What to give the platform: the artifact, what `image:` made of it, or on a rollback the recorded value. */
  value: string;
  /** On a rollback, what `current` gave before the cell was touched. */
  exact?: string;
  /**
   * A person has asked for exactly the recorded state, with `rollback --to`. Any other rollback keeps what others have
   * changed beside the build.
   */
  asRecorded?: true;
  /** The same each time this change is repeated. Up to 64 letters, digits and hyphens. */
  idempotencyKey: string;
  /** Whether a name that `current` returned means this build, under the pipeline's `sameBuild`. */
  isIt?: (value: string) => boolean;
  /**
   * For work that cannot be stopped, and so could land after a rollback. Wait for the work until `at`, and then call
   * `mayLand` to say whether it could still land.
   */
  lastMoment?: { at: number; mayLand: (may: boolean) => void };
}

/** What a user's own command or service is asked to do. */
export type Order = Change | (Shift & { action: 'shift' });
