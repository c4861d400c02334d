import type * as z from 'zod';
import { suggest } from '../../core/common/suggest.js';
import type { Driver } from '../../drivers/common/driver.js';
import { type ConfigNode, isMapping, type Mapping } from '../problems/node.js';
import { isExtension, parse, parseValidKeys, unknownKey } from '../problems/parse.js';
import { quote } from '../problems/problem.js';
import { checkTemplates, type TemplateContext } from '../templates/rules.js';

/** One target, check or notifier, as far as it could be read. */
interface Entry<Row, Common> {
  type: string;
  driver?: Row;
  /** The keys that every driver of its kind has. */
  common: Partial<Common>;
  settings: Mapping;
  checkTemplates: (context: TemplateContext) => void;
}

export function readEntry<Row extends Driver<Mapping>, Keys extends z.ZodObject>(
  node: ConfigNode,
  table: Readonly<Record<string, Row>>,
  keys: Keys,
): Entry<Row, z.output<Keys>> {
  const driver = driverOf(node, table);
  const commonKeys = Object.keys(keys.shape);
  const ownKeys = Object.keys(driver?.schema.shape ?? {});
  const written = (wanted: string[]): string[] => node.keys().filter((key) => wanted.includes(key));
  const pick = (wanted: string[]): Mapping =>
    Object.fromEntries(written(wanted).map((key) => [key, node.at(key).value]));

  const type = node.at('type').value;
  const known = ['type', ...ownKeys, ...commonKeys];
  const unknown = node.keys().filter((key) => !known.includes(key) && !isExtension(key));
  for (const key of driver ? unknown : []) node.at(key).refuse(unknownKey(key, known));
  return {
    type: typeof type === 'string' ? type : '',
    driver,
    common: parseValidKeys(node, keys, pick(commonKeys)),
    settings: (driver && parse(node, driver.schema, pick(ownKeys))) ?? {},
    checkTemplates: (context) => written(ownKeys).forEach((key) => checkTemplates(node.at(key), context)),
  };
}

function driverOf<Row>(node: ConfigNode, table: Readonly<Record<string, Row>>): Row | undefined {
  const type = node.at('type');
  const types = Object.keys(table);
  if (typeof type.value === 'string' && types.includes(type.value)) return table[type.value];
  if (!isMapping(node.value)) node.refuse(`must be a map with a \`type\`, one of ${types.join(', ')}`);
  else if (typeof type.value !== 'string') type.refuse(`is missing; it takes one of ${types.join(', ')}`);
  else type.refuse(`unknown type ${quote(type.value)}; ${suggest(type.value, types, 'types')}`);
  return undefined;
}
