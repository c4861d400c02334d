import type * as z from 'zod';
import type { cellKeys } from './cell.js';
import type { checkKeys, metricKeys, notifierKeys, targetKeys } from './driver-keys.js';
import type { pipelineKeys } from './pipeline.js';
import type { waveKeys } from './wave.js';

/** A driver's own keys are checked when the file is loaded. */
type Entry<Keys> = Keys & { type?: string; [setting: string]: unknown };

export type CellInput = z.input<typeof cellKeys>;
export type WaveInput = z.input<typeof waveKeys>;
export type TargetInput = Entry<z.input<typeof targetKeys>>;
export type CheckInput = Entry<z.input<typeof checkKeys> & z.input<typeof metricKeys>>;
export type NotifierInput = Entry<z.input<typeof notifierKeys>>;

interface Entries {
  cells?: string | CellInput[] | Record<string, Partial<CellInput>>;
  target?: TargetInput | TargetInput[];
  targets?: (TargetInput | (Pick<TargetInput, 'cells'> & { target: TargetInput[] }))[];
  checks?: CheckInput[];
  waves?: WaveInput[];
  notify?: NotifierInput[];
}

/** The keys of a pipeline file. Any of them may come from `extends`. */
export type PipelineInput = Omit<z.input<typeof pipelineKeys>, keyof Entries> & Entries;

/** Gives a TypeScript pipeline its types. */
export function definePipeline(pipeline: PipelineInput): PipelineInput {
  return pipeline;
}

/** Gives a TypeScript registry its types. A function is called each time a pipeline that names the file is loaded. */
export function defineCells<Cells extends CellInput[] | (() => CellInput[] | Promise<CellInput[]>)>(
  cells: Cells,
): Cells {
  return cells;
}
