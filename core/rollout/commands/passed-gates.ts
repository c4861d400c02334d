import { listOf } from '../../common/text.js';
import type { AuditEntry } from '../../protocol/status.js';
import { audit, logEvent, type Rollout } from '../state.js';

// A gate that is passed over is named in the audit trail, and in the ending, which the notices carry.

const GATES_NAMED = 8;

export interface Passed extends Pick<AuditEntry, 'by' | 'reason'> {
  gate: string;
}

/** For a gate that the rollout passes by its nature, on the word of whoever started it. */
export function passOver(rollout: Rollout, gate: string, now: number): void {
  if (rollout.passed?.some((earlier) => earlier.gate === gate)) return;
  const { by = null, reason = null } = rollout.audit[0] ?? {};
  notePassed(rollout, { gate, by, reason });
  audit(rollout, { at: new Date(now).toISOString(), action: 'pass', gate, by, reason });
  logEvent(rollout, `passing over ${gate}`, now);
}

export function notePassed(rollout: Rollout, passed: Passed): void {
  (rollout.passed ??= []).push(passed);
}

/** One sentence for each person and reason. A signal's sender is learned only after the event, from the trail. */
export function describePassed({ passed = [], audit: trail }: Rollout): string[] {
  const groups = new Map<string, string[]>();
  for (const { gate, by: known, reason } of passed) {
    const by = known ?? trail.find((entry) => entry.gate === gate)?.by;
    const signature = `${by ? ` by ${by}` : ''}${reason ? ` (${reason})` : ''}`;
    groups.set(signature, [...(groups.get(signature) ?? []), gate]);
  }
  return [...groups].map(([signature, gates]) => `passed over${signature}: ${listOf(gates, GATES_NAMED)}`);
}
