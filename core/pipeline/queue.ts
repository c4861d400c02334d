import { shellWord } from '../common/text.js';
import type { FindingReport } from '../protocol/afterwards.js';
import { labelOf, type Position } from '../protocol/overlap.js';
import type { Outcome, QueueEntry, QueueStatus, Rejection } from '../protocol/queue.js';
import { whyQueueIsUnexpected, whyRefused } from './admission.js';
import { applyFinding, noteOutcome } from './afterwards.js';
import { noteRepairs } from './incidents.js';
import { noteOrder, replaces, startedAfter, whySuperseded } from './order.js';
import { hasWorkLeft, notePosition, releaseCells } from './overlap/handover.js';
import { approvalFor, forgetCleared, noteCleared, noteLateFailure } from './overlap/late-failures.js';
import {
  inStartOrder,
  instructionsFor,
  isHeldBy,
  isShared,
  nextToStart,
  obstacleTo,
  waitingFor,
} from './overlap/scheduling.js';
import { acceptedBuilds, markAccepted, shipmentOf } from './record/builds.js';
import { lastGoodOf, noteCommit } from './record/commits.js';
import { noteHistory } from './record/history.js';
import { recordRollout } from './record/lasting.js';
import { liftOneWay, noteOneWay } from './record/one-way.js';
import { recordOutcome } from './record/outcome.js';
import { noteParts } from './record/parts.js';
import {
  type Accepted,
  findInFlight,
  type InFlight,
  isHotfix,
  openRollouts,
  type Requested,
  requestedBy,
} from './rollouts.js';
import { start, whyNoCellIsLeft } from './start.js';
import type { PipelineState } from './state.js';

// How rollouts join the queue, report their positions, and leave. A repeated message changes nothing.

const DISMISSED_KEPT = 200;

/**
 * Adds a rollout to the queue, or says why not. A rollout sends the same message to ask for news, and to report its
 * position. `rules` is for a replay of 0.1.0, whose messages look like those of 0.2.0.
 */
export function enqueue(
  state: PipelineState,
  entry: QueueEntry & { position?: Position },
  rules?: '0.1.0',
): QueueStatus {
  if (entry.position) return answerReport(state, entry.ticket, entry.position);
  const known = queueStatusOf(state, entry.ticket);
  if (known) return known;

  const rollout = requestedBy(entry, rules);
  const refused = whyQueueIsUnexpected(state, entry.expect) ?? whyRefused(state, rollout, 'joining');
  if (refused !== undefined) return { is: 'refused', reason: refused };
  const superseded = whySuperseded(state, rollout);
  if (superseded !== undefined) return { is: 'superseded', reason: superseded };

  join(state, accept(state, rollout));
  startWhatCanStart(state);
  return queueStatusOf(state, entry.ticket) ?? { is: 'queued', reason: 'waiting to start' };
}

/** Removes a rollout, whether it had started or only waited. Gives false when it has cells to restore first. */
export function settle(state: PipelineState, outcome: Outcome, now: number): boolean {
  const leaving = openRollouts(state).find(({ ticket }) => ticket === outcome.ticket);
  const lastGood = lastGoodOf(state);
  if (!leaving) {
    if (outcome.report) recordRollout(state, requestedBy(outcome.report.entry), outcome, lastGood, now);
    return true;
  }
  const rollout = findInFlight(state, outcome.ticket);
  if (rollout && outcome.position) {
    acceptReport(state, rollout, outcome.position);
    if (hasWorkLeft(state, rollout, outcome)) return false;
  }
  noteHistory(state, leaving, outcome, now);
  if (rollout) finish(state, rollout, outcome, now);
  recordRollout(state, leaving, outcome, lastGood, now);
  if (rollout) noteOutcome(state, rollout, outcome, now);
  if (rollout) noteRepairs(state, rollout, outcome);
  dismiss(state, leaving, { is: 'refused', reason: 'it has already ended' });
  startWhatCanStart(state);
  return true;
}

