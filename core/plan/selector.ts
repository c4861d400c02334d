import type { Cell, Check, Pipeline, Selector, Target } from './types.js';

export function selects(selector: Selector | undefined, cell: Cell): boolean {
  if (selector === undefined) return true;
  if (Array.isArray(selector)) return selector.includes(cell.id);
  return (
    accepts(selector.stage, cell.stage) &&
    accepts(selector.region, cell.region) &&
    Object.entries(selector.labels ?? {}).every(([label, values]) => accepts(values, cell.labels[label]))
  );
}

/** The cell's targets, in the order in which they deploy. */
export function targetsOf({ targets }: Pick<Pipeline, 'targets'>, cell: Cell): Target[] {
  const entry = targets.find(({ cells }) => selects(cells, cell));
  if (entry?.list === undefined) return entry ? [entry] : [];
  return targets.filter(({ list, only }) => list === entry.list && selects(only, cell));
}

/** The target that takes the cell's traffic steps. */
export function firstTargetOf(pipeline: Pipeline, cell: Cell): Target {
  const [target] = targetsOf(pipeline, cell);
  if (!target) throw new Error(`${pipeline.name} has no target for ${cell.id}`);
  return target;
}

/** The names of the pipeline's targets, if any has one. */
export function targetNamesOf({ targets }: Pick<Pipeline, 'targets'>): string[] | undefined {
  const names = [...new Set(targets.flatMap(({ name }) => name ?? []))];
  return names.length > 0 ? names : undefined;
}

export function checksOf(pipeline: Pipeline, cell: Cell): Check[] {
  return pipeline.checks.filter(({ cells }) => selects(cells, cell));
}

export function checksSharingBudget({ checks }: Pick<Pipeline, 'checks'>): number {
  return Math.max(1, checks.filter(({ compare, advisory }) => compare && !advisory).length);
}

function accepts(values: string[] | undefined, value: string | undefined): boolean {
  return values === undefined || (value !== undefined && values.includes(value));
}
