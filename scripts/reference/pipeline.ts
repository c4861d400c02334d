import { existsSync } from 'node:fs';
import * as access from '../../config/schema/access.js';
import { selector } from '../../config/schema/fields.js';
import { LIMITS } from '../../config/schema/limits.js';
import { cellKeys } from '../../config/schema/cell.js';
import { checkKeys, metricKeys, notifierKeys, targetKeys } from '../../config/schema/driver-keys.js';
import { pipelineKeys } from '../../config/schema/pipeline.js';
import { waveKeys } from '../../config/schema/wave.js';
import { checks } from '../../drivers/checks.js';
import { notifiers } from '../../drivers/notifiers.js';
import { targets } from '../../drivers/targets.js';
import { keyTable } from './keys.js';
import { code, page, table } from './markdown.js';
import { commentOf, propertyComments } from './source.js';

const KINDS = { target: targets, check: checks, notifier: notifiers };

export function pipelinePages(): Record<string, string> {
  const drivers = Object.entries(KINDS).flatMap(([kind, all]) =>
    Object.keys(all).map((type) => [`${kind}s/${type}.md`, driverPage(kind, type)]),
  );
  return { 'pipeline.md': keysPage(), 'access.md': accessPage(), ...Object.fromEntries(drivers) };
}

function keysPage(): string {
  const entries = (shape) => Object.entries(shape);
  const isShared = ([key, field]) => pipelineKeys.shape[key] === field && waveKeys.shape[key] === field;
  const own = (shape) => Object.fromEntries(entries(shape).filter((entry) => !isShared(entry)));
  const limits = propertyComments('config/schema/limits.ts', 'LIMITS');
  return page(
    'Pipeline keys',
    'config/schema/',
    'This page lists every key of a pipeline file. [The guide](../guides/pipelines.md) has examples.',
    ...['## Top level', keyTable(own(pipelineKeys.shape))],
    ...['## Cells', keyTable(cellKeys.shape)],
    ...['## Waves', keyTable(own(waveKeys.shape))],
    ...['## On the pipeline, or on one wave', keyTable(Object.fromEntries(entries(waveKeys.shape).filter(isShared)))],
    ...['## Targets', typesOf('target'), keyTable(targetKeys.shape)],
    ...['## Checks', typesOf('check'), keyTable(checkKeys.shape)],
    ...['A metric check also needs at least one of these keys:', keyTable(metricKeys.shape)],
    ...['## Notifiers', typesOf('notifier'), keyTable(notifierKeys.shape)],
    '## Selectors',
    'A selector picks cells. It is either a list of cell ids, such as `[prod-a, prod-b]`, or a map of conditions that must all hold, such as `{ stage: prod, region: eu-west-1 }`. A selector that matches no cell is an error.',
    keyTable(selector.options[1].shape),
    '## Limits',
    table(
      ['limit', 'of'],
      Object.entries(LIMITS).map(([key, value]) => [value.toLocaleString('en'), limits.get(key)]),
    ),
  );
}

function accessPage(): string {
  return page(
    'Access file keys',
    'config/schema/access.ts',
    'This page lists every key of an access file. [The guide](../guides/access.md) has an example.',
    ...['## Top level', keyTable(access.access.shape)],
    ...['## Issuers', keyTable(access.issuer.shape)],
    ...['## Grants', keyTable(access.grant.shape)],
  );
}

function typesOf(kind: string): string {
  const rows = Object.keys(KINDS[kind]).map((type) => {
    const [summary] = /^.*?[.:](?=\s|$)/s.exec(aboutDriver(kind, type));
    return [`[${code(type)}](${kind}s/${type}.md)`, summary.replace(/\[(.*?)\]\(.*?\)/g, '$1').replace(/:$/, '.')];
  });
  return `${table(['`type`', 'what it does'], rows)}\n\nEach type has its own keys, and also takes these common keys:`;
}

function driverPage(kind: string, type: string): string {
  const driver = KINDS[kind][type];
  const [summary, ...rest] = aboutDriver(kind, type).split('\n\n');
  const forAlarms = driver.readsAlarms ? ', or 1 for monitors' : '';
  const failures = driver.failures ? ` The default of \`failures\` is ${driver.failures}${forAlarms}.` : '';
  return page(
    `The ${code(type)} ${kind}`,
    sourceOf(kind, type),
    summary,
    keyTable(driver.schema.shape),
    `It also takes [the keys of every ${kind}](../pipeline.md#${kind}s).${failures}`,
    ...rest,
  );
}

function aboutDriver(kind: string, type: string): string {
  const name = type.replace(/-(.)/g, (_, letter) => letter.toUpperCase());
  return commentOf(sourceOf(kind, type), name);
}

function sourceOf(kind: string, type: string): string {
  const folders = { 'cloudwatch-alarms': 'aws/alarms', 'cloudwatch-metric': 'aws/metrics' };
  const folder = folders[type] ?? (existsSync(`drivers/aws/${type}`) ? `aws/${type}` : type);
  return `drivers/${folder}/${kind}.ts`;
}