/** Takes a finding of the watch after a release's last wave. A failure can make the releases in flight wait. */
export function hearFinding(state: PipelineState, report: FindingReport, now: number): void {
  applyFinding(state, report, now);
  startWhatCanStart(state);
}

export function queueStatusOf(state: PipelineState, ticket: string): QueueStatus | undefined {
  const open = openRollouts(state).find((rollout) => rollout.ticket === ticket);
  const pause = open?.goal === 'release' ? open.pause : undefined;
  const rollout = findInFlight(state, ticket);
  if (rollout) {
    const instructions = rollout.reports ? instructionsFor(state, rollout) : undefined;
    return { is: 'holding', freezes: state.freezes, instructions, pause };
  }
  const [obstacle] = open ? [open, ...inStartOrder(state)].flatMap((queued) => obstacleTo(state, queued) ?? []) : [];
  if (obstacle) return { is: 'queued', reason: waitingFor(obstacle), pause };
  return state.dismissed.find((dismissed) => dismissed.ticket === ticket)?.rejection;
}

function accept(state: PipelineState, rollout: Requested): Accepted {
  const rank = Math.max(state.lastRank + 1, rollout.startedAt);
  state.lastRank = rank;
  noteOrder(state, rollout);
  switch (rollout.goal) {
    case 'release':
      noteOneWay(state, rollout);
      markAccepted(state, rollout.artifact, rank);
      if (rollout.commit !== undefined) noteCommit(state, rollout.artifact, rollout.commit);
      if (rollout.parts) noteParts(state, rollout.artifact, rollout.parts);
      return { ...rollout, rank, limit: state.oneWay };
    case 'return': {
      const shipped = shipmentOf(state, rollout.to) ?? { rank: 0 };
      return { ...rollout, rank, shipped, overtaken: unfinishedAfter(state, rollout.to) };
    }
    default:
      return { ...rollout, rank };
  }
}

/** The builds that were accepted after `artifact` and have not shipped, and the builds of all open releases. */
function unfinishedAfter(state: PipelineState, artifact: string): string[] {
  const accepted = acceptedBuilds(state);
  const later = accepted.slice(accepted.indexOf(artifact) + 1).filter((each) => !shipmentOf(state, each));
  const open = openRollouts(state).flatMap((rollout) => {
    if (rollout.goal === 'return') return rollout.overtaken;
    return rollout.goal === 'release' ? rollout.artifact : [];
  });
  return [...later, ...open];
}

/** Puts the rollout in the queue ahead of those that were started after it, and dismisses those that it replaces. */
function join(state: PipelineState, rollout: Accepted): void {
  const later = startedAfter(state, rollout);
  for (const older of state.queue.filter((queued) => !later.includes(queued) && replaces(rollout, queued))) {
    // A release that a hotfix goes ahead of is kept until the hotfix has succeeded.
    if (isHotfix(rollout) && !isHotfix(older)) continue;
    dismiss(state, older, supersededBy(rollout, 'a newer release replaced it in the queue:'));
  }
  if (rollout.goal === 'return') stopAll(state, `stopped by ${rollout.id}, which returns every cell to ${rollout.to}`);
  const index = state.queue.findIndex((queued) => later.includes(queued));
  state.queue.splice(index < 0 ? state.queue.length : index, 0, rollout);
}

/** The rollouts leave their cells as they are, since the rollback that stops them takes every cell. */
function stopAll(state: PipelineState, reason: string): void {
  for (const rollout of state.inFlight) rollout.stop ??= { ending: 'aborted', restore: false, reason };
  for (const queued of state.queue) dismiss(state, queued, { is: 'refused', reason });
}

function startWhatCanStart(state: PipelineState): void {
  for (let next = nextToStart(state); next; next = nextToStart(state)) {
    const reason = whyRefused(state, next, 'starting') ?? whyNoCellIsLeft(state, next);
    if (reason === undefined) start(state, next);
    else dismiss(state, next, { is: 'refused', reason });
  }
  forgetCleared(state);
  const shared = isShared(state);
  for (const rollout of state.inFlight) if (shared || approvalFor(state, rollout)) rollout.reports = true;
}

