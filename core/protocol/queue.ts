import type { Build } from '../plan/build.js';
import type { Parts, Releases } from '../plan/parts.js';
import type { ReturnLimits } from '../plan/return.js';
import type { IncidentOffer, WatchOffer } from './afterwards.js';
import type { Freeze } from './freezes.js';
import type { Instructions, Position, RolloutRef } from './overlap.js';
import type { PageRef, RecordedRollout } from './record.js';
import type { ExpectedQueue } from './rollout.js';
import type { Ending, RolloutKind } from './status.js';

// What a rollout and its pipeline tell each other as the rollout joins the queue, starts and ends.
// Histories store these messages, so their fields keep their names and meanings.

/** A rollout's request to join the queue. */
export interface QueueEntry {
  /** Identifies the rollout. Unlike the id, a ticket is never used twice. */
  ticket: string;
  id: string;
  kind: RolloutKind;
  artifact: string;
  startedAt: number;
  sequence?: number;
  commit?: string;
  parts?: Parts;
  force?: boolean;
  cells?: string[];
  hotfix?: boolean;
  /** Its build cannot be undone. */
  oneWay?: boolean;
  /** For a rollback: the good release that every cell returns to. */
  to?: string;
  /** For a rollback: the release that the person means to undo. */
  undo?: string;
  /** Absent from the entries of 0.1.0 and 0.2.0, which must replay under the looser rules that admitted them. */
  strict?: true;
  expect?: ExpectedQueue;
  /** These three come from the pipeline's file. */
  overlap?: number | true;
  afterRollback?: boolean;
  firstWave?: string[];
}

/** The pipeline's answer. `holding` means that the rollout is in flight. */
export type QueueStatus =
  | Rejection
  | { is: 'queued'; reason: string; pause?: Pause }
  /** Formats 1 to 3 sent one `freeze` in place of `freezes`. */
  | { is: 'holding'; freezes?: Freeze[]; freeze?: Freeze | null; instructions?: Instructions; pause?: Pause };

export interface Rejection {
  is: 'superseded' | 'refused';
  reason: string;
  successor?: RolloutRef;
}

/** `by` is the ticket of the hotfix that left the release paused. */
export interface Pause {
  by: string;
  reason: string;
}

/** What a rollout is told when it starts. */
export interface StartInfo extends ReturnLimits {
  artifact: string;
  /** By cell: the artifact that the pipeline last put there. */
  record: Record<string, string | null>;
  /** By cell: the builds that served there and are not known to be bad, the latest first. */
  served?: Record<string, Build[]>;
  bad?: string[];
  /** The releases that a cell may run or return to. Absent if no release has had parts. */
  releases?: Releases;
  /** The artifact has been through every wave before. */
  shipped?: boolean;
  /** The artifact is a good release that has had all of its approvals. */
  vetted?: boolean;
  /** For a catch-up or a bootstrap: who started the release of its build. They cannot approve it here either. */
  releasedBy?: string;
  /** Set when the artifact is a good release that has not failed since. It says whether a later release is good too. */
  good?: 'latest' | 'older';
  /** For a rollback that undoes a release: the build that each cell returns to. */
  undo?: Record<string, Build | null>;
  /** For a rollback: the artifact that is undone. */
  undone?: string;
  /** The cells to leave alone, because they have a newer build. */
  leftOut?: string[];
  /** For a release: how far back its rollback may take a cell. For a rollback: the limit that it was forced past. */
  oneWay?: OneWay;
  /** As in the rollout's `QueueEntry`. */
  strict?: true;
}

/** The latest build that cannot be undone. A cell may move only between the builds in `since`, which include it. */
export interface OneWay extends RolloutRef {
  since: string[];
  /** The one-way build before it, which applies again if a person rolls this one back. */
  earlier?: OneWay;
}

/** What a rollout reports when it ends. */
export interface Outcome {
  ticket: string;
  succeeded: boolean;
  /** Whether its artifact is to be refused from now on. */
  condemned: boolean;
  /** Whether its artifact failed a deploy, a check or a verification. */
  failed?: boolean;
  /** Whether a cell failed a check as the rollout ended. */
  sick?: boolean;
  /** Every cell that it touched. */
  cells: CellOutcome[];
  /** When it last changed a cell, unless that was as it ended. */
  changedAt?: number;
  skipped?: string[];
  /** Its last waves were emptied by `skip-cell` before anyone approved them. */
  unapproved?: boolean;
  /** It left out production cells while it lacked the approval that `afterRollback` asks for. */
  unapprovedAfterFailure?: boolean;
  failedLate?: boolean;
  /** Its final state. Absent while it runs, and so also for a rollout that was terminated. */
  ending?: Ending;
  by?: string | null;
  reason?: string | null;
  /** What ended it, unless that was a clean success. */
  cause?: string;
  /** Sent by a rollout that has overlapped with another. The pipeline may then answer that it has work left. */
  position?: Position;
  approvedBy?: (string | null)[];
  watch?: WatchOffer;
  incident?: IncidentOffer;
  /** Absent from the outcomes of 0.1.0 and 0.2.0, and when a terminated rollout could not be asked. */
  report?: Report;
}

/** What the lasting record keeps of a rollout besides its outcome. */
interface Report {
  /** The pipeline has forgotten a rollout that was superseded, and never knew one that was aborted at once. */
  entry: QueueEntry;
  facts: Pick<RecordedRollout, 'productionAt' | 'stoppedIn' | 'failedAt' | 'audit' | 'request' | 'status'>;
  /** The pages that hold the rest of a long audit trail. */
  pages: PageRef[];
}

export interface CellOutcome {
  id: string;
  /** A `changed` cell runs what someone else has put there since. */
  left: 'updated' | 'restored' | 'changed' | 'unknown';
  previous: Build | null;
  /** What the cell ran before, where that was not `previous`. */
  from?: string | null;
  /** What the cell was last seen to run, where `left` does not say. */
  runs?: string | null;
  /** Its deploy failed, and left the cell on the build that it had. */
  unchanged?: boolean;
  /** The new build's share of the traffic, while the cell serves both builds. */
  traffic?: number;
  /** When the rollout began to change the cell, and when it last finished a deploy or a restore there. */
  touchedAt?: number;
  changedAt?: number;
}

/** The states that a rollout signals to its pipeline, so that the rollouts behind it can say what they wait for. */
export const WAITS = ['awaiting-approval', 'paused', 'blocked', 'halted', 'rolling-back'] as const;
export type Wait = (typeof WAITS)[number];

/** How the `waiting` signal and the pipeline's status spell a state. */
export function spellWait(wait: Wait): string {
  return wait.replace('-', ' ');
}

export function parseWait(spelled: unknown): Wait | undefined {
  return WAITS.find((wait) => spellWait(wait) === spelled);
}
