import { condition, getExternalWorkflowHandle, workflowInfo } from '@temporalio/workflow';
import { type Claim, describeWait, isLockSignal, keyOf, lockWorkflowId } from '../../core/lock.js';
import { needsRestoring } from '../../core/rollout/changes/restore.js';
import { showLockWaits } from '../../core/rollout/gates/blockers.js';
import { stopOf } from '../../core/rollout/state.js';
import { activities, QUICK, summaryText, URGENT } from '../support.js';
import type { Run } from './run.js';

// Nothing here can deadlock, because a lock is held only by work that needs no other lock to finish: one cell's entry
// checks and its change, or a pause of a fixed length. A wave never gathers its locks before it starts.

/** Asking unprompted recovers a lock whose workflow was terminated, or has lost its workers. */
const ASK_AGAIN_MS = { first: 30_000, longest: 600_000 };
/** A rollback keeps a lock this long for its next cell, so that no deploy slips in between two of its changes. */
const KEEP_MS = 5000;

/** Who wants a lock. */
interface Asker {
  lane?: string;
  /** Unless a change is under way, the claim is given up as soon as this turns false. */
  isWanted: () => boolean;
}

/** This run's side of a claim. */
interface Request extends Asker {
  lock: string;
  cell: string;
  claim: Claim;
  step: 'waiting' | 'held' | 'changing' | 'used';
  holder?: Claim | null;
  hasNews: boolean;
}

/** The locks that one run of a rollout holds or waits for. It gives them all up before it closes. */
export class Locks {
  /** Goes up whenever a lock is gained, given up or found with another holder. */
  changes = 0;
  /** By lock. Cells that share one use it one after another. */
  private readonly requests = new Map<string, Request>();
  private claims = 0;

  constructor(private readonly run: Run) {}

  nameOf(cell: string): string | undefined {
    return this.run.state.snapshot?.pipeline.locks?.[cell];
  }

  /** Makes a change under the cell's lock. With no lock it adds nothing, not even an await. */
  during<Result>(cell: string, action: Claim['action'], change: () => Promise<Result>): Promise<Result> {
    const lock = this.nameOf(cell);
    if (lock === undefined) return change();
    return this.take(lock, cell, action).then((request) => change().finally(() => (request.step = 'used')));
  }

  /** Requests the locks for these cells' deploys, and withdraws the lane's requests for any other cells. */
  queueFor(cells: string[], asker: Asker): void {
    for (const request of [...this.requests.values()]) {
      if (!this.isTaken(request.cell, asker.lane) && !cells.includes(request.cell)) this.forget(request);
    }
    for (const cell of cells) {
      const lock = this.nameOf(cell);
      if (lock !== undefined && !this.requests.has(lock)) this.ask(lock, cell, 'deploy', asker);
    }
    this.showWait();
  }

  /** Its lock is held, for a change that has yet to start. */
  holds(cell: string): boolean {
    return this.requestFor(cell)?.step === 'held';
  }

  /** Its lock has not answered yet. */
  isAsking(cell: string): boolean {
    const request = this.requestFor(cell);
    return request?.step === 'waiting' && !request.holder;
  }

  /**
   * Whether a change or another lane has the cell's lock. The lock must then be released before this lane's next deploy
   * can take it.
   */
  isTaken(cell: string, lane: string | undefined): boolean {
    const request = this.requestFor(cell);
    return request !== undefined && (request.step === 'changing' || request.step === 'used' || request.lane !== lane);
  }

  onSignal(news: unknown): void {
    if (!isLockSignal(news)) return;
    const request = this.requests.get(news.lock);
    if (request) request.hasNews = true;
    const isStray = request?.claim.number !== news.number && news.number <= this.claims;
    if (isStray) this.run.inBackground(() => leave(news.lock, news.number));
  }

  private requestFor(cell: string): Request | undefined {
    return this.requests.get(this.nameOf(cell) ?? '');
  }

