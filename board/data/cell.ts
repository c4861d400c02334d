import { own } from '../../core/common/objects.js';
import { changesIn, marksIn, type PipelineData } from './cells.js';
import { wavesOf } from './pipeline.js';
import type { CellChange, CellInPipeline, View } from './types.js';

/** Undefined when no pipeline has the cell, or has ever changed it. */
export function cellView(id: string, pipelines: PipelineData[]): View | undefined {
  const runs = pipelines.flatMap((data) => runOn(id, data) ?? []);
  const changes = pipelines.flatMap((data) => changesTo(id, data)).sort((a, b) => b.at.localeCompare(a.at));
  return runs.length + changes.length > 0 ? { page: 'cell', id, runs, changes } : undefined;
}

function runOn(id: string, data: PipelineData): CellInPipeline | undefined {
  const wave = wavesOf(data).find(({ cells }) => cells.includes(id));
  if (!wave) return undefined;
  const changing = changesIn(data).get(id);
  const recorded = own(data.record.cells, id);
  const origin = changing ? { rollout: changing.rollout } : { rollout: recorded?.rollout, since: recorded?.since };
  return { ...marksIn(data)(id), ...origin, pipeline: data.record.name, wave: wave.name };
}

function changesTo(id: string, { record }: PipelineData): CellChange[] {
  return (record.history ?? []).flatMap(({ moves, ...entry }) =>
    moves.flatMap(({ from, to, cells }) => (cells.includes(id) ? { ...entry, pipeline: record.name, from, to } : [])),
  );
}
