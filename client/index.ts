import type { HistoryOptions } from '../core/pipeline/record/read-history.js';
import type { CommandInput } from '../core/protocol/commands.js';
import type { FleetView, Preview } from '../core/protocol/lookups.js';
import type { PipelineHistory, PipelineStatus } from '../core/protocol/pipeline.js';
import type { RolloutRequest } from '../core/protocol/rollout.js';
import type { Changes, CommitSpread } from '../core/protocol/source.js';
import type { RolloutStatus } from '../core/protocol/status.js';
import type { Exported, Imported } from '../core/protocol/transfer.js';
import type { ConnectOptions as TemporalOptions } from '../temporal/settings.js';
import type { Receipt } from './commands.js';
import type { FreezeOptions, PinOptions, UnfreezeOptions } from './freezes.js';
import type { FreezeList } from './read/freezes.js';
import type { ListOptions, RolloutSummary } from './read/list.js';
import type { Report } from './read/report.js';
import type { Audit } from './record/audit.js';
import type { RecordOptions } from './record/selection.js';
import type { Stats } from './record/stats.js';
import { serverOf } from './remote/address.js';
import type { Registration } from './setup.js';
import type { BootstrapView } from './start/bootstrap.js';
import type { WatchOptions } from './wait/follow.js';

export { BakewaveError, type ErrorCode } from '../core/common/errors.js';
export { exitCodeOf, RolloutError } from './outcomes.js';
export type { BootstrapView, HistoryOptions, ListOptions, Receipt, Registration, Report, RolloutSummary, WatchOptions };

export type { FreezeList, FreezeOptions, PinOptions, UnfreezeOptions };
export type { Audit, RecordOptions, Stats };

export interface ConnectOptions extends TemporalOptions {
  /** The gateway's address, to use it instead of Temporal. The default is `BAKEWAVE_SERVER`. */
  server?: string;
  /**
   * A token for the gateway, or a function that gives one for each request. The default is `BAKEWAVE_TOKEN`, and then
   * what `bakewave login` stored.
   */
  token?: string | (() => Promise<string>);
}

export interface Reasoned {
  /** The reason to record in the audit trail. */
  reason?: string;
}

export type SteerOptions = Reasoned & Pick<CommandInput, 'expect'>;

export interface StartOptions extends Reasoned {
  /** An id of your choice. Repeating the call with the same id returns the same rollout. */
  id?: string;
}

export interface DeployOptions
  extends StartOptions, Omit<RolloutRequest, 'kind' | 'by' | 'to' | 'undo' | 'lateFailure'> {
  artifact: string;
}

export type RollbackOptions = StartOptions & Pick<RolloutRequest, 'to' | 'undo' | 'force' | 'expect'>;
export type CatchUpOptions = StartOptions & Pick<RolloutRequest, 'ignoreEntry' | 'expect'>;

export interface OverrideOptions extends SteerOptions {
  reason: string;
  /** The blocked wave. It is needed only if several lanes are blocked. */
  wave?: string;
  /** Deploy outside the deploy window, or during a blackout. */
  window?: boolean;
  /** Deploy to cells that are unhealthy, or whose checks cannot be read. */
  entry?: boolean;
}

/**
 * The client. A `rollout` argument is a rollout's id or a pipeline's name. Errors are `BakewaveError`s.
 */
