import type { Client } from '@temporalio/client';
import { ALL_PIPELINES } from '../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';

/** The pipelines that have a record, each with the task queue of its latest run. The list can lag by a second or two. */
export async function listPipelines({ workflow }: Client): Promise<{ name: string; taskQueue: string }[]> {
  const queues = new Map<string, string>();
  const query = "WorkflowType = 'pipeline' AND ExecutionStatus IN ('Running', 'Terminated')";
  // Temporal lists open runs first, and then the others from the latest.
  for await (const { workflowId, taskQueue } of workflow.list({ query }))
    if (!queues.has(workflowId) && workflowId !== pipelineWorkflowId(ALL_PIPELINES)) queues.set(workflowId, taskQueue);
  return [...queues].map(([id, taskQueue]) => ({ name: id.slice(pipelineWorkflowId('').length), taskQueue }));
}
