import { undoneBuilds } from '../../core/pipeline/record/builds.js';
import { canBeUndone, withUndo } from '../../core/pipeline/record/undone.js';
import { withAfterwards } from '../../core/pipeline/record/watched.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { PipelineMemo } from '../../core/protocol/pipeline.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { describe, type Session } from '../../temporal/session.js';
import { queryRecord } from './record.js';
import { withRecordedAfterwards } from './recorded.js';

/**
 * Adds to a successful release what its pipeline has learned since: the result of `watchAfter`, and any undo. An undone
 * release reads as `rolled-back`. Rejects if those facts cannot be read.
 */
export async function withLaterVerdicts(session: Session, status: RolloutStatus): Promise<RolloutStatus> {
  if (!canBeUndone(status)) return status;
  const { undone, watched } = await pipelineMemoOf(session, status.pipeline);
  const inMemo = withAfterwards(status, watched, Date.now());
  // The memo has only the latest releases.
  const latest = inMemo === status ? await withRecordedAfterwards(session, status) : inMemo;
  return withUndo(latest, undone ?? undoneBuilds(await queryRecord(session, status.pipeline)));
}

/** Needs no worker. It has no `undone` if 0.2.0 last changed the pipeline, because that version wrote no memo. */
export async function pipelineMemoOf(session: Session, pipeline: string): Promise<Partial<PipelineMemo>> {
  const run = await describe(session, pipelineWorkflowId(pipeline));
  return run ? (run.memo ?? {}) : { undone: [] };
}