export interface Bakewave {
  /** Starts a release, and resolves once it has been accepted. Follow the rollout with `wait` or `watch`. */
  deploy(options: DeployOptions): Promise<RolloutStatus>;
  /**
   * Starts a rollout that undoes the last release. With `to`, every cell returns to that good release instead. If the
   * last release is already rolled back, the call is refused unless `undo` names the release before it.
   */
  rollback(pipeline: string, options?: RollbackOptions): Promise<RolloutStatus>;
  /** Deploys the last good release to the cells that are behind. Resolves to null if no cell is behind. */
  catchUp(pipeline: string, options?: CatchUpOptions): Promise<RolloutStatus | null>;
  /** Reports what a release, a rollback or a catch-up would do, and changes nothing. */
  dryRun(request: Omit<RolloutRequest, 'lateFailure'>): Promise<Preview>;
  history(pipeline: string, options?: HistoryOptions): Promise<PipelineHistory>;
  /** Reads the record: every command, bypassed gate and final state, oldest first. */
  audit(options?: RecordOptions): Promise<Audit>;
  /** Computes DORA's five metrics for each pipeline, from the record. */
  stats(options?: RecordOptions): Promise<Stats>;
  status(rollout: string): Promise<RolloutStatus>;
  /** Yields each change of status, until the rollout ends or halts. */
  watch(rollout: string, options?: WatchOptions): AsyncIterable<RolloutStatus>;
  /** Resolves once the rollout ends or halts. A failed rollout does not reject, so check `state`. */
  wait(rollout: string, options?: WatchOptions): Promise<RolloutStatus>;
  list(options?: ListOptions): Promise<RolloutSummary[]>;
  cells(pipeline?: string): Promise<FleetView>;
  /** Lists the commits that a release adds to the last good one. The pipeline needs a `source`. */
  changes(rollout: string): Promise<Changes>;
  /** Says which cells run a build that contains the commit. The pipeline needs a `source`. */
  where(pipeline: string, commit: string): Promise<CommitSpread>;
  report(rollout: string): Promise<Report>;
  approve(rollout: string, options?: SteerOptions & { wave?: string }): Promise<Receipt>;
  pause(rollout: string, options?: Reasoned): Promise<Receipt>;
  resume(rollout: string, options?: SteerOptions): Promise<Receipt>;
  skipBake(rollout: string, options?: SteerOptions & { wave?: string }): Promise<Receipt>;
  abort(rollout: string, options?: Reasoned & { rollback?: boolean }): Promise<Receipt>;
  skipCell(rollout: string, cell: string, options: SteerOptions & Required<Reasoned>): Promise<Receipt>;
  override(rollout: string, options: OverrideOptions): Promise<Receipt>;
  resetSequence(pipeline: string, options: Required<Reasoned>): Promise<Receipt>;
  /** Reports which rollouts are in progress or queued, and whether the pipeline is frozen. */
  pipeline(name: string): Promise<PipelineStatus>;
  /** Lists the freezes and pins: all of them, or those that apply to one pipeline. */
  freezes(pipeline?: string): Promise<FreezeList>;
  /** Adds a freeze to one pipeline. Freezes stack, so it never shortens another. */
  freeze(pipeline: string, options?: FreezeOptions): Promise<Receipt>;
  /** Lifts the pipeline's own freezes. The message names the freezes that still hold the pipeline. */
  unfreeze(pipeline: string, options?: UnfreezeOptions): Promise<Receipt>;
  /** Freezes every pipeline in the namespace, including later ones. Once this resolves, no covered deploy starts. */
  freezeAll(options?: FreezeOptions): Promise<Receipt>;
  /** Lifts the freezes that `freezeAll` set with this name. With no name, it lifts those that have no name. */
  unfreezeAll(options?: UnfreezeOptions): Promise<Receipt>;
  /** Has releases skip a cell. Once this resolves, no release starts to deploy to the cell. */
  pin(cell: string, options: PinOptions): Promise<Receipt>;
  unpin(cell: string, options?: Reasoned & { pipeline?: string }): Promise<Receipt>;
  /** Starts bringing a cell to the last good release of every pipeline that selects it. */
  bootstrap(cell: string, options?: StartOptions): Promise<BootstrapView>;
  watchBootstrap(id: string, options?: WatchOptions): AsyncIterable<BootstrapView>;
  /** Writes every pipeline's record to a file, which appears only once it is whole. */
  export(file: string, options?: Reasoned): Promise<Exported>;
  /** Adds the records in a file that `export` wrote. It never overwrites newer data, and is safe to repeat. */
  import(file: string, options?: Reasoned): Promise<Imported>;
  /** Moves a pipeline's record, with its freezes, its pins and its refused builds, to the pipeline's new name. */
  rename(from: string, to: string, options?: Reasoned): Promise<Receipt>;
  registerSearchAttributes(): Promise<Registration>;
  close(): Promise<void>;
}

export async function connect(options: ConnectOptions = {}): Promise<Bakewave> {
  const server = serverOf(options);
  return server === undefined
    ? (await import('./direct.js')).connectToTemporal(options)
    : (await import('./remote/index.js')).connectToGateway(server, options);
}
