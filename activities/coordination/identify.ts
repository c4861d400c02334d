import type { OperatorEvent } from '../../core/activity-types/index.js';
import { noteOf } from '../../core/protocol/request.js';
import type { Task } from '../runtime/task.js';

/** Temporal's SDKs and its CLI always give an identity. Its UI gives none, unless it has a sign-in. */
const FROM_THE_UI = 'someone in the Temporal UI';

/** Finds who sent a start, cancel or signal to the calling workflow, according to the workflow's history. */
export async function identify(
  { services, workflow }: Task,
  { kind, name, nth = 0 }: OperatorEvent,
): Promise<{ by: string | null; reason: string | null }> {
  const { events } = await services.client.workflow.getHandle(workflow.workflowId, workflow.runId).fetchHistory();
  const matches = (events ?? []).flatMap((event): { identity?: string | null; cause?: string | null }[] => {
    const signal = event.workflowExecutionSignaledEventAttributes;
    const found = {
      start: event.workflowExecutionStartedEventAttributes,
      cancel: event.workflowExecutionCancelRequestedEventAttributes,
      signal: signal?.signalName === name ? signal : undefined,
    }[kind];
    return found ? [found] : [];
  });
  const event = matches[nth];
  return { by: event ? senderOf(event.identity) : null, reason: noteOf(event?.cause) };
}

export function senderOf(identity: string | null | undefined): string {
  return noteOf(identity) ?? FROM_THE_UI;
}
