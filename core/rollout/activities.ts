import type { AccessActivities } from '../access/sender.js';
import type { Allowances } from '../freezes/edits.js';
import type { EntryChange, Hold } from '../freezes/entry.js';
import type { Intent } from '../freezes/restrictions.js';
import type { Claim } from '../lock.js';
import type { Build } from '../plan/build.js';
import type { Releases } from '../plan/parts.js';
import type { Pipeline } from '../plan/types.js';
import type { FindingReport, Surroundings } from '../protocol/afterwards.js';
import type { BootstrapRequest } from '../protocol/bootstrap.js';
import type { Freeze, FreezeScope } from '../protocol/freezes.js';
import type { CatalogEntry, CatalogQuestion, FleetView } from '../protocol/lookups.js';
import type { AnyNotice } from '../protocol/notice.js';
import type { Position } from '../protocol/overlap.js';
import type { Outcome, QueueEntry, QueueStatus, StartInfo } from '../protocol/queue.js';
import type { Note, PageRef, RecordItem } from '../protocol/record.js';
import type { LastState } from '../protocol/revival.js';
import type { RolloutRequest } from '../protocol/rollout.js';
import type { SourceAnswer, SourceQuestion } from '../protocol/source.js';
import type { Script } from '../protocol/status.js';
import type { Asks } from '../shared-checks/footprint.js';
import type { Incident, News } from '../shared-checks/incident.js';
import type { WatchMemory, WatchReport } from '../watch/state.js';

/**
 * What workflows may ask of a worker. No input holds a command, a URL or a secret: each names a snapshot, which only
 * `prepare` makes, from a pipeline file.
 */
export interface Activities extends AccessActivities {
  prepare: (request: RolloutRequest) => Promise<Prepared>;
  /** A fingerprint of the pipeline as one worker has it; null when it does not load there. */
  pipelineVersion: (input: { pipeline: string }) => Promise<string | null>;
  isStillSearchable: () => Promise<boolean>;
  inspect: (input: EntryCheck) => Promise<EntryResult>;
  deploy: (input: CellChange) => Promise<ChangeResult & RanScripts>;
  readCells: (input: FinalCheck) => Promise<FinalCheckResult>;
  runHook: (input: HookCall) => Promise<{ error?: string } & RanScripts>;
  watch: (input: { snapshot: string; memory: WatchMemory }) => Promise<WatchReport>;
  notify: (input: NoticeCall) => Promise<void>;
  /** The notifiers in the pipeline's file that are sent this event, by index. */
  findRecipients: (input: { pipeline: string; event: AnyNotice['event'] }) => Promise<number[]>;
  /** True when the shared check has recovered, and false when it still fails at the deadline. */
  awaitRecovery: (input: { incident: Incident; deadline: number }) => Promise<boolean>;
  /** With `--access`: a signature for what each suspect is told, by workflow id. */
  signNews: (input: { incident: Incident; news: [string, News][] }) => Promise<unknown[]>;
  /** The shared check has recovered after the rollback of the suspect at `index`. */
  acquit: (input: { incident: Incident; index: number }) => Promise<void>;
  /** A sentence on what other pipelines did to the cell in the hour before this time, or null. */
  findOtherChanges: (input: { pipeline: string; cell: string; at: number }) => Promise<string | null>;
  /** The notifiers that are sent this event, in each of the worker's pipelines that has a cell in the scope. */
  findAudience: (input: {
    event: AnyNotice['event'];
    scope: FreezeScope;
  }) => Promise<{ pipeline: string; notifier: number }[]>;
  listQueues: () => Promise<string[]>;
  /** The identity on the `nth` event of this kind in the calling run's history, counting from 0. */
  identify: (input: OperatorEvent) => Promise<{ by: string | null; reason: string | null }>;
  queueUp: (input: {
    pipeline: string;
    ticket: QueueEntry & { position?: Position };
    holding: boolean;
    run?: Requester['run'];
  }) => Promise<QueueReply>;
  /** False when the rollout has cells to restore first. */
  settle: (input: { pipeline: string; outcome: Outcome; run?: Requester['run'] }) => Promise<boolean | undefined>;
  addNote: (input: { pipeline: string; note: Note }) => Promise<void>;
  /** Null if the pipeline no longer knows the release. */
  followRelease: (input: FollowRelease) => Promise<Surroundings | null>;
  writePage: (items: RecordItem[]) => Promise<PageRef>;
  /** Resolves when that rollout has closed, with what it did. */
  awaitEnd: (input: { id: string; ticket: string }) => Promise<Outcome>;
  /** Gets in line for a lock, and gives the holder to wait for, or null once it is held. */
  askForLock: (input: { lock: string; claim: Claim }) => Promise<Claim | null>;
  /** True when the run closed by itself, so that none of its commands can still be running. */
  awaitClose: (input: { id: string; runId: string }) => Promise<boolean | undefined>;
  /** What the calling workflow's earlier runs left, when it starts again after a Terminate or a Reset. */
  lastState: () => Promise<LastState<unknown>>;
  catalog: (input?: CatalogQuestion) => Promise<CatalogEntry[]>;
  survey: (input: { pipeline?: string; preview?: RolloutRequest }) => Promise<FleetView>;
  /** Null for a pipeline that has no `source`. */
  askSource: (question: SourceQuestion) => Promise<SourceAnswer | null>;
  /** The pipelines that select the cell, on every task queue, in dependency order. */
  planBootstrap: (input: Pick<BootstrapRequest, 'cell' | 'taskQueue'>) => Promise<BootstrapStep[]>;
}

