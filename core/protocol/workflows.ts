import type { Result } from '../checks/reading.js';
import { shellWord } from '../common/text.js';
import type { WatchAfter } from '../plan/types.js';
import type { WatchedRef } from './afterwards.js';
import type { Freeze, FreezesAndPins, Pin } from './freezes.js';
import type { Afterwards, Ending, RolloutKind, RolloutState } from './status.js';

// The messages between clients and workflows. Temporal histories store them, so old shapes must stay readable.

export const DEFAULT_TASK_QUEUE = 'bakewave';

export const SEARCH_ATTRIBUTES = {
  pipeline: 'BakewavePipeline',
  artifact: 'BakewaveArtifact',
  state: 'BakewaveState',
} as const;

/** The type of the failure that ends a workflow which was refused before it changed anything. */
export const REFUSED = 'Refused';

/** The error of a query that was overtaken by new events on its way to a worker. The query is safe to repeat. */
export const LATE_QUERY = 'The workflow moved on while this query waited for a worker; ask again';

export function pipelineWorkflowId(pipeline: string): string {
  return `pipeline:${pipeline}`;
}

/** The identity of the Temporal client that sent a request, and the reason that it gave. */
interface Attribution {
  by?: string;
  reason?: string;
}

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

/**
 * The input of an operator command. Each `Command` is both a signal and an update. The update returns a `CommandReply`.
 */
export interface CommandInput extends Attribution {
  /** For `approve`, `skip-bake` and `override`: refuse unless this wave is in progress. With lanes, it chooses one. */
  wave?: string;
  /** For `abort`: false leaves the cells as they are. */
  rollback?: boolean;
  /** For `skip-cell`. */
  cell?: string;
  /** For `override`: the gates to bypass. */
  window?: boolean;
  entry?: boolean;
  /** Refuse unless the rollout's status still has this state and this wave. `abort` and `pause` ignore it. */
  expect?: { state: RolloutState; wave?: string; step?: number };
}

/** Printed after each mention of a signal in the Temporal UI, which records no sender unless it has a sign-in. */
export const SIGNING_HINT = 'To sign the audit trail, give the signal the input {"by": "your name"}.';

export interface CommandReply {
  accepted: boolean;
  /** The command's effect, or why nothing changed. */
  message: string;
}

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

/** The input of the `catalog` workflow, which needs none. */
export interface CatalogQuestion {
  /** Also list the cells: of this `pipeline`, or else of each. */
  withCells?: boolean;
  pipeline?: string;
}

/** One pipeline in the worker's folder. The `catalog` workflow returns a list of these. */
export interface CatalogEntry {
  name: string;
  /** Empty if the pipeline loads. */
  problems: string[];
  /** Absent if the pipeline does not load. */
  waves?: { name: string; lane?: string; entry?: string; approval: boolean; cells: string[] }[];
  cells?: { id: string; stage?: string; region?: string }[];
  /** Present if the pipeline has a `source`. */
  hasSource?: true;
  dependsOn?: string[];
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

/** What a rollout would do if it were started now. */
export interface Preview {
  pipeline: string;
  kind: RolloutKind;
  artifact: string;
  /** The builds that the release is made of, by part. */
  parts?: Record<string, string>;
  /** In the order in which the cells would change. A cell's named `targets` are in that order too. */
  moves: { cell: string; wave: string; from: string | null; to: string | null; targets?: string[] }[];
  /** The gates that the rollout would bypass. */
  gates: string[];
  /** The approvals that the rollout would wait for. Absent if there are none. */
  approvals?: string[];
  /** With `cells`: what the rollout would leave out, and which waves would inherit the gates of emptied waves. */
  omitted?: string[];
  /** The ids of the rollouts that this one would stop, hold or supersede. */
  stops: string[];
  /** The ids of the rollouts that this one would wait for. */
  waitsFor: string[];
  /** Why a `rollback` could not restore some of the cells. Absent if no problem is known. */
  failures?: string[];
  /** For a release: how long its cells would be watched after its last wave. */
  watchAfter?: WatchAfter;
  /** The freezes that would block some of its cells, and the pins of the cells that it would skip. */
  freezes?: Freeze[];
  pins?: Pin[];
  /** The longest of the `freezes` that cover every cell. */
  freeze?: Freeze;
}

/** The result of the `fleet` workflow, whose input is `{ pipeline?, preview? }`. `preview` is a `RolloutRequest`. */
export interface FleetView {
  cells: CellView[];
  preview?: Preview;
  /** What is missing from `cells`: pipelines that do not load, and task queues where no worker answers. */
  problems: string[];
}

export interface CellView {
  pipeline: string;
  id: string;
  stage: string | null;
  region: string | null;
  /** The build that the cell says it runs. If the cell cannot say, the same as `recorded`. If its targets run different releases, each is named, as in `api=r42, jobs=r41`. */
  artifact: string | null;
  /** The builds that `artifact` is made of, by part. */
  parts?: Record<string, string>;
  /** The commit that `artifact` was built from, if `deploy` was told. */
  commit: string | null;
  /** The build that the pipeline last deployed to the cell. `since` and `rollout` say when, and by which rollout. */
  recorded: string | null;
  since: string | null;
  rollout: string | null;
  /** True if the cell runs a different build from `recorded`, and no rollout is changing the cell. */
  drift: boolean;
  /** True if the cell lacks the last good release, and no rollout in progress will bring it a newer one. */
  behind: boolean;
  /** Present if releases skip the cell. A pinned cell is never `behind`. */
  pinned?: Pin;
  /** Present if a freeze holds the cell's deploys. If several do, this is the longest. */
  frozen?: Freeze;
  /** Present if `rollout` could not restore the cell, and no other rollout has changed the cell since. */
  rollbackFailed?: true;
  /**
   * Present if `rollout` left the cell on a build that did not pass: it was aborted, or ended with an unhealthy cell.
   */
  unproven?: true;
  /** The worst current reading of the cell's checks, ignoring advisory ones. Null if the cell has no such check. */
  health: Result | null;
  /** What is wrong with the cell, or why it could not be asked. */
  detail: string | null;
}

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

/** New releases wait on a task queue of their own, so that they are never ahead of a rollback or a watch. */
export function intakeQueueOf(taskQueue: string): string {
  return `${taskQueue}:intake`;
}

/** The refusal of an approval for a superseded release. An approval never carries over to another release. */
export function lateApproval(id: string, successor: string): string {
  const next = `\`bakewave approve ${shellWord(successor)}\` approves that one`;
  return `${id} was superseded by ${successor}; ${next}, and \`bakewave pause\` keeps a release from being superseded while you review it`;
}
