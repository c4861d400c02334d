import { personVouchedFor } from '../../core/access/person.js';
import type { AccessActivities, Question, Sender } from '../../core/access/sender.js';
import type { Message, Signature } from '../../core/access/signature.js';
import type { Snapshot } from '../../core/activity-types/prepare.js';
import { refuse } from '../../core/common/errors.js';
import { decodePayloads } from '../../temporal/history.js';
import type { Guard } from '../runtime/guard.js';
import type { Task } from '../runtime/task.js';

// Only the workflow tasks of a worker with `--access` ask these questions.

export function authorize(task: Task, question: Question): Promise<Sender> {
  return guardOf(task).authorize(question);
}

/** Anyone's workflow can ask for an activity, but only bakewave's own can ask for a local one. */
export function signChild(task: Task, start: Omit<Message, 'instance'>): Promise<Signature> {
  if (!task.context.info.isLocal) refuse('only a local activity signs for a workflow');
  return guardOf(task).signer.signMessage({ ...start, instance: task.workflow.runId });
}

export function isOwnRun(task: Task, run: Task['workflow']): Promise<boolean> {
  return guardOf(task).isOwnRun(run);
}

export async function isSignedSnapshot(task: Task, given: unknown): Promise<boolean> {
  const snapshot = given as Snapshot;
  return snapshot.signature?.run === task.workflow.runId && guardOf(task).isSigned(snapshot);
}

/** The answer is a signature, because anyone who may write to the namespace can answer for an activity. */
export async function vouch(
  task: Task,
  { name, nth, instance }: Parameters<AccessActivities['vouch']>[0],
): Promise<Signature | null> {
  const guard = guardOf(task);
  const { workflowId, runId } = task.workflow;
  await guard.requireOwnRun(task.workflow);
  const { events } = await task.services.client.workflow.getHandle(workflowId, runId).fetchHistory();
  const event = events?.filter((each) => each.workflowExecutionSignaledEventAttributes?.signalName === name)[nth];
  const signal = event?.workflowExecutionSignaledEventAttributes;
  const principal = event?.principal?.name;
  // The principal of a signal from another workflow is that workflow's worker.
  const person = principal && !signal?.externalWorkflowExecution && personVouchedFor(guard.access, principal);
  if (!person) return null;
  const [input] = await decodePayloads(signal?.input?.payloads ?? []);
  return guard.signer.signMessage({ workflowId, instance, name, input }, person);
}

/** While `--access` is being turned on, the error sends the question to another worker. */
function guardOf({ services: { guard } }: Task): Guard {
  if (!guard) throw new Error('this worker has no --access, and so cannot verify anything');
  return guard;
}
