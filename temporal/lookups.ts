import { randomUUID } from 'node:crypto';
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import { BakewaveError } from '../core/common/errors.js';
import { resultOf, type Run } from './outcome.js';
import { call, causeOf, isOpen, type Session } from './session.js';
import { untilReached } from './until.js';
import { requireWorker } from './workers.js';

const LOOKUP_LIMIT_MS = 300_000;
const SUBJECTS = {
  catalog: 'reading the pipelines',
  fleet: 'asking the cells',
  source: 'reading the source repository',
};

/** Runs a read-only workflow on the session's task queue, and returns its result. */
export async function runLookup<T>(session: Session, type: keyof typeof SUBJECTS, args: unknown[]): Promise<T> {
  await requireWorker(session);
  const id = `${type}:${randomUUID()}`;
  const options = { workflowId: id, args, taskQueue: session.taskQueue, workflowExecutionTimeout: LOOKUP_LIMIT_MS };
  await call(session, ({ workflow }) => workflow.start(type, options)).catch((error: unknown) => {
    if (!causeOf(error, WorkflowExecutionAlreadyStartedError)) throw error;
  });
  const read = async (run: Run): Promise<T | undefined> => {
    if (run.status.name === 'TIMED_OUT') throw new BakewaveError('unreachable', 'no worker answered in five minutes');
    return isOpen(run) ? undefined : resultOf<T>(session, run);
  };
  return untilReached(session, { id, read, matters: () => false, reason: `a worker is still ${SUBJECTS[type]}` });
}
