import { type Effect, effectOn, pinnedCellsOf } from '../../core/freezes/effect.js';
import { intentOf } from '../../core/freezes/restrictions.js';
import { describePin, skipWarning } from '../../core/freezes/words.js';
import type { Pipeline } from '../../core/plan/types.js';
import type { RolloutRequest } from '../../core/protocol/workflows.js';
import { trueNow } from '../../drivers/common/clock.js';
import { withTimeout } from '../../io/timers.js';
import { readHeld } from '../coordination/freezes.js';
import type { Task } from '../runtime/task.js';

/** A rollback does not wait for pins that cannot be read, and any other rollout reads them again before each deploy. */
const LIMIT_MS = 1000;

/** What the pins mean for a new rollout. Only a `rollback --to` is given the `pinned` cells. */
export async function preflightPins(
  task: Task,
  pipeline: Pipeline,
  request: RolloutRequest,
): Promise<Pick<Pipeline, 'pinned'> & Pick<Effect, 'refusal'> & { warnings?: string[] }> {
  if (request.kind === 'rollback' && request.to === undefined) return {};
  const held = await withTimeout(LIMIT_MS, task, (signal) => readHeld(task, signal)).catch(() => undefined);
  if (!held || 'unknown' in held || held.pins.length === 0) return {};
  if (request.kind === 'rollback') return { pinned: pinnedCellsOf(pipeline, held, trueNow()) };
  const { pins, refusal } = effectOn(pipeline, held, intentOf(request), trueNow());
  return { refusal, warnings: pins.slice(0, 10).map((pin) => skipWarning(describePin(pin))) };
}
