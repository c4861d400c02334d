import type { ApprovalStatus } from '../access/approval.js';
import type { CheckSummary } from '../checks/summary.js';
import type { RolloutKind } from '../plan/types.js';
import type { Progress } from '../watch/state.js';

export type { CheckSummary, RolloutKind };

/** The final states of a rollout. */
export const ENDINGS = ['succeeded', 'rolled-back', 'rollback-failed', 'aborted', 'superseded'] as const;

export const COMMANDS = ['approve', 'pause', 'resume', 'skip-bake', 'abort', 'skip-cell', 'override'] as const;
export type Ending = (typeof ENDINGS)[number];
export type RolloutState =
  Ending | 'queued' | 'running' | 'awaiting-approval' | 'paused' | 'blocked' | 'halted' | 'rolling-back';

export type WaveState =
  | 'pending'
  | 'awaiting-approval'
  | 'deploying'
  | 'verifying'
  | 'baking'
  | 'done'
  | 'failed'
  | 'rolled-back'
  | 'stopped'
  | 'skipped';

export type CellState =
  'pending' | 'deploying' | 'updated' | 'failed' | 'rolling-back' | 'rolled-back' | 'rollback-failed' | 'skipped';

export type Command = (typeof COMMANDS)[number];

/** All that is known of a rollout. This is what `--json` prints. Times are ISO 8601. */
export interface RolloutStatus {
  id: string;
  kind: RolloutKind;
  pipeline: string;
  artifact: string;
  /** The builds that the release is made of, by part. */
  parts?: Record<string, string>;
  /** The names of the pipeline's targets, in the order in which a cell deploys them. */
  targets?: string[];
  state: RolloutState;
  /** One sentence that explains the state. */
  reason: string;
  /** The operator commands that the rollout would accept, the most likely first. */
  actions: Command[];
  /** The window or the cell that blocks the rollout, if one of those is why it is `blocked`. */
  blockedBy?: BlockedBy;
  /** The wave in progress, or the wave at which the rollout stopped. With lanes, one of the waves in progress. */
  wave?: string;
  sequence?: number;
  /** The commit that the artifact was built from, and that commit's web page, if they are known. */
  commit?: string;
  commitUrl?: string;
  hotfix?: boolean;
  /** The id of the rollout that superseded this one. */
  supersededBy?: string;
  /** The id of the rollout that undid this one after it succeeded. `state` is then `rolled-back`. */
  undoneBy?: string;
  /** For a release that succeeded under `watchAfter`: what the watch after its last wave has found. */
  afterwards?: Afterwards;
  /** The gates that the rollout bypassed, each with who asked and why. */
  passed?: string[];
  /** The pipeline's other running and queued rollouts. Present only if the status was requested by pipeline name. */
  others?: { id: string; artifact: string; state: RolloutState; reason: string }[];
  /** The ids of the rollout's cells, if it was started for only some of the pipeline's cells. */
  cells?: string[];
  /**
   * How the pipeline's list of cells changed while the rollout ran. Set once it has ended, and repeated in `reason`.
   */
  fleetChange?: string;
  /** What has changed on the cells since the rollout ended. It is repeated in `reason`. */
  changedSince?: string;
  /** The cells that `fleetChange` is about. */
  joinedOrLeft?: string[];
  startedAt: string;
  endedAt?: string;
  /** The moment that the bake progress and the readings describe. */
  asOf: string;
  waves: WaveStatus[];
  /** The latest readings of the updated cells. */
  checks: CheckSummary[];
  failure?: FailureStatus;
  /** False when `reason` does not mention `failure`, because the rollout halted and was then stopped for another reason. */
  failureInReason?: boolean;
  warnings: string[];
  audit: AuditEntry[];
  /** The latest few hundred events, oldest first. */
  events: RolloutEvent[];
  /** The rollout's page in the Temporal UI, where the UI's address is known. */
  url?: string;
}

/**
 * Before its deploy, a cell is `unhealthy` if it fails a check, and `blind` if it cannot be read. A `returned` cell was
 * handed back by a later release that failed, and has not read healthy since.
 */
export type BlockedBy = { kind: 'window' } | { kind: 'unhealthy' | 'blind' | 'returned'; cell: string };

export interface WaveStatus {
  name: string;
  /** For a wave of an entry with `lanes`: the region or the label's value that its cells share. */
  lane?: string;
  /** The name of that entry. Its lanes run side by side. */
  entry?: string;
  state: WaveState;
  /** For a wave in a lane: why it cannot deploy, and the window or the cell that blocks it. Other lanes go on meanwhile. */
  waiting?: string;
  blockedBy?: BlockedBy;
  /** For a wave in a lane: it is the one that its lane has reached. */
  active?: true;
  /** The wave's share of the pipeline's traffic, from 0 to 1. */
  share: number;
  bakedMs: number;
  bakeMs: number;
  /** For a wave with `bake.requests`: how many requests its least busy cell has served, and how many it must. */
  requests?: { served: number; required: number };
  /** The wave's traffic steps, if it has any. The last one has all of the traffic. */
  steps?: StepStatus[];
  /** The index of the step that the wave has reached. `state` and the bake's progress are about that step. */
  step?: number;
  startedAt?: string;
  bakeStartedAt?: string;
  endedAt?: string;
  /** While the wave awaits approval: who has approved, and whose approval it still needs. */
  approval?: ApprovalStatus;
  cells: CellStatus[];
  /** Each version of each script that the wave's deploys, hooks and checks ran. */
  scripts?: Script[];
}

