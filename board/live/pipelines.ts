import { findPipeline } from '../../client/read/find.js';
import { queryRecord } from '../../client/read/record.js';
import { newPipelineState, type PipelineState } from '../../core/pipeline/state.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import { heldIn, HOLDER_ID } from '../../temporal/freezes.js';
import { pauseUntilEvent } from '../../temporal/history.js';
import type { Run } from '../../temporal/outcome.js';
import { describeRevived } from '../../temporal/revive.js';
import { call } from '../../temporal/session.js';
import { followRollout } from './rollouts.js';
import { type Store, versionOf } from './store.js';
import type { Tasks } from './tasks.js';

const RUNNING = "WorkflowType = 'pipeline' AND ExecutionStatus = 'Running'";
/** A terminated pipeline comes back with its record, so the first listing includes it. */
const EXISTING = "WorkflowType = 'pipeline' AND ExecutionStatus IN ('Running', 'Terminated')";
const LIST_EVERY_MS = 1000;
/** Successive listings overlap by this much, to allow for a lagging list and for clock skew. */
const LIST_OVERLAP_MS = 300_000;
const QUIET_MS = 300_000;
const SPACING_MS = 200;

/** Follows every pipeline that has a workflow. Listing them also proves that Temporal is reachable. */
export function followPipelines(tasks: Tasks, store: Store, onReturn: () => void): void {
  const { session } = tasks;
  let listedAt: number | undefined;
  let wasLost = false;
  const list = async (): Promise<void> => {
    const startedAt = Date.now();
    const query =
      listedAt === undefined
        ? EXISTING
        : `${RUNNING} AND StartTime > '${new Date(listedAt - LIST_OVERLAP_MS).toISOString()}'`;
    await call(session, async ({ workflow }) => {
      for await (const { workflowId } of workflow.list({ query })) {
        const name = workflowId.slice(pipelineWorkflowId('').length);
        if (workflowId === HOLDER_ID) followFreezes(tasks, store);
        else if (workflowId === pipelineWorkflowId(name))
          followPipeline(tasks, store, name, listedAt === undefined ? undefined : newPipelineState(name));
      }
    });
    listedAt = startedAt;
  };
  tasks.ensure('pipelines', () => ({
    whenSlow: `Temporal at ${session.address} does not answer`,
    async read() {
      await list().catch((error: unknown) => {
        wasLost = true;
        throw error;
      });
      if (wasLost) onReturn();
      return tasks.after(LIST_EVERY_MS);
    },
  }));
}

/** Keeps the namespace-wide freezes and the pins up to date. That needs no worker. */
function followFreezes(tasks: Tasks, store: Store): void {
  const { session } = tasks;
  tasks.ensure('freezes', () => {
    const pause = pauseUntilEvent(session, session.closed);
    return {
      whenSlow: `Temporal at ${session.address} does not answer`,
      async read() {
        const run = await describeRevived(session, HOLDER_ID);
        store.held = heldIn(run) ?? store.held;
        return run && (() => Promise.all([pause(run, QUIET_MS), tasks.after(SPACING_MS)()]));
      },
    };
  });
}

/** Keeps a pipeline's record current, and follows its rollouts. `meanwhile` is used until the record is read. */
function followPipeline(tasks: Tasks, store: Store, name: string, meanwhile: PipelineState | undefined): void {
  const { session } = tasks;
  const hasFile = (): boolean => store.catalog?.has(name) === true;
  const isServed = ({ taskQueue }: Run): boolean => hasFile() || store.queues.get(taskQueue)?.isSilent === false;
  const untilServed = async (run: Run): Promise<void> => {
    while (!isServed(run) && !session.closed.aborted) await tasks.after(SPACING_MS)();
  };
  tasks.ensure(`pipeline ${name}`, () => {
    if (!store.records.has(name)) store.records.set(name, meanwhile && { version: '', value: meanwhile });
    const pause = pauseUntilEvent(session, session.closed);
    return {
      whenSlow: `no worker has answered for pipeline ${name}`,
      async read() {
        const run = await findPipeline(session, name);
        while (store.hasUnaskedQueue() && !hasFile() && !session.closed.aborted) await tasks.after(50)();
        // One team's missing worker must not leave the whole board stale.
        if (!run || !isServed(run)) {
          store.records.delete(name);
          return run && (() => untilServed(run));
        }
        let kept = store.records.get(name);
        if (kept?.version !== versionOf(run)) {
          kept = { version: versionOf(run), value: await queryRecord(session, name) };
          store.records.set(name, kept);
        }
        const { inFlight, queue, history } = kept.value;
        const failed = history.findLast(({ state }) => state === 'rollback-failed');
        for (const rollout of [...inFlight, ...queue]) followRollout(tasks, store, rollout.id);
        if (failed) followRollout(tasks, store, failed.rollout);
        return () => Promise.all([pause(run, QUIET_MS), tasks.after(SPACING_MS)()]);
      },
    };
  });
}
