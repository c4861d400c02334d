import {
  allHandlersFinished,
  CancellationScope,
  condition,
  getExternalWorkflowHandle,
  makeContinueAsNewFunc,
  upsertMemo,
  workflowInfo,
} from '@temporalio/workflow';
import type { Sender } from '../core/access/sender.js';
import { isRecord } from '../core/common/objects.js';
import { acquit, awaitsRollback } from '../core/pipeline/acquittal.js';
import { applyPipelineCommand, commandsOf, signedBy } from '../core/pipeline/commands.js';
import { expire, nextExpiryOf } from '../core/pipeline/freezes.js';
import { takeResolved } from '../core/pipeline/incidents.js';
import { enqueue, hearFinding, queueStatusOf, settle } from '../core/pipeline/queue.js';
import { undoneBuilds } from '../core/pipeline/record/builds.js';
import { recordNote } from '../core/pipeline/record/lasting.js';
import { findWatched, standingOf, watchedRefs } from '../core/pipeline/record/watched.js';
import { findInFlight, openRollouts } from '../core/pipeline/rollouts.js';
import { actionOfCommand, actionOfTransfer, noteFromClient } from '../core/pipeline/senders.js';
import { startInfoFor } from '../core/pipeline/start.js';
import { newPipelineState, type PipelineState, pipelineStatus } from '../core/pipeline/state.js';
import { applyTransfer, isTransfer, type Transfer } from '../core/pipeline/transfer.js';
import { answerWithoutState } from '../core/pipeline/unavailable.js';
import { isFindingReport, isNote, isOutcome, isQueueEntry } from '../core/pipeline/validators.js';
import { afterwardsWorkflowId, type FindingReport } from '../core/protocol/afterwards.js';
import { type Outcome, parseWait, type QueueEntry } from '../core/protocol/queue.js';
import type { Note } from '../core/protocol/record.js';
import type { RevivableInput } from '../core/protocol/revival.js';
import {
  type CommandReply,
  type PipelineAuditEntry,
  type PipelineCommand,
  type PipelineMemo,
  pipelineWorkflowId,
  SIGNING_HINT,
} from '../core/protocol/workflows.js';
import { nextPageOf, notePage, search } from '../core/record/index.js';
import type { QueueReply } from '../core/rollout/activities.js';
import { type Acquittal, isAcquittal } from '../core/shared-checks/incident.js';
import { FORMAT } from '../core/stored/format.js';
import { openPipeline, savePipeline, type StoredPipeline } from '../core/stored/pipeline.js';
import { renderPipelineDetails } from '../views/markdown/pipeline.js';
import { fromPerson, fromWorker, type Incoming } from './access.js';
import { tellNotifiers } from './announcement.js';
import { announceFreezes, hasNoticesLeft, publishHeld } from './freezes.js';
import { hasPatch } from './patches.js';
import { offerState, onMove, onQuery, onSignals, onUpdate, revivable, type SignalHandler } from './revival.js';
import { activities, cancelWhen, carriedState, heartbeating, QUICK, refusal, showDetails } from './support.js';

const DESCRIPTIONS = {
  freeze:
    'Holds all deploys; rollbacks still run. Needs no input; may take {"until": "2030-01-02T09:00:00Z", "reason": "…"}.',
  unfreeze: 'Lifts freezes. Needs no input; may take {"name": "…"}.',
  pin: 'Keeps releases off a cell. Takes {"cell": "…", "reason": "…"}, and may take "pipeline" and "until".',
  unpin: 'Lifts a pin. Takes {"cell": "…"}, with the "pipeline" of the pin if it has one.',
  'reset-sequence': 'Accepts any sequence next, for a CI system that counts from the start. Takes {"reason": "…"}.',
};

/** One run of the workflow. Only `state` is carried to the next run. */
interface Run {
  state: PipelineState;
  /** The tickets that have asked to join the queue since the first rollout in flight got there. */
  asked: Set<string>;
  /** A worker has asked for a new run on its own task queue. */
  movingTo?: string;
  /** A worker has asked for a new run in the current format. */
  isUpgrading: boolean;
}

