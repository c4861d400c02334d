import { type WorkflowExecutionDescription, WorkflowFailedError } from '@temporalio/client';
import { ApplicationFailure, TerminatedFailure } from '@temporalio/common';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { isRecord } from '../core/common/objects.js';
import { REFUSED } from '../core/protocol/commands.js';
import { call, causeOf, type Session } from './session.js';

export type Run = WorkflowExecutionDescription;

/** `stopped` means that the workflow was terminated, timed out or crashed, and so left no status. */
type Outcome<T> = { kind: 'ended'; value: T } | { kind: 'refused'; message: string } | { kind: 'stopped'; how: string };

/** How a closed run ended. This is read from its history, so it needs no worker. */
export async function outcomeOf<T>(session: Session, run: Pick<Run, 'workflowId' | 'runId'>): Promise<Outcome<T>> {
  try {
    const value = await call<unknown>(session, ({ workflow }) =>
      workflow.getHandle(run.workflowId, run.runId).result(),
    );
    return { kind: 'ended', value: value as T };
  } catch (error) {
    const failed = causeOf(error, WorkflowFailedError);
    if (!failed) throw error;
    const { cause } = failed;
    if (cause instanceof TerminatedFailure) return { kind: 'stopped', how: `was terminated (${cause.message})` };
    if (cause instanceof ApplicationFailure) {
      if (cause.type === REFUSED) return { kind: 'refused', message: cause.message };
      const [value] = cause.details ?? [];
      if (isRecord(value) && 'state' in value) return { kind: 'ended', value: value as T };
    }
    return { kind: 'stopped', how: `stopped short (${messageOf(cause ?? failed)})` };
  }
}

/** Returns a closed run's result, or throws the reason why it has none. */
export async function resultOf<T>(session: Session, run: Run): Promise<T> {
  const outcome = await outcomeOf<T>(session, run);
  if (outcome.kind === 'ended') return outcome.value;
  throw new BakewaveError('refused', outcome.kind === 'refused' ? outcome.message : `${run.workflowId} ${outcome.how}`);
}
