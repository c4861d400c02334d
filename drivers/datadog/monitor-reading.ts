import { worstOf } from '../../core/checks/judge.js';
import type { Reading, Result } from '../../core/checks/reading.js';
import { messageOf } from '../../core/common/errors.js';
import { listOf, plural } from '../../core/common/text.js';
import { excerpt } from '../../io/text.js';
import type { DriverContext } from '../common/driver.js';
import { deployEnd } from '../common/metrics/periods.js';
import { stoppedInput } from '../common/silence.js';
import { keyOf } from './api.js';
import { type Deploy, type Group, isMuted, liveGroups, mayHaveGone } from './groups.js';
import { type MonitorProbe, nameOf, type Watched } from './monitor-choice.js';
import { dataOf, hidesSilence, type MonitorData } from './monitor-data.js';
import { blindSpotOf } from './monitor-timing.js';
import type { Monitor } from './monitors.js';

/** A monitor's metrics must be missing for this many minutes before the cell counts as silent. */
const SILENT_PERIODS = 2;

/** One group's reading. Its detail follows the monitor's name. */
interface Seen {
  monitor: Monitor;
  tags: string[];
  reading: Reading;
}

export async function readingOf(probe: MonitorProbe, watched: Watched[], context: DriverContext): Promise<Reading> {
  const endedAt = deployEnd(probe, context.rollout) ?? 0;
  const deploy = probe.watched && { from: probe.watched.from, endedAt };
  // An alert that needs no second opinion must not wait for the metrics.
  const alerts = watched.flatMap((one) =>
    judgeGroups(
      probe,
      one.monitor,
      one.groups.filter((group) => isCertain(one, group, deploy)),
    ),
  );
  const seen = alerts.some(({ reading }) => reading.result === 'breached')
    ? alerts
    : (await Promise.all(watched.map((one) => judgeMonitor(probe, one, deploy, context.signal)))).flat();
  const result = worstOf(seen)?.reading.result ?? 'no-data';
  const telling = seen.filter(({ reading }) => reading.result === result && reading.detail !== 'OK');
  const told = telling.length > 0 ? listOf(telling.map(inWords), 2) : `${plural(watched.length, 'monitor')} OK`;
  const causeOf = ({ monitor, tags }: Seen): string => `${monitor.id} ${tags.join(',')} ${keyOf(probe.settings)}`;
  return {
    result,
    detail: `saw ${told}`,
    ...(result !== 'healthy' && { causes: telling.map(causeOf) }),
    ...(probe.settings.monitors.tags && { covers: watched.map(({ monitor }) => `monitor ${monitor.id}`).sort() }),
  };
}

function isCertain(watched: Watched, group: Group, deploy: Deploy | undefined): boolean {
  if (!mayHaveGone(watched, group)) return true;
  return group.status !== 'No Data' && (group.triggeredAt ?? 0) >= (deploy?.from ?? Infinity);
}

async function judgeMonitor(
  probe: MonitorProbe,
  watched: Watched,
  deploy: Deploy | undefined,
  signal: AbortSignal,
): Promise<Seen[]> {
  const { monitor, groups, pickedBy } = watched;
  const whole = (reading: Reading): Seen => ({ monitor, tags: pickedBy, reading });
  if (groups.length === 0) return [whole(withoutGroup(monitor))];
  const blindSpot = blindSpotOf(monitor);
  if (blindSpot?.ms === Infinity)
    return [whole({ result: 'error', detail: `prove nothing, since it ${blindSpot.why}` })];

  const mayBeSilent = deploy !== undefined && hidesSilence(monitor);
  const needsData = mayBeSilent || groups.some((group) => mayHaveGone(watched, group) && group.status !== 'No Data');
  let data: MonitorData | undefined;
  try {
    data = needsData ? await dataOf(probe, monitor, signal) : undefined;
  } catch (error) {
    return [whole({ result: 'error', detail: `with metrics that could not be read: ${messageOf(error)}` })];
  }
  const seen = judgeGroups(probe, monitor, liveGroups(watched, data, deploy));
  const silence = mayBeSilent && data && silenceOf(groups, data);
  return silence ? [...seen, whole(silence)] : seen;
}

function silenceOf(groups: Group[], data: MonitorData): Reading | undefined {
  const { to, stepMs } = data.range;
  const inputs = groups.flatMap((group) => data.inputsOf(group));
  const stopped = stoppedInput(inputs, to - SILENT_PERIODS * stepMs, stepMs);
  return stopped && { result: 'no-data', detail: `keep its last state after ${excerpt(stopped.name)} stopped` };
}

function judgeGroups(probe: MonitorProbe, monitor: Monitor, groups: Group[]): Seen[] {
  return groups.map((group) => ({ monitor, tags: group.tags, reading: judged(monitor, group, probe) }));
}

/** A state that proves nothing is an `error` and not `no-data`, so that `noData: healthy` cannot pass it. */
function judged(monitor: Monitor, group: Group, { settings, watched }: MonitorProbe): Reading {
  const { status, triggeredAt = 0 } = group;
  const { failOnWarn } = settings.monitors;
  const as = (result: Result, detail: string): Reading => ({ result, detail });
  if (status === 'Alert' || (status === 'Warn' && failOnWarn)) return as('breached', `in ${status}`);

  if (watched && status !== 'Warn' && triggeredAt >= watched.from && triggeredAt + 1000 > watched.since) {
    const mayHaveWarned = !failOnWarn && (monitor.options?.thresholds?.warning ?? undefined) !== undefined;
    const cleared = 'trigger and clear between two polls';
    return mayHaveWarned ? as('error', `${cleared}, perhaps only as a warning`) : as('breached', cleared);
  }
  if (isMuted(monitor, group)) return as('error', 'muted, which proves nothing; unmute it or end its downtime');
  if (status === 'OK') return as('healthy', 'OK');
  if (status === 'Warn') return as('healthy', 'in Warn, short of an alert');
  return status === 'No Data' ? as('no-data', 'in No Data') : as('error', `not evaluated (${excerpt(status)})`);
}

function withoutGroup(monitor: Monitor): Reading {
  const hasGroups = Object.keys(monitor.state?.groups ?? {}).length > 0;
  if (hasGroups) return { result: 'no-data', detail: 'without such a group' };
  if (monitor.overall_state === 'No Data') return { result: 'no-data', detail: 'in No Data' };
  return { result: 'error', detail: 'without the states of its groups' };
}

function inWords({ monitor, tags, reading }: Seen): string {
  return `${nameOf(monitor)}${tags.length > 0 ? ` for ${excerpt(tags.join(','))}` : ''} ${reading.detail}`;
}

export function isCauseOf(monitor: string): (cause: string) => boolean {
  return (cause) => cause.startsWith(`${Number(monitor)} `);
}
