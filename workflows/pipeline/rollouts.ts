import { condition } from '@temporalio/workflow';
import type { QueueReply } from '../../core/activity-types/index.js';
import { acquit, awaitsRollback } from '../../core/pipeline/acquittal.js';
import { takeResolved } from '../../core/pipeline/incidents.js';
import { enqueue, hearFinding, queueStatusOf, settle } from '../../core/pipeline/queue.js';
import { recordNote } from '../../core/pipeline/record/lasting.js';
import { findWatched, standingOf } from '../../core/pipeline/record/watched.js';
import { openRollouts } from '../../core/pipeline/rollouts.js';
import { startInfoFor } from '../../core/pipeline/start.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { isFindingReport, isNote, isOutcome, isQueueEntry } from '../../core/pipeline/validators.js';
import type { FindingReport } from '../../core/protocol/afterwards.js';
import type { Outcome, QueueEntry } from '../../core/protocol/queue.js';
import type { Note } from '../../core/protocol/record.js';
import { type Acquittal, isAcquittal } from '../../core/shared-checks/incident.js';
import { fromWorker } from '../access.js';
import { tellNotifiers } from '../announcement.js';
import { hasPatch } from '../patches.js';
import { onQuery, onUpdate } from '../revival.js';
import { activities, cancelWhen, heartbeating, refusal } from '../support.js';
import { change } from './change.js';
import { type Run, shouldContinueAsNew } from './run.js';

// What the pipeline hears from its rollouts, and from the watches that follow them.

export function listenToRollouts({ state, asked }: Run): void {
  const onEnqueue = async (entry: QueueEntry, holding: boolean): Promise<QueueReply> => {
    const { ticket } = entry;
    asked.add(ticket);
    const rules = hasPatch('order-by-cell') ? undefined : '0.1.0';
    const first = await change(state, () => enqueue(state, entry, rules), ticket);
    // The answer may have changed while the other rollouts were being woken.
    return {
      standing: queueStatusOf(state, ticket) ?? first,
      grant: holding ? undefined : startInfoFor(state, ticket),
    };
  };
  onUpdate('enqueue', fromWorker('enqueue', onEnqueue), {
    description: 'Used by rollouts to join the queue.',
    validator: (entry: QueueEntry, _holding: boolean) => requireValid(isQueueEntry(entry)),
  });
  onUpdate(
    'settle',
    fromWorker('settle', (outcome: Outcome) => settleNow(state, outcome)),
    {
      description: 'Used by rollouts to report that they have ended.',
      validator: (outcome: Outcome) => requireValid(isOutcome(outcome)),
    },
  );
  onUpdate(
    'note',
    fromWorker('note', (note: Note) => recordNote(state, note)),
    {
      description: 'Used by rollouts to record a refusal.',
      validator: (note: Note) => requireValid(isNote(note)),
    },
  );
  const onAcquit = async (acquittal: Acquittal): Promise<void> => {
    const notice = await change(state, () => acquit(state, acquittal, Date.now()));
    if (notice) await tellNotifiers(notice);
  };
  onUpdate('acquit', fromWorker('acquit', onAcquit), {
    description: "Used by a worker when another pipeline's build turns out to have made a shared check fail.",
    validator: (acquittal: Acquittal) => {
      requireValid(isAcquittal(acquittal));
      if (awaitsRollback(state, acquittal)) throw refusal('the build is still being rolled back; ask again');
    },
  });
}

export function listenToWatches({ state }: Run): void {
  const answer = (ticket: unknown): unknown => {
    const release = findWatched(state, ticket);
    return release ? standingOf(state, release) : { renamedTo: state.renamedTo?.name };
  };
  const hear = async (report: FindingReport): Promise<unknown> => {
    await change(state, () => hearFinding(state, report, Date.now()), report.ticket);
    return answer(report.ticket);
  };
  onUpdate('afterwards', fromWorker('afterwards', hear), {
    description: "Used by the watch after a release's last wave, to report what it has found.",
    validator: (report: FindingReport) => requireValid(isFindingReport(report)),
  });
  onQuery('afterwards', answer, "Used by the watch after a release's last wave, to learn which cells run the build.");
}

/**
 * A rollout that was terminated never reports its outcome, so the pipeline waits for each rollout to close, and
 * fetches the outcome. This waits for whichever rollout is at `index` among those in flight.
 */
export async function settleWhenClosed(run: Run, index: number): Promise<void> {
  const { state, asked } = run;
  while (!shouldContinueAsNew(run)) {
    await condition(() => shouldContinueAsNew(run) || state.inFlight.length > index);
    const rollout = state.inFlight[index];
    if (shouldContinueAsNew(run)) return;
    if (!rollout) continue;
    const hasMoved = (): boolean => state.inFlight[index] !== rollout;
    // Until another rollout wants the pipeline there is no hurry to notice a dead worker, so heartbeats can be rare.
    const isWanted = (): boolean =>
      openRollouts(state).length > 1 || (index === 0 && [...asked].some((ticket) => ticket !== rollout.ticket));
    const isAlone = !isWanted() && hasPatch('slow-while-alone');
    const { awaitEnd } = activities(`Wait for ${rollout.id} to end`, {
      ...heartbeating(isAlone ? 300_000 : 30_000),
      cancellationType: 'TRY_CANCEL',
    });
    const outcome = await cancelWhen(
      () => shouldContinueAsNew(run) || hasMoved() || (isAlone && isWanted()),
      () => awaitEnd({ id: rollout.id, ticket: rollout.ticket }),
    );
    if (outcome) await settleNow(state, outcome);
    if (index === 0 && hasMoved()) asked.clear();
  }
}

export async function settleOthersWhenClosed(run: Run): Promise<void> {
  const waits: Promise<void>[] = [];
  for (let index = 1; !shouldContinueAsNew(run); index++) {
    await condition(() => shouldContinueAsNew(run) || run.state.inFlight.length > index);
    waits.push(settleWhenClosed(run, index));
  }
  await Promise.all(waits);
}

function settleNow(state: PipelineState, outcome: Outcome): Promise<boolean> {
  const settled = change(state, () => settle(state, outcome, Date.now()), outcome.ticket);
  const told = takeResolved(state, Date.now()).map((notice) => tellNotifiers(notice));
  return told.length === 0 ? settled : Promise.all(told).then(() => settled);
}

function requireValid(valid: boolean): void {
  if (!valid) throw refusal('only a rollout sends this update');
}