export interface BootstrapStep {
  pipeline: string;
  taskQueue?: string;
  released: boolean;
  /** Describes the pin, if the cell is pinned for this pipeline. */
  pinned?: string;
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

/** Starts the `workers` workflow, which gives a `WorkerVersion` for each of the workers that answers. */
export interface WorkerQuestion {
  pipeline: string;
  /** Their identities. */
  workers: string[];
  /** A worker that takes the question and is then silent for this long is frozen or dead. */
  silenceMs: number;
}

export interface WorkerVersion {
  worker: string;
  version: string | null;
}

/** A larger wave starts in several steps, so that it can slow down when the worker falls behind. */
export const MOST_CELLS_PER_ENTRY_CHECK = 50;

/** The releases that the rollout has learned of since its snapshot was taken. */
interface LaterReleases {
  releases?: Releases;
}

export interface EntryCheck extends LaterReleases {
  snapshot: string;
  wave: number;
  artifact: string;
  /** Candidates, in order, with what the record says each runs. A `touched` one is only held by its window. */
  cells: { id: string; recorded?: string | null; served?: string[]; touched?: boolean }[];
  /** How many of them can start now. With 0, the check reads no cell, and only finds those to skip. */
  room: number;
  ignoreEntry: boolean;
  ignoreWindows?: boolean;
  /** It does not wait for the worker to have room. */
  urgent?: boolean;
  /** Whether to make sure, first, that every alarm exists. */
  review: boolean;
  intent?: Intent & Allowances;
  /** The pipeline's own freezes of some cells. The worker reads those of the namespace by itself. */
  freezes?: Freeze[];
  /**
   * While the blocker is of this kind, and its hold equals `same`, the activity keeps checking for `ms` before it
   * answers.
   */
  patience?: { kind: Blocker['kind']; ms: number; same?: Hold };
}

export interface Blocker extends Pick<Hold, 'held' | 'blackouts'> {
  /** `unfit` does not pass by waiting: the pipeline or the platform has to be changed. */
  kind: 'window' | 'unhealthy' | 'blind' | 'unfit' | Hold['kind'];
  reason: string;
  /** The cell that is unhealthy, or cannot be read. */
  cell?: string;
  /** For a window: when the first one opens. */
  until?: number;
}

export interface ClearedCell {
  id: string;
  /** The build that serves now. */
  previous: Build | null;
  /** What the cell says that it is set to run. */
  ran?: string;
  /** `previous` is only what a reply called the build. */
  hearsay?: true;
  /** `previous` is failing a check, or is not serving. */
  unwell?: true;
  /** By check: how many subjects it found. */
  covers?: Record<string, number>;
  /** The cell itself says that it already serves the artifact. */
  already?: boolean;
  /** The cell's target says that it runs nothing yet. */
  empty?: true;
  /** Why the target that takes traffic steps has no old side, although the cell runs another release. */
  unsplittable?: string;
  excused?: Record<string, string[]>;
  /** The freezes and the pin that its deploy bypasses. */
  bypassed?: string[];
}

export type EntryResult =
  | { at: number; entries: ClearedCell[]; warnings?: string[] }
  | { hold: Blocker; waitedMs: number }
  | { change: EntryChange };

/** The rollout that asks for a change. */
export interface Requester extends LaterReleases {
  snapshot: string;
  /** The run that the history was first written for. Any other is the work of a Reset. */
  run: string;
}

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

export interface FollowRelease extends Requester {
  pipeline: string;
  ticket: string;
  artifact: string;
  /** What to tell the pipeline first. */
  report?: FindingReport;
  /** A check that has failed on a cell, which got the build at `updatedAt`. */
  failure?: { check: string; cell: string; updatedAt: number };
}

export interface NoticeCall {
  /** Without a snapshot, `notifier` is an index into the pipeline's file. */
  snapshot?: string;
  /** The workflow that has the snapshot. By default that is the notice's rollout. */
  holder?: string;
  notifier: number;
  notice: AnyNotice;
}

export interface OperatorEvent {
  kind: 'start' | 'cancel' | 'signal';
  name?: string;
  nth?: number;
}

export interface QueueReply {
  standing: QueueStatus;
  /** Given once, when the turn comes. */
  grant?: StartInfo;
}
