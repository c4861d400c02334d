import type { Client, WorkflowExecutionDescription } from '@temporalio/client';
import { Worker } from '@temporalio/worker';
import { LATE_QUERY } from '../core/protocol/commands.js';

// Works around a race in the SDK. A query that waits for a worker can be overtaken by new events. The SDK then runs the
// workflow on those events as if replaying: with the last task's clock, and without logging or notifying the watch. It
// later sends Temporal the resulting commands as the next task's work, which can write a history that never replays.
// Only a failure makes the SDK evict a workflow, so such a query is failed, and its client asks again.

type Workflow = Awaited<ReturnType<Worker['createWorkflow']>>['workflow'];
type Activate = Workflow['activate'];

/** The SDK's id for a query that comes by itself, and not with a workflow task. */
const LONE_QUERY = 'legacy_query';
const DESCRIBE_LIMIT_MS = 5000;

interface Guard {
  /** The run as Temporal has it now. */
  describe: () => Promise<WorkflowExecutionDescription>;
  historyLimit?: number;
}

/** The SDK's worker, changed to evict any workflow that a query has run ahead of its history. */
export function guardedWorker(client: Client, historyLimit?: number): Pick<typeof Worker, 'create'> {
  return class extends Worker {
    protected override async createWorkflow(
      ...args: Parameters<Worker['createWorkflow']>
    ): ReturnType<Worker['createWorkflow']> {
      const created = await super.createWorkflow(...args);
      const { workflow, info } = created;
      const handle = client.workflow.getHandle(info.workflowId, info.runId);
      const describe: Guard['describe'] = () =>
        client.withDeadline(Date.now() + DESCRIBE_LIMIT_MS, () => handle.describe());
      workflow.activate = guard(workflow.activate.bind(workflow), { describe, historyLimit });
      return created;
    }
  };
}

export function guard(activate: Activate, { describe, historyLimit = Infinity }: Guard): Activate {
  let replayedTo: number | undefined;
  let isMiscounted = false;
  return async (activation) => {
    const { runId, jobs, isReplaying } = activation;
    const length = activation.historyLength ?? 0;
    const fail = (message: string): Awaited<ReturnType<Activate>> => ({ runId, failed: { failure: { message } } });
    const query = jobs?.[0]?.queryWorkflow;
    if (!query) {
      if (isMiscounted) return fail('A query took this workflow past its history limit; its task is run again');
      replayedTo = isReplaying ? length : undefined;
    } else if (query.queryId === LONE_QUERY && length === replayedTo) {
      // No event has followed the last step, so nothing shows that a task has taken it.
      const run = await describe().catch(() => undefined);
      if (!run || !isAtRest(run, length)) return fail(LATE_QUERY);
      // The SDK may count the event that ends the last task into that task. Only the limit can tell the difference.
      isMiscounted = run.historyLength === length && length === Math.floor(historyLimit) + 1;
      replayedTo = undefined;
    }
    return activate(activation);
  };
}

/** Whether the run has closed, or has no pending task and no event after the one that ended its last task. */
function isAtRest({ closeTime, historyLength, raw }: WorkflowExecutionDescription, replayedTo: number): boolean {
  return closeTime !== undefined || (!raw.pendingWorkflowTask && historyLength <= replayedTo + 1);
}
