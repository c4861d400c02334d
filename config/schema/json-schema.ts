import * as z from 'zod';
import { checks } from '../../drivers/checks.js';
import type { Driver } from '../../drivers/common/driver.js';
import { notifiers } from '../../drivers/notifiers.js';
import { targets } from '../../drivers/targets.js';
import { cellKeys } from './cell.js';
import { checkKeys, metricKeys, notifierKeys, targetKeys } from './driver-keys.js';
import { pipelineKeys } from './pipeline.js';
import { waveKeys } from './wave.js';

const EXTENSIBLE = { patternProperties: { '^x-': {} } };

/**
 * The JSON Schema for editors. It requires no key that could come from `extends`, and cannot express rules that span
 * keys, so `bakewave validate` is stricter.
 */
export function pipelineJsonSchema(): Record<string, unknown> {
  const target = entryOf(targets, () => targetKeys.shape);
  const oneOrList = z.union([target, z.array(target)]);
  const selected = z.strictObject({ cells: targetKeys.shape.cells, target: oneOrList, targets: oneOrList });
  const check = entryOf(checks, (driver) => ({
    ...checkKeys.shape,
    ...(driver.history && metricKeys.shape),
  }));
  const cell = cellKeys.meta(EXTENSIBLE);
  const entries = {
    cells: z.union([z.string(), z.array(cell), z.record(z.string(), cell.partial().meta(EXTENSIBLE))]),
    target: oneOrList,
    targets: z.array(z.union([oneOrList, selected.partial().meta(EXTENSIBLE)])),
    checks: z.array(check),
    waves: z.array(waveKeys.meta(EXTENSIBLE)),
    notify: z.array(entryOf(notifiers, () => notifierKeys.shape)),
  };
  const described = Object.entries(entries).map(([key, field]): [string, z.ZodType] => {
    const { description = '' } = pipelineKeys.shape[key as keyof typeof entries];
    return [key, field.optional().describe(description)];
  });
  const whole = pipelineKeys.extend(Object.fromEntries(described)).meta({ title: 'bakewave pipeline', ...EXTENSIBLE });
  return z.toJSONSchema(whole, { io: 'input', target: 'draft-7', unrepresentable: 'any' });
}

function entryOf<Row extends Driver<unknown>>(
  table: Readonly<Record<string, Row>>,
  commonKeys: (driver: Row) => z.ZodRawShape,
): z.ZodType {
  const forms = Object.entries(table).map(([type, driver]) =>
    z
      .strictObject({ type: z.literal(type), ...commonKeys(driver), ...driver.schema.shape })
      .partial()
      .meta(EXTENSIBLE),
  );
  return z.union(forms);
}
