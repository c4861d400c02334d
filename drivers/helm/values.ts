import { DriverError } from '../error.js';
import { deadEnd, spell, type Step } from '../http/value-path.js';

/** The value at this path, as text. It is empty where the chart leaves it to a default of its own. */
export function textAt(subject: string, values: unknown, steps: Step[]): string {
  let node = values;
  for (const [depth, step] of steps.entries()) {
    const key = keyIn(node, step);
    if (key === undefined) {
      const mend = 'check `value`, or set it once with helm upgrade';
      const there = isMap(node) ? Object.keys(node) : [];
      throw new DriverError(`${subject} ${deadEnd(steps.slice(0, depth + 1), there)} among its values; ${mend}`);
    }
    node = Reflect.get(node as object, key);
  }
  const text = node === null ? '' : scalarText(node);
  if (text !== undefined) return text;
  throw new DriverError(`${subject} has no single value at ${spell(steps)}; point \`value\` at the one to set`);
}

/**
 * The values that somebody gave, with this one set, as an upgrade leaves them. Helm merges maps and replaces lists, so
 * a list on the way is taken whole from `all`, which has the chart's defaults too.
 */
export function withValue(given: unknown, all: unknown, [step, ...rest]: Step[], value: string): unknown {
  if (step === undefined) return value;
  if (typeof step === 'string') {
    const map = isMap(given) ? given : {};
    return { ...map, [step]: withValue(map[step], isMap(all) ? all[step] : undefined, rest, value) };
  }
  const list: unknown[] = [given, all].find((each) => Array.isArray(each)) ?? [];
  const position = keyIn(list, step);
  return list.map((item, index) => (index === position ? withValue(item, item, rest, value) : item));
}

function keyIn(node: unknown, step: Step): string | number | undefined {
  if (typeof step === 'string') return isMap(node) && Object.hasOwn(node, step) ? step : undefined;
  if (!Array.isArray(node)) return undefined;
  if (typeof step === 'number') return step < node.length ? step : undefined;
  const fitting = node.flatMap((item, index) =>
    isMap(item) && scalarText(item[step.key]) === step.equals ? index : [],
  );
  if (fitting.length > 1) throw new DriverError(`several items fit ${spell([step])}; point \`value\` at one`);
  return fitting[0];
}

function scalarText(node: unknown): string | undefined {
  return typeof node === 'string' || typeof node === 'number' || typeof node === 'boolean' ? String(node) : undefined;
}

function isMap(node: unknown): node is Record<string, unknown> {
  return typeof node === 'object' && node !== null && !Array.isArray(node);
}