function answerReport(state: PipelineState, ticket: string, position: Position): QueueStatus {
  const rollout = findInFlight(state, ticket);
  if (rollout) acceptReport(state, rollout, position);
  startWhatCanStart(state);
  const status = queueStatusOf(state, ticket);
  // Unless the answer tells it to stand by, the rollout touches more cells as soon as it has the answer.
  if (rollout?.position && status?.is === 'holding' && status.instructions?.standBy === undefined)
    rollout.position.touched = undefined;
  const lost = "its pipeline's workflow was terminated, and with it the record of which release has which cell";
  return status ?? { is: 'refused', reason: lost };
}

function acceptReport(state: PipelineState, rollout: InFlight, position: Position): void {
  if (position.at <= (rollout.position?.at ?? 0)) return;
  if (position.failedLate && !rollout.position?.failedLate) noteLateFailure(state, rollout);
  if (position.approved !== undefined) noteCleared(state, rollout, position.approved);
  notePosition(state, rollout, position);
}

function finish(state: PipelineState, rollout: InFlight, outcome: Outcome, now: number): void {
  if (outcome.failedLate && !rollout.position?.failedLate) noteLateFailure(state, rollout);
  // Under `afterRollback: continue` nobody is asked to approve, so a release that ships clears the earlier failures.
  if (outcome.succeeded && rollout.goal === 'release' && !rollout.cells && !rollout.afterRollback)
    noteCleared(state, rollout, Infinity);
  // Only a person rolls back a one-way build.
  if (outcome.condemned && state.oneWay?.id === rollout.id) liftOneWay(state);
  recordOutcome(state, rollout, outcome, releaseCells(state, rollout, outcome), now);
  state.inFlight = state.inFlight.filter((other) => other !== rollout);
  state.last = rollout.id;
  if (isHotfix(rollout) && outcome.ending !== 'superseded') followHotfix(state, rollout, outcome);
}

/** The releases that a hotfix went ahead of lack the fix, so each is stopped, or paused for a person to decide. */
function followHotfix(state: PipelineState, hotfix: InFlight, outcome: Outcome): void {
  const { succeeded, condemned, ending = 'aborted' } = outcome;
  for (const older of openRollouts(state)) {
    if (older.goal !== 'release' || !isHeldBy(hotfix, older)) continue;
    const started = findInFlight(state, older.ticket);
    if (succeeded && replaces(hotfix, older)) {
      const { is, ...why } = supersededBy(hotfix, 'a hotfix went ahead of it:');
      if (started) started.stop ??= { ending: 'superseded', restore: false, ...why };
      else dismiss(state, older, { is, ...why });
    } else if (started && condemned && older.artifact === hotfix.artifact) {
      started.stop ??= { ending: 'aborted', restore: true, reason: `the same build was rolled back as ${hotfix.id}` };
    } else {
      const what = succeeded ? 'went ahead of it on some cells' : `went ahead of it, and ended ${ending}`;
      const resume = `\`bakewave resume ${shellWord(older.id)}\` carries on without that fix`;
      older.pause = { by: hotfix.ticket, reason: `paused, since the hotfix ${labelOf(hotfix)} ${what}; ${resume}` };
    }
  }
}

function supersededBy({ id, artifact }: Accepted, why: string): Rejection {
  const reason = `${why} ${labelOf({ id, artifact })}; see \`bakewave watch ${shellWord(id)}\``;
  return { is: 'superseded', reason, successor: { id, artifact } };
}

function dismiss(state: PipelineState, { ticket }: Accepted, rejection: Rejection): void {
  state.queue = state.queue.filter((queued) => queued.ticket !== ticket);
  state.dismissed = [...state.dismissed, { ticket, rejection }].slice(-DISMISSED_KEPT);
}