/** Decides which rollout may change a pipeline's cells, and keeps the pipeline's record. It never ends. */
export async function pipeline(input?: { name?: string } & RevivableInput, carried?: StoredPipeline): Promise<never> {
  const name = input?.name;
  if (typeof name !== 'string' || workflowInfo().workflowId !== pipelineWorkflowId(name)) {
    throw refusal('the first rollout of a pipeline starts this workflow; start a `rollout` instead');
  }
  return revivable({
    input: { ...input },
    carried: carriedState(carried),
    // A newer format fails only this workflow task, so the run waits for a worker that can read it.
    serve: (stored, recovery) =>
      serve(stored ? openPipeline(name, stored) : newPipelineState(name), recovery !== undefined),
    answerWithoutState: (update, args, problem) => answerWithoutState(update, args, problem, Date.now()),
  });
}

function serve(state: PipelineState, isRecovered: boolean): Promise<never> {
  const { name } = state;
  const run: Run = { state, asked: new Set(), isUpgrading: false };
  if (!hasFormat() && hasPatch('format-in-memo')) upsertMemo({ ...memoOf(state) });
  publishHeld(state);
  listenToRollouts(run);
  listenToWatches(run);
  listenToPeople(run);
  listenToWorkers(run);
  listenToSignals(run);
  if (isRecovered) announceRecovery(state);
  showDetails(() => renderPipelineDetails(state));

  // A cancellation would lose the record, so it is ignored.
  return CancellationScope.nonCancellable(async () => {
    await Promise.all([settleWhenClosed(run, 0), expireFreezes(run), writePages(run), settleOthersWhenClosed(run)]);
    await condition(() => allHandlersFinished() && !hasNoticesLeft());
    const next = makeContinueAsNewFunc<typeof pipeline>({ taskQueue: run.movingTo, memo: { ...memoOf(state) } });
    return next({ name }, savePipeline(state));
  });
}

