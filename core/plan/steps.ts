import { allOf } from './approval.js';
import type { Bake, Pipeline, TrafficStep, Wave } from './types.js';

// A wave with traffic steps runs once for each step. A wave without them is its own only step.

/** The wave as it runs at one of its steps. The wave's own approval comes first, and `verify` waits for all traffic. */
export function waveAtStep(wave: Wave, index: number): Wave {
  const step = wave.steps?.[index];
  if (!step) return wave;
  const { traffic, bake = wave.bake, approval } = step;
  return {
    ...wave,
    bake,
    approval: index === 0 ? wave.approval : approval,
    verify: traffic < 1 ? undefined : wave.verify,
  };
}

/** Each step of the wave with the bake that follows it. The last one has all of the traffic. */
export function stepsOf(wave: Wave): (TrafficStep & { bake: Bake })[] {
  return (wave.steps ?? [{ traffic: 1 }]).map((step) => ({ ...step, bake: step.bake ?? wave.bake }));
}

/** The wave going straight to all traffic. The approvals of its steps are then asked before it deploys. */
export function withoutSteps(wave: Wave): Wave {
  const { steps, ...rest } = wave;
  return steps ? { ...rest, approval: allOf([wave, ...steps].map(({ approval }) => approval)) } : wave;
}

/** Each approval of the wave and its steps, as a person would name it. */
export function approvalsOf({ name, approval, steps = [] }: Wave): string[] {
  const ofSteps = steps.flatMap((step) => (step.approval ? `${name} at ${formatTraffic(step.traffic)}` : []));
  return [...(approval ? [name] : []), ...ofSteps].map((what) => `the approval of ${what}`);
}

/** The steps at which the cell serves both builds, as a target's preflight takes them. */
export function splitsOf({ waves }: Pipeline, cell: string): { traffic: number; bakeMs: number }[] | undefined {
  const wave = waves.find(({ steps, cells }) => steps && cells.includes(cell));
  const splits = wave ? stepsOf(wave).filter(({ traffic }) => traffic < 1) : [];
  return splits.length > 0 ? splits.map(({ traffic, bake }) => ({ traffic, bakeMs: bake.timeMs })) : undefined;
}

/** A share as the pipeline file writes it, such as 5% or 0.25%. */
export function formatTraffic(traffic: number): string {
  return `${Number((traffic * 100).toPrecision(4))}%`;
}
