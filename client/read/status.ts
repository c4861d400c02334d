import { QueryNotRegisteredError } from '@temporalio/client';
import { defaultPayloadConverter } from '@temporalio/common';
import { BakewaveError } from '../../core/common/errors.js';
import { type RolloutStatus, withProgress } from '../../core/protocol/status.js';
import type { Progress } from '../../core/watch/state.js';
import { gzipCodec } from '../../temporal/codec.js';
import { outcomeOf, type Run } from '../../temporal/outcome.js';
import { query } from '../../temporal/query.js';
import { causeOf, describe, isOpen, type Session } from '../../temporal/session.js';
import { linkTo } from '../../temporal/settings.js';
import { awaitsTakeover } from '../../temporal/terminated-rollouts.js';
import { NoWorkerError } from '../../temporal/workers.js';
import { RolloutError } from '../outcomes.js';
import { findRollout } from './find.js';
import { beforeTakeover, memoOf, stoppedReason } from './list.js';

const CANCEL_REQUESTED = 3;

/** There is no `run` for a rollout that Temporal has deleted. */
export async function lookUp(session: Session, rollout: string): Promise<{ run?: Run; status: RolloutStatus }> {
  let ask = queryStatus;
  // If no worker answered while finding the rollout, do not wait for one a second time.
  const found = await findRollout(session, rollout, 'read', (missing) => (ask = () => Promise.reject(missing)));
  return 'run' in found ? { ...found, status: await statusOf(session, found.run, ask) } : { status: found.recorded };
}

export async function statusOf(session: Session, run: Run, ask = queryStatus): Promise<RolloutStatus> {
  if (!isOpen(run)) return linked(session, run, await finalStatus(session, run));
  try {
    const status = await ask(session, run);
    return linked(session, run, (await heartbeats(run)).reduce(withProgress, status));
  } catch (error) {
    // A rollout that refused its input ended before it had any query to answer.
    const since = causeOf(error, QueryNotRegisteredError) && (await describe(session, run.workflowId));
    if (since && !isOpen(since)) return statusOf(session, since);
    if (!(error instanceof NoWorkerError)) throw error;
    const message = `${error.message}. Rollout ${run.workflowId} stands still, and is not watched, until then`;
    throw new RolloutError('unreachable', message, serverStatus(session, run));
  }
}

export function queryStatus(session: Session, run: Run): Promise<RolloutStatus> {
  return query(session, run.workflowId, 'status', run.runId);
}

/** The status without asking a worker: the state that a worker last wrote to the memo, and no waves. */
export function serverStatus(session: Session, run: Run): RolloutStatus {
  return linked(session, run, {
    id: run.workflowId,
    ...memoOf(run),
    actions: [],
    asOf: (run.closeTime ?? new Date()).toISOString(),
    waves: [],
    checks: [],
    warnings: [],
    audit: [],
    events: [],
  });
}

async function finalStatus(session: Session, run: Run): Promise<RolloutStatus> {
  const outcome = await outcomeOf<RolloutStatus>(session, run);
  if (outcome.kind === 'ended') return outcome.value;
  if (outcome.kind === 'refused')
    throw new BakewaveError('refused', `rollout ${run.workflowId} was refused: ${outcome.message}`);
  // A worker can still replay a terminated workflow, which shows the cells that the rollout had reached.
  const last = await queryStatus(session, run).catch(() => serverStatus(session, run));
  if (awaitsTakeover(run)) return { ...last, ...beforeTakeover(last, outcome.how), actions: [] };
  const at = (run.closeTime ?? new Date()).toISOString();
  const reason = stoppedReason(outcome.how);
  const events = [...last.events, { seq: (last.events.at(-1)?.seq ?? 0) + 1, at, message: reason }];
  const waves = last.waves.map((wave) =>
    ['awaiting-approval', 'deploying', 'verifying', 'baking'].includes(wave.state)
      ? { ...wave, state: 'stopped' as const }
      : wave,
  );
  return { ...last, state: 'aborted', reason, actions: [], endedAt: at, waves, events };
}

async function heartbeats({ raw }: Run): Promise<Progress[]> {
  const payloads = (raw.pendingActivities ?? [])
    .filter(({ activityType, state }) => activityType?.name === 'watch' && Number(state) !== CANCEL_REQUESTED)
    .flatMap(({ heartbeatDetails }) => heartbeatDetails?.payloads?.slice(0, 1) ?? []);
  return (await gzipCodec.decode(payloads)).flatMap(
    (payload) => defaultPayloadConverter.fromPayload<{ progress?: Progress } | null>(payload)?.progress ?? [],
  );
}

function linked(session: Session, run: Run, status: RolloutStatus): RolloutStatus {
  return { ...status, url: linkTo(session, run.workflowId, run.runId, status.url) };
}
