import { formatDuration } from '../common/duration.js';
import { BakewaveError } from '../common/errors.js';
import { listOf } from '../common/text.js';
import type { RolloutRequest } from '../protocol/workflows.js';
import type { Hotfix, Pipeline, Wave } from './types.js';

/** The pipeline as this rollout is to run it. The cells that it is not for stay, as controls. */
export function narrow(pipeline: Pipeline, request: RolloutRequest): Pipeline {
  const { kind, hotfix, onFailure } = request;
  if (hotfix && !pipeline.hotfix) {
    const mend = 'add `hotfix: true` to its file, or deploy without --hotfix and use `bakewave skip-bake`';
    throw new BakewaveError('refused', `${pipeline.name} allows no hotfix; ${mend}`);
  }
  const waves = chosenWaves(pipeline, request).map((chosen) => {
    const wave = onFailure ? { ...chosen, onFailure } : chosen;
    if (kind === 'bootstrap') return asBootstrap(wave);
    if (kind === 'catch-up') return asCatchUp(wave);
    return hotfix && pipeline.hotfix ? asHotfix(wave, pipeline.hotfix) : wave;
  });
  return { ...pipeline, waves };
}

/** Every gate, as a person would name it. */
export function gatesIn(waves: Wave[], isFrozen: boolean): string[] {
  return present([
    isFrozen && 'the freeze',
    ...waves.flatMap((wave) => Object.values(gatesOf(wave))),
    'the entry checks',
  ]);
}

function gatesOf({ name, approval, windows, blackouts, bake }: Wave): Record<string, string | false> {
  const needs = [bake.timeMs > 0 && formatDuration(bake.timeMs), bake.requests > 0 && `${bake.requests}-request`];
  return {
    approval: approval !== undefined && `the approval of ${name}`,
    windows: windows.length > 0 && `the deploy windows of ${name}`,
    blackouts: blackouts.length > 0 && `the blackouts of ${name}`,
    bake: needs.some(Boolean) && `the ${needs.filter(Boolean).join(', ')} bake of ${name}`,
  };
}

function chosenWaves(pipeline: Pipeline, { kind, cells: wanted }: RolloutRequest): Wave[] {
  if (!wanted) return pipeline.waves;
  if (kind === 'rollback') throw new BakewaveError('refused', 'a rollback takes no cells: it undoes a whole release');
  const weights = new Map(pipeline.cells.map(({ id, weight }) => [id, weight]));
  const unknown = wanted.filter((id) => !weights.has(id));
  if (unknown.length > 0) {
    const known = listOf([...weights.keys()], 10);
    throw new BakewaveError('refused', `${pipeline.name} has no cell named ${listOf(unknown)}; its cells are ${known}`);
  }

  const weigh = (ids: string[]): number => ids.reduce((sum, id) => sum + (weights.get(id) ?? 0), 0);
  const total = weigh([...weights.keys()]) || 1;
  const chosen = new Set(wanted);
  return pipeline.waves.flatMap((wave) => {
    const cells = wave.cells.filter((id) => chosen.has(id));
    return cells.length === 0 ? [] : { ...wave, cells, share: weigh(cells) / total };
  });
}

/** A bootstrap installs a release that has already passed every gate, on a cell that takes no traffic yet. */
function asBootstrap({ approval, verify, ...wave }: Wave): Wave {
  return { ...wave, windows: [], blackouts: [], bake: { ...wave.bake, timeMs: 0, requests: 0 } };
}

/** A catch-up ships a release that was approved when it went out. */
function asCatchUp(wave: Wave): Wave {
  return { ...wave, approval: undefined, passes: present([gatesOf(wave).approval]) };
}

function asHotfix(wave: Wave, { bakeMs, parallel = wave.parallel, approval }: Hotfix): Wave {
  const gates = gatesOf(wave);
  const { timeMs, requests } = wave.bake;
  // A bake that waits for requests has no end of its own.
  const bake = { ...wave.bake, timeMs: requests > 0 ? bakeMs : Math.min(timeMs, bakeMs), requests: 0 };
  const isCut = timeMs > bakeMs || requests > 0;
  const cut = isCut && gates.bake && `${gates.bake} (cut to ${formatDuration(bakeMs)})`;
  const passes = present([!approval && gates.approval, gates.windows, gates.blackouts, cut]);
  return {
    ...wave,
    approval: approval ? wave.approval : undefined,
    windows: [],
    blackouts: [],
    bake,
    parallel,
    passes,
  };
}

function present(gates: (string | false | undefined)[]): string[] {
  return gates.filter((gate) => typeof gate === 'string');
}