  private async take(lock: string, cell: string, action: Claim['action']): Promise<Request> {
    let waiting = true;
    const isWanted = (): boolean => waiting;
    try {
      for (;;) {
        const request = this.requests.get(lock) ?? this.ask(lock, cell, action, { isWanted });
        if (request.step === 'held') {
          request.step = 'changing';
          return request;
        }
        if (request.step === 'used' && action === 'rollback') {
          // It has not left the line, so it is still first. Asking again shows whether a Reset has cost it the lock.
          request.step = 'waiting';
          request.cell = cell;
          request.isWanted = isWanted;
          request.claim = { ...request.claim, action };
        }
        const { step } = request;
        await condition(() => request.step !== step || this.isForgotten(request));
      }
    } finally {
      waiting = false;
    }
  }

  private ask(lock: string, cell: string, action: Claim['action'], asker: Asker): Request {
    const { id: rollout, request: asked, tuning } = this.run.state;
    // A Reset replays this history under another run id, so the id is only ever sent, and decides nothing here.
    const { runId } = workflowInfo();
    const number = ++this.claims;
    const claim = { rollout, runId, number, pipeline: asked.pipeline, action, heartbeatMs: tuning.heartbeatMs };
    const request: Request = { lock, cell, claim, step: 'waiting', ...asker, hasNews: false };
    this.requests.set(lock, request);
    this.run.inBackground(async () => {
      try {
        while ((await this.waitInLine(request)) && (await this.hold(request)));
      } finally {
        this.forget(request);
        await leave(lock, number);
      }
    });
    return request;
  }

  /** False when it was given up first. */
  private async waitInLine(request: Request): Promise<boolean> {
    const { lock, claim } = request;
    const options = { ...QUICK, ...(claim.action === 'rollback' && URGENT) };
    const { askForLock } = activities(`Ask for the lock ${lock}`, options);
    const summary = summaryText(`Wait for the lock ${lock}`);
    for (let ms = ASK_AGAIN_MS.first; !this.isGivenUp(request); ms = Math.min(ms * 2, ASK_AGAIN_MS.longest)) {
      request.hasNews = false;
      request.holder = await askForLock({ lock, claim });
      if (request.holder === null) request.step = 'held';
      this.changes++;
      this.showWait();
      if (request.step === 'held') return true;
      await condition(() => request.hasNews || this.isGivenUp(request), ms, { summary });
    }
    return false;
  }

  /** True when a rollback wants the lock for another change. */
  private async hold(request: Request): Promise<boolean> {
    const isIdle = (): boolean => request.step === 'held' || request.step === 'used';
    const isNeeded = (): boolean => !this.isForgotten(request) && this.rollbackNeeds(request.lock);
    do {
      await condition(() => request.step !== 'changing' && (request.step !== 'held' || this.isGivenUp(request)));
      if (isIdle() && isNeeded()) {
        const summary = summaryText(`Keep the lock ${request.lock} for the rollback`);
        await condition(() => !isIdle() || !isNeeded(), KEEP_MS, { summary });
      }
    } while (request.step === 'changing');
    // With no await since the test above, so that no change can start on a lock that is being given up.
    if (isIdle()) this.forget(request);
    return !isIdle();
  }

  private rollbackNeeds(lock: string): boolean {
    const { state, restored } = this.run;
    if (!stopOf(state)?.restore || restored) return false;
    return Object.keys(state.cells).some((id) => this.nameOf(id) === lock && needsRestoring(state, id));
  }

  private isGivenUp(request: Request): boolean {
    return this.isForgotten(request) || !request.isWanted();
  }

  private isForgotten(request: Request): boolean {
    return this.requests.get(request.lock) !== request;
  }

  private forget(request: Request): void {
    if (this.isForgotten(request)) return;
    this.requests.delete(request.lock);
    this.changes++;
    this.showWait();
  }

  private showWait(): void {
    const { state } = this.run;
    const waits = [...this.requests.values()].flatMap(({ step, holder, isWanted, cell, lock, lane }) =>
      step === 'waiting' && holder && holder.rollout !== state.id && isWanted()
        ? { lane, reason: describeWait(cell, lock, holder) }
        : [],
    );
    showLockWaits(state, waits, Date.now());
  }
}

/** A lock whose workflow has ended has nobody in line. */
async function leave(lock: string, number: number): Promise<void> {
  const key = keyOf({ runId: workflowInfo().runId, number });
  await Promise.allSettled([getExternalWorkflowHandle(lockWorkflowId(lock)).signal('leave', key)]);
}
