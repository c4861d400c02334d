import { comparisonOf } from '../../core/checks/judge.js';
import type { Cell, Check } from '../../core/plan/types.js';
import { checks as drivers } from '../../drivers/checks.js';
import { isMetric } from '../../drivers/common/check.js';
import { type ConfigNode, isMapping } from '../problems/node.js';
import { isAnyInvalid } from '../problems/parse.js';
import { quote } from '../problems/problem.js';
import type { Fleet } from '../registry/fleet.js';
import { checkKeys, metricKeys } from '../schema/driver-keys.js';
import { cellValue, expressionsIn, usesSide } from '../templates/expression.js';
import { readEntry } from './driver-entry.js';

const keys = checkKeys.extend(metricKeys.shape);
const METRIC_KEYS = metricKeys.keyof().options;

export function readChecks(list: ConfigNode, fleet: Fleet): Check[] {
  const names = new Set<string>();
  return list.items().map((node) => {
    const check = readCheck(node, fleet);
    if (names.has(check.name) && node.at('type').given) {
      node.at('name').refuse(`another check is already named ${quote(check.name)}; give each its own \`name\``);
    }
    if (check.name.endsWith(comparisonOf('')))
      node.at('name').refuse('is how a comparison is named; end it another way');
    names.add(check.name);
    return check;
  });
}

function readCheck(node: ConfigNode, fleet: Fleet): Check {
  const { type, driver, common, settings, checkTemplates } = readEntry(node, drivers, keys);
  // Use the settings as written, so that a mistake in one of them does not change the kind of check.
  const written = isMapping(node.value) ? node.value : {};
  // An alarm has already waited out its own evaluation.
  const usualFailures = driver?.readsAlarms?.(written) ? 1 : (driver?.failures ?? 1);
  const { name = type, failures = usualFailures, noData = 'no-data', advisory = false, min, max } = common;
  const cells = isAnyInvalid(node, common, 'cells') ? [] : fleet.select(common.cells, node.at('cells'));
  checkTemplates({ cells, isCheck: true });

  const compare = common.compare === false ? undefined : common.compare;
  const bounds = { min, max, compare, requestsPerMs: common.requestsPer };
  const check = {
    type,
    settings,
    name,
    cells: common.cells,
    part: common.part,
    failures,
    failureShare: common.failureShare,
    noData,
    advisory,
    ...bounds,
  };
  if (driver && isMetric(driver, written)) {
    if (!isAnyInvalid(node, common, ...METRIC_KEYS)) checkMetric(node, check, cells);
  } else if (driver) {
    const metrics = Object.keys(drivers).filter((other) => drivers[other]?.history !== undefined);
    const use = driver.history
      ? 'is for a metric, and this check reads alarms'
      : `is for metric checks (${metrics.join(', ')}), not for ${type}`;
    for (const key of METRIC_KEYS.filter((key) => node.at(key).given)) node.at(key).refuse(`${use}; remove it`);
  }
  return check;
}

function checkMetric(node: ConfigNode, check: Check, cells: Cell[]): void {
  const { min, max, compare, requestsPerMs } = check;
  if ((min ?? max ?? compare ?? requestsPerMs) === undefined) {
    node.refuse('a metric needs something to be judged by; add `max`, `min`, `compare` or `requestsPer`');
  }
  if (min !== undefined && max !== undefined && min > max) {
    node.at('min').refuse(`${min} is above \`max\` (${max}), so no value could pass; swap them`);
  }
  if (compare && cells.length > 0 && !usesSide(check) && !variesByCell(node, check, cells)) {
    const fix = 'narrow it to one cell with a template such as ${{ cell.id }}';
    node
      .at('compare')
      .refuse(`this check asks the same question for every cell, so there is nothing to compare; ${fix}`);
  }
}

function variesByCell(node: ConfigNode, { type }: Check, cells: Cell[]): boolean {
  const names = expressionsIn(node.value).flatMap(({ names }) => names.filter((name) => name.startsWith('cell.')));
  if (cells.length === 1 && names.length > 0) return true;
  // CloudWatch is asked in each cell's own account and region, so the same settings can be a different question.
  if (type.startsWith('cloudwatch')) names.push('cell.aws.roleArn', 'cell.aws.region', 'cell.region');
  return names.some((name) => new Set(cells.map((cell) => cellValue(cell, name))).size > 1);
}
