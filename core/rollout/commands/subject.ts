import { waitOf } from '../queue/waiting.js';
import { hasStarted, type Rollout } from '../state.js';
import { activeWaves, blockerOf, leadingWave, stepNameOf, type WaveAt } from '../wave-state.js';
import type { ParsedCommand } from './input.js';

// Which wave a command is about, when several can be active.

/** The active waves that the command could apply to, whichever wave it names. */
export function wavesOpenTo(rollout: Rollout, { command, gates }: ParsedCommand): WaveAt[] {
  const waves = hasStarted(rollout) ? activeWaves(rollout) : [];
  if (command === 'skip-bake') return waves.filter(({ run }) => run.step.is === 'baking');
  if (command === 'approve') {
    const isForFailure = waitOf(rollout)?.state === 'awaiting-approval';
    return waves.filter(({ run }) => isForFailure || run.step.is === 'awaiting-approval');
  }
  if (command !== 'override') return [];
  const turnedAway = waves.filter(({ run }) => {
    const closed = run.step.is === 'deploying' && blockerOf(run) ? run.step.closedGate : undefined;
    return closed !== undefined && gates.includes(closed);
  });
  // An override that is sent twice is accepted twice.
  return turnedAway.length > 0 ? turnedAway : waves.filter(({ run }) => gates.every((gate) => run.overrides?.[gate]));
}

/** The wave that the command names, or else the first that it can apply to. */
export function subjectOf(rollout: Rollout, parsed: ParsedCommand): WaveAt | undefined {
  const meant = wavesMeantBy(rollout, parsed);
  return meant.find(({ run }) => run.step.is === 'awaiting-approval') ?? meant[0];
}

/** An approval may name the entry of several lanes. */
export function wavesMeantBy(rollout: Rollout, parsed: ParsedCommand): WaveAt[] {
  const { command, wave: named } = parsed;
  const waves = command === 'override' && named !== undefined ? activeWaves(rollout) : wavesOpenTo(rollout, parsed);
  return waves.filter(
    (wave) =>
      named === undefined ||
      [wave.plan.name, stepNameOf(wave), command === 'approve' && wave.plan.lane?.entry].includes(named),
  );
}

/** The wave that the audit trail gives for a command that names none. For several lanes, that is their entry. */
export function auditedWave(rollout: Rollout, parsed: ParsedCommand): string | undefined {
  if (!hasStarted(rollout)) return undefined;
  const [only, another] = wavesMeantBy(rollout, parsed);
  const { name, lane } = leadingWave(rollout)?.plan ?? {};
  return only && !another ? only.plan.name : (lane?.entry ?? name);
}
