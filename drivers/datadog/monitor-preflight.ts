import type { Finding } from '../checks/check.js';
import { refusalOf } from '../checks/refusal.js';
import { inGroups } from '../common/in-groups.js';
import type { Group } from './groups.js';
import { byCheck, findWatched, type MonitorProbe, nameOf, type Watched } from './monitor-choice.js';
import { type Monitor, monitorsById } from './monitors.js';

/** `avg(last_5m):…` in a metric monitor, and `….last("5m")` in one on logs, traces or events. */
const WINDOW = /\blast(?:_|\(["'])(\d+)([mhdw])\b/;
const MINUTES: Record<string, number> = { m: 1, h: 60, d: 1440, w: 10_080 };

export async function preflightMonitors(probes: MonitorProbe[], signal: AbortSignal): Promise<Finding[]> {
  const groups = inGroups(probes, byCheck, (all) => {
    const findings = preflightCheck(all, signal).catch((error: unknown) => [refusalOf(all[0], error)]);
    return async (probe) => (probe === all[0] ? findings : []);
  });
  return (await Promise.all(groups)).flat();
}

async function preflightCheck(probes: [MonitorProbe, ...MonitorProbe[]], signal: AbortSignal): Promise<Finding[]> {
  const answers = await Promise.allSettled(findWatched(probes, signal));
  const everyCells = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
  const childrenAskedFor = everyCells.flatMap(({ monitor }) => childIds(monitor));
  const children = await monitorsById(probes[0].settings, childrenAskedFor, signal);
  const cellsOf = new Map<Group, number>();
  for (const group of everyCells.flatMap(({ groups }) => groups)) cellsOf.set(group, (cellsOf.get(group) ?? 0) + 1);
  const told = new Set<string>();

  return probes.flatMap((probe, index) => {
    const answer = answers[index];
    if (answer?.status !== 'fulfilled') return refusalOf(probe, answer?.reason);
    const about = { check: probe.check, cell: probe.cell.id };
    return answer.value.flatMap((watched): Finding[] => {
      const { monitor } = watched;
      // A composite monitor is as slow as its slowest child.
      const family = [monitor, ...children.filter(({ id }) => childIds(monitor).includes(String(id)))];
      const warnings = [blindToSilence(monitor), mixesCells(watched, probe, cellsOf)].flatMap((message) =>
        message === undefined || told.has(message) ? [] : message,
      );
      for (const message of warnings) told.add(message);
      return [
        { ...about, kind: 'slow', subject: nameOf(monitor), takesMs: Math.max(...family.map(timeToAlert)) },
        ...warnings.map((message) => ({ ...about, kind: 'warning' as const, message })),
      ];
    });
  });
}

function childIds({ type, query }: Monitor): string[] {
  return type === 'composite' ? (query.match(/\d+/g) ?? []) : [];
}

function timeToAlert({ query, options }: Monitor): number {
  const [, count = 0, unit = 'm'] = WINDOW.exec(query) ?? [];
  return Number(count) * (MINUTES[unit] ?? 1) * 60_000 + (options?.evaluation_delay ?? 0) * 1000;
}

function blindToSilence(monitor: Monitor): string | undefined {
  const { on_missing_data: onMissing, notify_no_data: notifies } = monitor.options ?? {};
  const showsIt = onMissing ? onMissing.startsWith('show_') : notifies;
  if (showsIt || !['metric alert', 'query alert'].includes(monitor.type)) return undefined;
  return `${nameOf(monitor)} stays OK when its data stops; have it show No Data, or add a check on the cell's traffic`;
}

function mixesCells(watched: Watched, { settings }: MonitorProbe, cellsOf: Map<Group, number>): string | undefined {
  const { monitor, groups, pickedBy } = watched;
  const isMeant = settings.monitors.group !== undefined && pickedBy.length > 0;
  if (isMeant || groups.filter((group) => (cellsOf.get(group) ?? 0) > 1).length < 2) return undefined;
  return `the groups of ${nameOf(monitor)} count for several cells alike; name the cell's own under \`monitors.group\``;
}
