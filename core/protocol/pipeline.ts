import type { WatchedRef } from './afterwards.js';
import type { Freeze, FreezesAndPins } from './freezes.js';
import type { Afterwards, Ending, RolloutKind } from './status.js';

// What a pipeline accepts from clients, and what it shows them.

/**
 * The commands of the `pipeline` workflow, which is started with `{ name }`. Each is a signal and an update, like a
 * rollout's commands, and the `status` query gives a `PipelineStatus`.
 */
export const PIPELINE_COMMANDS = ['freeze', 'unfreeze', 'reset-sequence', 'pin', 'unpin'] as const;

export type PipelineCommand = (typeof PIPELINE_COMMANDS)[number];

export const TRANSFER_ACTIONS = ['export', 'import', 'rename'] as const;

export interface PipelineStatus extends FreezesAndPins {
  name: string;
  /** The rollouts in progress, oldest first. `taken` lists the cells that a later rollout has taken over. */
  inFlight: { id: string; artifact: string; wave?: string; waiting?: string; taken: string[] }[];
  /** Whether any running or queued rollout was started under `overlap`. */
  overlap: boolean;
  /** The queued rollouts, starting with the next to run. */
  queue: { id: string; artifact: string }[];
  /** The longest of the `freezes` that cover every cell. */
  freeze: Freeze | null;
  /** The artifacts that need `--force` to be deployed again. */
  rolledBack: string[];
  /** The id of the rollout that last held the pipeline. */
  last: string | null;
  audit: PipelineAuditEntry[];
}

export interface PipelineAuditEntry {
  at: string;
  action: 'freeze-expired' | 'pin-expired' | PipelineCommand | (typeof TRANSFER_ACTIONS)[number];
  /** The name, the scope and the end of the freeze or the pin, where it has any. */
  gate?: string;
  /** For a pin: its cell, and its pipeline unless it is for every pipeline. */
  cell?: string;
  forPipeline?: string;
  by: string | null;
  /** Set only with `--access`. Unless it is true, `by` is the sender's own claim. */
  verified?: boolean;
  reason: string | null;
  /** For a command that could not apply: why nothing changed. */
  refused?: string;
}

/** The memo of a pipeline's workflow, which the server can show with no worker. */
export interface PipelineMemo {
  /** The stored format of the bakewave that began this run. */
  format: number;
  undone: UndoneBuild[];
  /** The latest releases under `watchAfter`. */
  watched?: WatchedRef[];
  /** Only for `ALL_PIPELINES`. A Reset brings back an old memo, so this is current only if `run` is the run that has it. */
  held?: FreezesAndPins & { run: string };
}

/** The rollout with the id `by`, which started at the time `at`, undid every earlier release of the artifact. */
export interface UndoneBuild {
  artifact: string;
  by: string;
  at: string;
  /** Set when only these rollouts were undone, and the build is still a good release. */
  only?: string[];
}

/** What changed where, when and by whom. Each list has the latest first. */
export interface PipelineHistory extends FreezesAndPins {
  pipeline: string;
  /** The releases that `rollback --to` can return to. */
  good: string[];
  rolledBack: string[];
  /** The longest of the `freezes` that cover every cell. */
  freeze: Freeze | null;
  changes: HistoryEntry[];
  audit: PipelineAuditEntry[];
  /** True if the record has older entries, which a higher limit would show. */
  more: boolean;
}

/** One rollout that touched cells, or that was stopped before it could. */
export interface HistoryEntry {
  /** When the rollout last changed a cell, or else when it ended. In one cell's history, when it changed that cell. */
  at: string;
  rollout: string;
  kind: RolloutKind;
  artifact: string;
  /** The commit that the artifact was built from, if `deploy` was told. */
  commit?: string;
  /** The builds that the release is made of, by part. */
  parts?: Record<string, string>;
  /** Who approved its waves, each name once. An approval whose sender is not known is null. */
  approvedBy?: (string | null)[];
  hotfix?: boolean;
  /** True if the build was deployed with `--on-failure halt`, which declares that it cannot be undone. */
  oneWay?: boolean;
  /** The final state. A release that was undone later keeps `succeeded` here, and has `undoneBy`. */
  state: Ending;
  /** Who started the rollout, and why. */
  by: string | null;
  reason: string | null;
  /** What ended the rollout, such as a failed check or a person's abort. Absent after a clean success. */
  cause?: string;
  /** The id of the rollout that undid this one. */
  undoneBy?: string;
  /** For a release under `watchAfter`: what the watch after its last wave has found. */
  afterwards?: Afterwards;
  /** Empty if the rollout touched no cell. */
  moves: HistoryMove[];
}

/** The cells that one rollout took from one build to another. */
export interface HistoryMove {
  /** What the cells ran before the rollout and after it; null where that is not known. */
  from: string | null;
  to: string | null;
  /** For cells that were rolled back: the build that they were given in between. */
  via?: string;
  cells: string[];
  /**
   * By cell: when the rollout began to change the cell, and when it finished. With `via`, that is the time which the
   * build spent on the cell. A cell whose times are not known is left out.
   */
  times: Record<string, { startedAt: string; endedAt: string }>;
}
