import { type Effect, effectOn, pinnedCellsOf } from '../../core/freezes/effect.js';
import { intentOf } from '../../core/freezes/restrictions.js';
import { describePin, skipWarning } from '../../core/freezes/words.js';
import type { Pipeline } from '../../core/plan/types.js';
import type { RolloutRequest } from '../../core/protocol/rollout.js';
import { trueNow } from '../../drivers/common/clock.js';
import { withTimeout } from '../../io/timers.js';
import { readHeld } from '../coordination/freezes.js';
import type { Task } from '../runtime/task.js';

/** A rollback does not wait for pins that cannot be read. Any other rollout could not deploy without them anyway. */
const LIMIT_MS = { rollback: 1000, other: 10_000 };

/** What the pins mean for a new rollout. */
export async function preflightPins(
  task: Task,
  pipeline: Pipeline,
  request: RolloutRequest,
): Promise<Pick<Pipeline, 'pinned'> & Pick<Effect, 'refusal'> & { warnings?: string[] }> {
  if (request.kind === 'rollback' && request.to === undefined) return {};
  const limitMs = request.kind === 'rollback' ? LIMIT_MS.rollback : LIMIT_MS.other;
  const held = await withTimeout(limitMs, task, (signal) => readHeld(task, signal)).catch(() => undefined);
  if (!held || 'unknown' in held || held.pins.length === 0) return {};
  if (request.kind === 'rollback') return { pinned: pinnedCellsOf(pipeline, held, trueNow()) };
  const { pins, refusal } = effectOn(pipeline, held, intentOf(request), trueNow());
  const pinned = pins.length > 0 ? pins.map(({ cell }) => cell) : undefined;
  return { refusal, pinned, warnings: pins.slice(0, 10).map((pin) => skipWarning(describePin(pin))) };
}