function listenToRollouts({ state, asked }: Run): void {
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

function listenToWatches({ state }: Run): void {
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

function listenToPeople({ state }: Run): void {
  for (const command of commandsOf(state.name)) {
    const apply = (...args: unknown[]): Promise<CommandReply> =>
      fromPerson(state, incomingOf(state, command, args), (sender) =>
        change(state, () => applyCommand(state, command, args[0], sender).reply),
      );
    onUpdate(command, apply, { description: descriptionOf(command) });
  }
  const transfer = (...args: [Transfer, signature?: unknown]): Promise<boolean> =>
    fromPerson(state, { name: 'transfer', args, action: actionOfTransfer(state.name, args[0]) }, (sender) => {
      const [{ entry, replace }] = args;
      if (sender?.refused !== undefined) {
        applyTransfer(state, { entry }, Date.now(), sender);
        throw refusal(sender.refused);
      }
      const opened = replace && { ...replace, state: openPipeline(state.name, replace) };
      return change(state, () => applyTransfer(state, { entry, replace: opened }, Date.now(), sender));
    });
  onUpdate('transfer', transfer, {
    description: 'Used by `bakewave export`, `import` and `rename`.',
    validator: (transfer: Transfer, _signature?: unknown) => {
      if (!isTransfer(transfer)) throw refusal('only `bakewave export`, `import` and `rename` send this update');
      if (transfer.replace && transfer.replace.format > FORMAT)
        throw refusal('the client and the worker store a record differently; use one version of bakewave for both');
    },
  });
  onQuery('status', () => pipelineStatus(state), 'The rollouts in flight, the queue and the freeze.');
  onQuery(
    'search',
    (name: unknown) => search(state.record, String(name)),
    "Where the record has a rollout. Takes the rollout's id.",
  );
  onQuery(
    'record',
    () => savePipeline(state),
    'All that the pipeline remembers: what each cell was given, the verdict on each build, and the history.',
  );
}

function listenToSignals(run: Run): void {
  const { state } = run;
  const waiting: SignalHandler = {
    async handle({ args: [news] }) {
      if (!isRecord(news)) return;
      const rollout = findInFlight(state, news.ticket);
      if (rollout) await change(state, () => (rollout.waiting = parseWait(news.waiting)));
    },
  };
  const note: SignalHandler = {
    handle: ({ args }) =>
      isNote(args[0]) &&
      fromPerson(state, { name: 'note', args, action: { operation: 'read', pipelines: 'some' } }, (sender) =>
        recordNote(state, noteFromClient(args[0] as Note, sender)),
      ),
  };
  // 0.1.0 and 0.2.0 dropped the commands that came with a run's first task, and their histories must replay.
  if (workflowInfo().memo?.format === undefined) onSignals({ waiting });
  onSignals({
    waiting,
    note,
    ...Object.fromEntries(commandsOf(state.name).map((name) => [name, commandSignal(run, name)])),
  });
}

function commandSignal(run: Run, command: PipelineCommand): SignalHandler {
  const { state } = run;
  let signals = 0;
  return {
    listed: { description: descriptionOf(command) },
    handle({ args, sender: identity }) {
      // A signal that was sent to an earlier run is not in this run's history, so it comes with its sender.
      const input = identity === undefined ? args[0] : signedBy(args[0], identity);
      const nth = identity === undefined ? signals++ : undefined;
      return fromPerson(state, { ...incomingOf(state, command, args), nth }, async (sender) => {
        const { result, woken } = beginChange(state, () => applyCommand(state, command, input, sender));
        // An activity looks up the sender, and the task queue that the workflow is leaving may never run it.
        const isMoving = condition(() => run.movingTo !== undefined);
        await Promise.all([woken, Promise.race([lookUpSender(state, result.entry, nth ?? signals), isMoving])]);
      });
    },
  };
}

function incomingOf({ name }: PipelineState, command: PipelineCommand, args: unknown[]): Incoming {
  return { name: command, args, action: actionOfCommand(name, command, args[0]) };
}

function applyCommand(
  state: PipelineState,
  command: PipelineCommand,
  input: unknown,
  sender: Sender | undefined,
): ReturnType<typeof applyPipelineCommand> {
  const [{ freezes }, rules] = [state, hasPatch('freezes-stack') ? undefined : ('one-freeze' as const)];
  const applied = applyPipelineCommand(state, command, input, Date.now(), rules, sender);
  announceFreezes(state, freezes, applied.entry.by);
  return applied;
}

function descriptionOf(command: PipelineCommand): string {
  return `${DESCRIPTIONS[command]} ${SIGNING_HINT}`;
}

function listenToWorkers(run: Run): void {
  offerState(() => savePipeline(run.state));
  onMove((taskQueue) => (run.movingTo = taskQueue));
  // A replay writes this version's format into its own copy of the memo, so only the worker can see that it is older.
  onUpdate('upgrade', (isOutdated?: boolean) => (run.isUpgrading = isOutdated === true || !hasFormat()), {
    description: 'Used by a new worker to have this workflow continue as new, if an older bakewave began its run.',
  });
}

function shouldContinueAsNew({ movingTo, isUpgrading }: Run): boolean {
  return movingTo !== undefined || isUpgrading || workflowInfo().continueAsNewSuggested;
}

/** Makes a change, and resolves once every rollout whose status it changed has been woken, apart from `asker`. */
async function change<Result>(state: PipelineState, make: () => Result, asker?: string): Promise<Result> {
  const { result, woken } = beginChange(state, make, asker);
  await woken;
  return result;
}

function beginChange<Result>(
  state: PipelineState,
  make: () => Result,
  asker?: string,
): { result: Result; woken: Promise<unknown> } {
  const statusJson = (ticket: string): string => JSON.stringify(queueStatusOf(state, ticket));
  const before = openRollouts(state).map(({ id, ticket }) => ({ id, ticket, status: statusJson(ticket) }));
  const watches = openWatches(state);
  const result = make();
  showDetails(() => renderPipelineDetails(state));
  publishUndone(state);
  publishHeld(state);
  publishWatched(state);
  const affected = before.filter(({ ticket, status }) => ticket !== asker && statusJson(ticket) !== status);
  const outdated = watches.filter(
    ({ ticket, revision }) => ticket !== asker && findWatched(state, ticket)?.revision !== revision,
  );
  return { result, woken: wake([...affected, ...outdated]) };
}

function openWatches({ watched }: PipelineState): { id: string; ticket: string; revision: number }[] {
  return watched.flatMap(({ ticket, revision, phase }) =>
    phase.is === 'closed' ? [] : { id: afterwardsWorkflowId(ticket), ticket, revision },
  );
}

/** A rollout that cannot be signalled has closed, which `settleWhenClosed` will find out. */
function wake(rollouts: { id: string }[]): Promise<unknown> {
  return CancellationScope.nonCancellable(() =>
    Promise.allSettled(rollouts.map(({ id }) => getExternalWorkflowHandle(id).signal('wake'))),
  );
}

/** The run before may have closed before it told the rollouts of a change, and a Reset brings back an old memo. */
function announceRecovery(state: PipelineState): void {
  publishUndone(state);
  publishWatched(state);
  void wake([...openRollouts(state), ...openWatches(state)]);
}

function settleNow(state: PipelineState, outcome: Outcome): Promise<boolean> {
  const settled = change(state, () => settle(state, outcome, Date.now()), outcome.ticket);
  const told = takeResolved(state, Date.now()).map((notice) => tellNotifiers(notice));
  return told.length === 0 ? settled : Promise.all(told).then(() => settled);
}

function memoOf(state: PipelineState): PipelineMemo {
  return { format: FORMAT, undone: undoneBuilds(state), watched: watchedRefs(state) };
}

/** False in a run that 0.1.0 or 0.2.0 began. */
function hasFormat(): boolean {
  return workflowInfo().memo?.format !== undefined;
}

/** `status` and `list` show these even while no worker runs. */
function publishWatched(state: PipelineState): void {
  const watched = watchedRefs(state);
  if (JSON.stringify(workflowInfo().memo?.watched ?? []) !== JSON.stringify(watched))
    upsertMemo({ watched } satisfies Partial<PipelineMemo>);
}

/** A client must learn that a release was undone even while no worker runs, and the server can show a memo by itself. */
function publishUndone(state: PipelineState): void {
  const undone = undoneBuilds(state);
  const isCurrent = JSON.stringify(workflowInfo().memo?.undone) === JSON.stringify(undone);
  if (!isCurrent && hasPatch('undone-in-memo')) upsertMemo({ undone } satisfies Partial<PipelineMemo>);
}

/**
 * A rollout that was terminated never reports its outcome, so the pipeline waits for each rollout to close, and
 * fetches the outcome. This waits for whichever rollout is at `index` among those in flight.
 */
async function settleWhenClosed(run: Run, index: number): Promise<void> {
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

async function settleOthersWhenClosed(run: Run): Promise<void> {
  const waits: Promise<void>[] = [];
  for (let index = 1; !shouldContinueAsNew(run); index++) {
    await condition(() => shouldContinueAsNew(run) || run.state.inFlight.length > index);
    waits.push(settleWhenClosed(run, index));
  }
  await Promise.all(waits);
}

async function expireFreezes(run: Run): Promise<void> {
  const { state } = run;
  while (!shouldContinueAsNew(run)) {
    const { freezes, pins } = state;
    const isOver = (): boolean => shouldContinueAsNew(run) || state.freezes !== freezes || state.pins !== pins;
    const until = nextExpiryOf(state);
    if (until === undefined) await condition(isOver);
    else await condition(isOver, Math.max(1, Date.parse(until) - Date.now()), { summary: 'A freeze or a pin ends' });
    if (until === undefined || isOver()) continue;
    await change(state, () => {
      expire(state, until);
      announceFreezes(state, freezes, null);
    });
  }
}

/** Moves older items out of the state. Nothing waits for this, and a new run writes a page again if it has to. */
async function writePages(run: Run): Promise<void> {
  const { state } = run;
  // A run that an older bakewave began must replay as it was written. It is soon upgraded.
  if (!hasFormat()) return;
  const { writePage } = activities('Move older entries to a page of the record', {
    ...QUICK,
    cancellationType: 'TRY_CANCEL',
  });
  let measured: unknown;
  for (;;) {
    // A handler may still be looking up the sender of an entry.
    await condition(() => shouldContinueAsNew(run) || (state.record.latest !== measured && allHandlersFinished()));
    if (shouldContinueAsNew(run)) return;
    measured = state.record.latest;
    const items = nextPageOf(state.record);
    const page =
      items &&
      (await cancelWhen(
        () => shouldContinueAsNew(run),
        () => writePage(items),
      ));
    if (page) notePage(state.record, items, page);
  }
}

/** Fills in who sent an unsigned signal, the `nth` of its name in this run, if the history says. */
async function lookUpSender(state: PipelineState, entry: PipelineAuditEntry, nth: number): Promise<void> {
  if (entry.by !== null) return;
  const set = [...state.freezes, ...state.pins].filter(({ at, by }) => at === entry.at && by === null);
  const name = entry.action;
  const { identify } = activities(`Look up who asked for ${name}`, { ...QUICK, retry: { maximumAttempts: 3 } });
  const found = await CancellationScope.nonCancellable(() => identify({ kind: 'signal', name, nth })).catch(() => null);
  entry.by = found?.by ?? null;
  if (set.length > 0) await change(state, () => set.forEach((each) => (each.by = entry.by)));
}

function requireValid(valid: boolean): void {
  if (!valid) throw refusal('only a rollout sends this update');
}
