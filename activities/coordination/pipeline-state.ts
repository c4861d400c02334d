import { WorkflowNotFoundError } from '@temporalio/client';
import { BakewaveError } from '../../core/common/errors.js';
import { newPipelineState, type PipelineState } from '../../core/pipeline/state.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import { openPipeline, type StoredPipeline } from '../../core/stored/pipeline.js';
import type { Task } from '../runtime/task.js';
import { queryAnywhere } from './task-queues.js';

export async function pipelineStateOf(task: Task, pipeline: string): Promise<PipelineState> {
  const stored = await queryIfAny<StoredPipeline>(task, pipelineWorkflowId(pipeline), 'record');
  return stored ? openPipeline(pipeline, stored) : newPipelineState(pipeline);
}

export async function queryIfAny<Answer>(task: Task, id: string, name: string): Promise<Answer | undefined> {
  try {
    return await queryAnywhere<Answer>(task, id, name);
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw new BakewaveError('refused', `the workflow ${id} does not answer; does a worker serve its task queue?`, {
      cause: error,
    });
  }
}
