import type { OperatorEvent } from '../../core/protocol/activities.js';
import { noteOf } from '../../core/protocol/request.js';
import type { Task } from '../runtime/task.js';

/** Who did this to the calling workflow, as far as its history knows. */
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
  return { by: noteOf(matches[nth]?.identity), reason: noteOf(matches[nth]?.cause) };
}
