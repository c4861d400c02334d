import { ConfigNode, isMapping, type Mapping, origins } from '../problems/node.js';
import { isExtension } from '../problems/parse.js';
import { quote } from '../problems/problem.js';
import { cellKeys } from '../schema/cell.js';
import { pipelineKeys } from '../schema/pipeline.js';
import { blanks } from './document.js';

/** Whether a file that lies among the pipelines is a registry. */
export function isRegistry(value: unknown): boolean {
  if (!isMapping(value)) return typeof value === 'function' || holdsCells(value);
  const keys = Object.keys(value).filter((key) => !isExtension(key));
  if (keys.join() === 'cells' && holdsCells(value.cells)) return true;
  return [value, ...Object.values(value)].some((one) => isOutput(one) && holdsCells(one.value)) || holdsCells(value);
}

/** The list or map of cells in a registry's file, which may be under `cells` or in what Terraform prints. */
export function unwrapped(root: ConfigNode): ConfigNode | undefined {
  if (isOutput(root.value)) return root.at('value');
  const keys = root.keys().filter((key) => !isExtension(key));
  if (keys.length > 0 && keys.every((key) => isOutput(root.at(key).value))) {
    const fitting = keys.includes('cells')
      ? ['cells']
      : keys.filter((key) => holdsCells(root.at(key).at('value').value));
    const [chosen, another] = fitting.length > 0 ? fitting : keys;
    if (chosen !== undefined && another === undefined) return root.at(chosen).at('value');
    root.refuse(
      `has the Terraform outputs ${keys.join(', ')}; call one "cells", or save \`terraform output -json NAME\``,
    );
    return undefined;
  }
  return keys.join() === 'cells' ? root.at('cells') : root;
}

/** Each cell of a list or of a map by id, in the order written, without the fields that are null. */
export function entriesOf(cells: ConfigNode): ConfigNode[] {
  if (!isMapping(cells.value)) return cells.items().map((cell) => withValue(cell, withoutNulls(cell.value)));
  if (!Object.values(cells.value).some(isMapping)) return [];
  // An object lists keys such as "10" first, so take the order from the file.
  const ids = [...(origins.get(cells.value)?.keys() ?? cells.keys())].map(String);
  return ids.flatMap((id) => {
    const cell = cells.at(id);
    if (!isExtension(id)) return [keyedBy(id, cell)];
    // An `x-` entry may hold anchors, or may be a real cell. Warn, because a cell must never be left out silently.
    if (cell.at('id').value === id) return [keyedBy(id, cell)];
    cell.warn(`is ignored, because its name starts with x-; if it is a cell, give it \`id: ${id}\` too`);
    return [];
  });
}

function keyedBy(id: string, cell: ConfigNode): ConfigNode {
  const fields = withoutNulls(cell.value);
  if (!isMapping(fields)) return cell;
  const own = fields.id ?? id;
  if (![id, Number(id)].includes(own as string)) {
    cell
      .at('id')
      .refuse(`${quote(own)} differs from the cell's key, ${quote(id)}; remove it, or make the cells a list`);
  }
  return withValue(cell, Object.assign(fields, { id }));
}

/**
 * Drops null values. A key that was left blank is kept, because that is more likely a mistake than a way to say "none".
 */
function withoutNulls(value: unknown): unknown {
  if (!isMapping(value)) return value;
  const written = origins.get(value);
  const kept: Mapping = {};
  for (const [key, field] of Object.entries(value)) {
    const origin = written?.get(key);
    if (field !== null || (origin && blanks.has(origin))) kept[key] = withoutNulls(field);
  }
  if (written) origins.set(kept, written);
  return kept;
}

function withValue({ origin, report, path }: ConfigNode, value: unknown): ConfigNode {
  return new ConfigNode(value, origin, report, path);
}

function holdsCells(value: unknown): boolean {
  if (Array.isArray(value)) return value.some((cell) => isMapping(cell) && 'id' in cell);
  const cells = isMapping(value) ? Object.entries(value).filter(([id]) => !isExtension(id)) : [];
  const isCell = (cell: unknown): boolean =>
    isMapping(cell) && Object.keys(cell).every((key) => key in cellKeys.shape || isExtension(key));
  // An unfinished pipeline, such as `target: {}`, has this shape too.
  return cells.some(([id]) => !(id in pipelineKeys.shape)) && cells.every(([, cell]) => isCell(cell));
}

/** One output, as `terraform output -json` wraps it. */
function isOutput(value: unknown): value is { value: unknown } {
  return isMapping(value) && 'value' in value && ('type' in value || 'sensitive' in value) && !('waves' in value);
}
