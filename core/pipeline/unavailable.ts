import { isRecord } from '../common/objects.js';
import type { QueueStatus } from '../protocol/queue.js';

/**
 * What a pipeline answers while it cannot get its state back after a Terminate or a Reset. No deploy may start, and no
 * rollback may wait. Undefined means that the sender has to ask again.
 */
export function answerWithoutState(
  update: string,
  [entry, holding]: unknown[],
  problem: string,
  now: number,
): { standing: QueueStatus } | true | undefined {
  // The pipeline fetches the outcome from the closed rollout once it has its state.
  if (update === 'settle') return true;
  if (update !== 'enqueue' || !isRecord(entry)) return undefined;
  if (holding === true) {
    const freeze = { at: new Date(now).toISOString(), until: null, by: null, reason: problem };
    return { standing: { is: 'holding', freezes: entry.kind === 'rollback' ? [] : [freeze] } };
  }
  return entry.kind === 'rollback' ? { standing: { is: 'refused', reason: problem } } : undefined;
}
