import type * as z from 'zod';
import type * as schema from './pipeline.js';

/** A driver's own keys are checked when the file is loaded. */
type Entry<Keys> = Keys & { type?: string; [setting: string]: unknown };

export type CellInput = z.input<typeof schema.cell>;
export type WaveInput = z.input<typeof schema.wave>;
export type TargetInput = Entry<z.input<typeof schema.targetKeys>>;
export type CheckInput = Entry<z.input<typeof schema.checkKeys> & z.input<typeof schema.metricKeys>>;
export type NotifierInput = Entry<z.input<typeof schema.notifierKeys>>;

interface Entries {
  cells?: string | CellInput[] | Record<string, Partial<CellInput>>;
  target?: TargetInput | TargetInput[];
  targets?: (TargetInput | (Pick<TargetInput, 'cells'> & { target: TargetInput[] }))[];
  checks?: CheckInput[];
  waves?: WaveInput[];
  notify?: NotifierInput[];
}

/** The keys of a pipeline file. Any of them may come from `extends`. */
export type PipelineInput = Omit<z.input<typeof schema.pipeline>, keyof Entries> & Entries;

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
