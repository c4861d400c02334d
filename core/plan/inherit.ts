import { allOf } from './approval.js';
import { approvalsOf } from './steps.js';
import type { Wave } from './types.js';

// What a wave takes over from an emptied wave before it, and what a release that is already good is spared.

/** The wave with the emptied wave's approval, and with its bake where that asks for more. */
export function inheritGates(wave: Wave, emptied: Pick<Wave, 'approval' | 'bake'>): Wave {
  const timeMs = Math.max(wave.bake.timeMs, emptied.bake.timeMs);
  const requests = Math.max(wave.bake.requests, wave.countsRequests ? emptied.bake.requests : 0);
  return { ...wave, approval: allOf([wave.approval, emptied.approval]), bake: { ...wave.bake, timeMs, requests } };
}

/** The gates that an emptied wave cannot hand on. A `verify` command tests that wave's own cells, and its steps split them. */
export function gatesLostWith({ name, verify, steps }: Wave): string[] {
  return [...(steps ? [`the traffic steps of ${name}`] : []), ...(verify ? [`the verify hook of ${name}`] : [])];
}

/** The wave as it runs for a build that is `vetted`, which means a good release that has had all of its approvals. */
export function waiveApproval(wave: Wave, vetted: boolean | undefined): Wave {
  const waived = vetted && wave.waivable ? approvalsOf(wave) : [];
  if (waived.length === 0) return wave;
  const steps = wave.steps?.map(({ approval, ...step }) => step);
  // Without the cause, the audit trail would read as if someone had gone round an approval.
  const passes = waived.map((gate) => `${gate} (not asked again for a good release)`);
  return { ...wave, approval: undefined, steps, passes: [...passes, ...(wave.passes ?? [])] };
}
