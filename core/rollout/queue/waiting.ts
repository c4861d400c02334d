import { listOf, shellWord } from '../../common/text.js';
import { cellOf, currentWave, isWaiting, logEvent, returnedCells, type Rollout, type WaveAt } from '../state.js';
import { stagingOf } from './position.js';

// What a rollout waits for because of the other releases of its pipeline.

interface Wait {
  state: 'queued' | 'blocked' | 'awaiting-approval';
  reason: string;
}

export function waitOf(rollout: Rollout): Wait | undefined {
  const { instructions, stop, id } = rollout;
  if (!instructions || stop) return undefined;
  const wave = currentWave(rollout);
  if (instructions.standBy !== undefined && wave) return { state: 'queued', reason: instructions.standBy };
  const returned = returnedCells(rollout);
  if (returned[0] !== undefined) {
    const since = `has not read healthy since ${cellOf(rollout, returned[0]).returned ?? ''} handed it back`;
    const next = `a newer release may take it, and \`bakewave abort ${shellWord(id)}\` rolls this one back`;
    return { state: 'blocked', reason: `${listOf(returned)} ${since}; ${next}` };
  }
  if (!wave || !hasCellsToStart(rollout, wave) || instructions.wave !== wave.index) return undefined;
  if (instructions.wait !== undefined) return { state: 'queued', reason: `${wave.plan.name}: ${instructions.wait}` };
  const { approval } = instructions;
  if (!approval || rollout.request.hotfix || approval.failure <= (rollout.approved ?? 0)) return undefined;
  const staging = stagingOf(rollout);
  if (wave.plan.cells.every((cell) => staging.has(cell))) return undefined;
  const approve = `\`bakewave approve ${shellWord(id)}\` says that it holds the fix`;
  return { state: 'awaiting-approval', reason: `${wave.plan.name}: ${approval.reason}; ${approve}` };
}

/** Whether the other releases let it take its next step. */
export function mayGoOn(rollout: Rollout): boolean {
  const { instructions } = rollout;
  if (!instructions) return true;
  const wave = currentWave(rollout);
  if (wave && instructions.wave !== wave.index) return false;
  const wait = waitOf(rollout);
  // One approval does for the wave's own as well.
  const isAsked = wave?.plan.approval !== undefined && ['pending', 'awaiting-approval'].includes(wave.run.step);
  return !wait || (wait.state === 'awaiting-approval' && isAsked);
}

export function noteWait(rollout: Rollout, now: number): void {
  const wait = waitOf(rollout);
  if (wait?.reason === rollout.waited) return;
  if (!rollout.stop) logEvent(rollout, wait ? `${wait.state}: ${wait.reason}` : 'no longer waiting', now);
  rollout.waited = wait?.reason;
  if (wait) rollout.blocked = undefined;
}

function hasCellsToStart(rollout: Rollout, { plan }: WaveAt): boolean {
  return plan.cells.some((id) => isWaiting(cellOf(rollout, id)));
}
