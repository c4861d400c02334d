import { ALL_PIPELINES, type FreezesAndPins } from '../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import type { PipelineMemo } from '../core/protocol/pipeline.js';
import type { Run } from './outcome.js';

export const HOLDER_ID = pipelineWorkflowId(ALL_PIPELINES);

/**
 * A worker goes by what it has read for this long, counted from when it began to read. `freeze --all` and `pin` answer
 * only after that, so they need to tell no rollout.
 */
export const READING_LASTS_MS = 2000;

/**
 * The namespace's freezes and pins, from the latest run of the workflow that holds them. Undefined until a new run has
 * published them, which takes a moment after a Terminate, a Reset or a continue-as-new.
 */
export function heldIn(run: Pick<Run, 'runId' | 'memo'> | undefined): FreezesAndPins | undefined {
  if (!run) return { freezes: [], pins: [] };
  const { held } = (run.memo ?? {}) as Partial<PipelineMemo>;
  return held?.run === run.runId ? { freezes: held.freezes, pins: held.pins } : undefined;
}
