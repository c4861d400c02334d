import {
  type ActivityOptions,
  allHandlersFinished,
  CancellationScope,
  type ChildWorkflowHandle,
  condition,
  log,
  type Workflow,
  workflowInfo,
} from '@temporalio/workflow';
import type { Requester } from '../../core/activity-types/prepare.js';
import { messageOf } from '../../core/common/errors.js';
import type { AuditEntry, RolloutState } from '../../core/protocol/status.js';
import { positionOf } from '../../core/rollout/queue/position.js';
import { isStopped, type Rollout } from '../../core/rollout/state.js';
import { hasRoomFor, isActive, type WaveAt } from '../../core/rollout/wave-state.js';
import type { Asks } from '../../core/shared-checks/footprint.js';
import { heartbeating } from '../support.js';
import { Locks } from './locks.js';

/** A rollout's state, beside what only this run of its workflow knows. */
export class Run {
  /** The rollout is in its pipeline's queue, or beyond, and so cannot be refused any more. */
  admitted: boolean;
  /** The deploys in flight, by cell. */
  readonly deploys = new Map<string, Promise<void>>();
  readonly locks: Locks = new Locks(this);
  /** Until the waves are over, or have stopped for continue-as-new. */
  shipping = true;
  /**
   * A hook that comes before a deploy is running. Every lane waits for the hook, and the run does not close until it
   * has ended.
   */
  isInHook = false;
  /** No cell is left to restore. */
  restored = false;
  /** The pipeline's `wake` signals. The pipeline has news while these counts differ. A new run always asks. */
  readonly wakes = { received: 1, handled: 0 };
  /** The position that was last sent to the pipeline. */
  reported?: string;
  /** Only one message to the pipeline is ever on its way, so that answers come in order. */
  isMessaging = false;
  /** While the workers disagree about the pipeline: how, and when to ask them again. */
  disagreement?: { reason: string; askAt: number };
  /** What was last published. */
  readonly shown: {
    seq: number;
    at: number;
    state?: RolloutState;
    reason?: string;
    footprint?: { asks: Asks; steps: string; json: string };
  };
  /** The workflow that delivers this run's notices. */
  noticeWorkflow?: Promise<Pick<ChildWorkflowHandle<Workflow>, 'signal'>>;
  /** How many commands wait to learn who sent them. */
  lookups = 0;
  /** The audit entries that are in the record. Set once the pipeline has the outcome. */
  recorded?: Set<AuditEntry>;
  private backgroundTasks = 0;

  constructor(
    readonly state: Rollout,
    /** What the starter passed to show who they are. Only `--access` reads it. */
    readonly proof?: unknown,
  ) {
    this.admitted = state.phase.is !== 'preparing';
    this.shown = { seq: state.log.events.at(-1)?.seq ?? 0, at: 0 };
  }

  get snapshot(): string {
    return this.state.snapshot?.id ?? '';
  }

  get requester(): Requester {
    return { snapshot: this.snapshot, run: workflowInfo().originalExecutionRunId, releases: this.state.releases };
  }

  get heartbeating(): ActivityOptions {
    return heartbeating(this.state.tuning.heartbeatMs);
  }

  /** It is time to continue as new. */
  get mustContinueAsNew(): boolean {
    const { continueAsNewSuggested, historyLength } = workflowInfo();
    return continueAsNewSuggested || historyLength > (this.state.tuning.historyLimit ?? Infinity);
  }

  /** Nothing new may start. */
  get interrupted(): boolean {
    return isStopped(this.state) || this.mustContinueAsNew;
  }

  /** The pipeline has something to say, or to be told. */
  get needsSync(): boolean {
    const { wakes, state, reported } = this;
    return (
      wakes.received !== wakes.handled ||
      (state.overlap !== undefined && reported !== JSON.stringify(positionOf(state)))
    );
  }

  /** A resume can send the rollout back to an earlier wave, in any step of this one. */
  hasLeft(wave: WaveAt): boolean {
    return this.interrupted || !isActive(this.state, wave) || wave.trafficStep !== (wave.run.trafficStep ?? 0);
  }

  /** A deploy or a hook has yet to end. */
  get isBusy(): boolean {
    return this.deploys.size > 0 || this.isInHook;
  }

  /** Whether another lane keeps this wave from deploying, with a hook or under `maxShare`. */
  waitsForLanes(wave: WaveAt): boolean {
    return wave.plan.lane !== undefined && (this.isInHook || !hasRoomFor(this.state, wave));
  }

  /** How many deploys in flight count against the wave's `parallel`. Other lanes have their own allowance. */
  deploysIn({ plan }: WaveAt): number {
    return plan.lane ? plan.cells.filter((id) => this.deploys.has(id)).length : this.deploys.size;
  }

  /** Work that the rollout does not depend on, but that must be over before this run closes. */
  inBackground(work: () => Promise<unknown>): void {
    this.backgroundTasks++;
    void CancellationScope.nonCancellable(work)
      .catch((error: unknown) => log.warn(`A side task failed: ${messageOf(error)}`))
      .finally(() => this.backgroundTasks--);
  }

  async settled(): Promise<void> {
    do await condition(() => this.backgroundTasks === 0 && allHandlersFinished());
    while (this.backgroundTasks > 0);
  }
}