export interface StepStatus {
  /** The share of each cell's traffic that the step asks for, from 0 to 1. */
  traffic: number;
  bakeMs: number;
  /** Whether the step has an approval of its own. */
  approval: boolean;
  /** Set once the wave has gone on to its next step. */
  bakeStartedAt?: string;
  endedAt?: string;
}

export interface Script {
  /** Relative to the pipeline folder, if the script is inside that folder. */
  path: string;
  sha256: string;
}

export interface CellStatus {
  id: string;
  state: CellState;
  /**
   * The share of the cell's traffic that the release has, from 0 to 1. During a traffic step, this is the share that the
   * platform last confirmed, and `state` is `deploying`. Absent while the share is not known, as after a failed deploy.
   */
  traffic?: number;
  /** The build that a rollback restores. Null until the cell has been asked, or if the build is unknown. */
  previous: string | null;
  /** When the rollout last finished deploying to this cell, or restoring it. */
  changedAt?: string;
  /** Why the cell's deploy or rollback failed, with the end of the command's output. May contain several lines. */
  error?: string;
  /** The name of the target that `error` is about. If several failed, the first to do so. */
  failedTarget?: string;
  /** The build that someone else has deployed or restored on the cell. Null means that the cell runs nothing. */
  changedTo?: string | null;
  /** The build that the cell ran after its deploy failed, unless that was the rollout's build. Null means none. */
  leftOn?: string | null;
  /** A check that the cell was still failing when the rollout ended. */
  sick?: string;
  /** The later rollout that has taken over the cell. `state` then describes what this rollout had done there. */
  takenBy?: { id: string; artifact: string };
}

export interface Afterwards {
  /**
   * `blind` means that the checks cannot be read, and `replaced` that no cell runs the build any more. Before `until`,
   * either can turn into `watching` again.
   */
  state: 'watching' | 'healthy' | 'failed' | 'blind' | 'replaced';
  until: string;
  reason: string;
  /** When a check failed, and the first 100 cells that were failing. */
  failedAt?: string;
  cells?: string[];
  /** The id of the rollback that `onFailure: rollback` started. */
  rollback?: string;
  /** The id of the rollout that took the build off the cells that failed. Until then, the failure needs a person. */
  resolvedBy?: string;
}

/** The failure that stopped the rollout. */
export interface FailureStatus {
  at: string;
  reason: string;
  cells: string[];
  check?: string;
  /** A person has skipped the bake that failed, so `resume` goes on without trying it again. */
  accepted?: true;
}

export interface AuditEntry {
  at: string;
  action:
    | Command
    | 'deploy'
    | Exclude<RolloutKind, 'release'>
    | 'force'
    | 'ignore-entry'
    | 'hotfix'
    | 'on-failure-halt'
    | 'script-changed'
    | 'terminate'
    | 'pass';
  /** Who gave the command. Null if Temporal was not told. */
  by: string | null;
  /** Set only with `--access`. Unless it is true, `by` is the sender's own claim. */
  verified?: boolean;
  reason: string | null;
  wave?: string;
  cell?: string;
  /** The gate that was bypassed. */
  gate?: string;
  /** For a signal that could not apply: why nothing changed. */
  refused?: string;
}

export interface RolloutEvent {
  /** Counts up from 1 through the whole rollout. */
  seq: number;
  at: string;
  message: string;
}

export function hasEnded(state: RolloutState): state is Ending {
  return (ENDINGS as readonly string[]).includes(state);
}

export function cellsOf(waves: WaveStatus[]): CellStatus[] {
  return waves.flatMap(({ cells }) => cells);
}

/** The status, brought up to date with a later heartbeat. */
export function withProgress(status: RolloutStatus, { at, bakes, checks }: Progress): RolloutStatus {
  if (hasEnded(status.state) || at < Date.parse(status.asOf)) return status;
  const waves = status.waves.map((wave) => {
    const bake = bakes?.find((each) => each.wave === wave.name);
    if (!bake || wave.state !== 'baking') return wave;
    const requests = wave.requests && { ...wave.requests, served: bake.served };
    return { ...wave, bakedMs: Math.max(wave.bakedMs, bake.bakedMs), requests };
  });
  return { ...status, asOf: new Date(at).toISOString(), waves, checks };
}
