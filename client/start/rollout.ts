import { BakewaveError } from '../../core/common/errors.js';
import { clip, markdownText } from '../../core/common/text.js';
import { requestProblem } from '../../core/protocol/request.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { pipelineWorkflowId, type RolloutMemo, type RolloutRequest } from '../../core/protocol/workflows.js';
import { FORMAT } from '../../core/stored/format.js';
import { query } from '../../temporal/query.js';
import { describe, isOpen, type Session } from '../../temporal/session.js';
import { startOnce } from '../../temporal/start-once.js';
import { requireWorker } from '../../temporal/workers.js';
import { newId } from '../new-id.js';
import { type Memo, memoOf, NOT_ADMITTED_REASON } from '../read/list.js';
import { runLookup } from '../read/lookups.js';
import { statusOf } from '../read/status.js';
import { conflictBetween, recordedRepeat } from './repeated-id.js';

export async function startRollout(
  session: Session,
  { id: chosenId, ...given }: RolloutRequest & { id?: string },
): Promise<RolloutStatus> {
  const request = { ...given, by: session.identity };
  const problem = requestProblem(request);
  if (problem !== undefined) throw new BakewaveError('refused', problem);
  const { pipeline, kind = 'release', artifact = '' } = request;
  const recorded = chosenId === undefined ? undefined : await recordedRepeat(session, chosenId, request);
  if (recorded) return recorded;
  const id = chosenId ?? newId(pipeline, artifact || kind);
  const memo: RolloutMemo = { kind, pipeline, artifact, state: 'queued', reason: NOT_ADMITTED_REASON };

  const run = await startOnce(session, {
    type: 'rollout',
    id,
    input: request,
    memo: { ...({ ...memo, startedAt: new Date().toISOString() } satisfies Memo), format: FORMAT },
    staticSummary: markdownText(clip(`${pipeline} ${artifact || kind}`, 60)),
    checkWorker: () => checkWorker(session, pipeline),
    conflictWith: (earlier) => conflictBetween(earlier, request),
    // A rollout first writes its memo once it is admitted.
    isAdmitted: (started) => memoOf(started).reason !== NOT_ADMITTED_REASON,
  });
  return statusOf(session, run);
}

/** A query answered on this task queue proves that a worker is alive. The list of pollers can include dead workers. */
async function checkWorker(session: Session, pipeline: string): Promise<unknown> {
  const run = await describe(session, pipelineWorkflowId(pipeline));
  if (!run || !isOpen(run)) return requireWorker(session);
  return run.taskQueue === session.taskQueue
    ? query(session, run.workflowId, 'status')
    : runLookup(session, 'catalog', []);
}
