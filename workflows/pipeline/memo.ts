import { upsertMemo, workflowInfo } from '@temporalio/workflow';
import { undoneBuilds } from '../../core/pipeline/record/builds.js';
import { watchedRefs } from '../../core/pipeline/record/watched.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { ALL_PIPELINES } from '../../core/protocol/freezes.js';
import type { PipelineMemo } from '../../core/protocol/pipeline.js';
import { FORMAT } from '../../core/stored/format.js';
import { hasPatch } from '../patches.js';

/** Every worker reads this before it deploys, and Temporal gives it even while no worker runs this workflow. */
export function publishHeld({ name, freezes, pins }: PipelineState): void {
  if (name !== ALL_PIPELINES) return;
  const held: PipelineMemo['held'] = { run: workflowInfo().originalExecutionRunId, freezes, pins };
  // The copy keeps a later change to a freeze from also changing the memo that it is compared with.
  const json = JSON.stringify(held);
  if (JSON.stringify(workflowInfo().memo?.held) !== json) upsertMemo({ held: JSON.parse(json) as unknown });
}

/** `status` and `list` show these even while no worker runs. */
export function publishWatched(state: PipelineState): void {
  const watched = watchedRefs(state);
  if (JSON.stringify(workflowInfo().memo?.watched ?? []) !== JSON.stringify(watched))
    upsertMemo({ watched } satisfies Partial<PipelineMemo>);
}

/** A client must learn that a release was undone even while no worker runs, and the server can show a memo by itself. */
export function publishUndone(state: PipelineState): void {
  const undone = undoneBuilds(state);
  const isCurrent = JSON.stringify(workflowInfo().memo?.undone) === JSON.stringify(undone);
  if (!isCurrent && hasPatch('undone-in-memo')) upsertMemo({ undone } satisfies Partial<PipelineMemo>);
}

export function memoOf(state: PipelineState): PipelineMemo {
  return { format: FORMAT, undone: undoneBuilds(state), watched: watchedRefs(state) };
}

/** False in a run that 0.1.0 or 0.2.0 began. */
export function hasFormat(): boolean {
  return workflowInfo().memo?.format !== undefined;
}
