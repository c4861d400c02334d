import { worstOf } from '../../core/checks/judge.js';
import type { Reading, Result } from '../../core/checks/reading.js';
import { listOf, plural } from '../../core/common/text.js';
import { excerpt } from '../http/request.js';
import { keyOf } from './api.js';
import { type Group, isMuted } from './groups.js';
import { type MonitorProbe, nameOf, type Watched } from './monitor-choice.js';
import type { Monitor } from './monitors.js';

/** One group's reading. Its detail follows the monitor's name. */
interface Seen {
  monitor: Monitor;
  tags: string[];
  reading: Reading;
}

export function readingOf(probe: MonitorProbe, watched: Watched[]): Reading {
  const seen = watched.flatMap(({ monitor, groups, pickedBy }): Seen[] => {
    if (groups.length === 0) return [{ monitor, tags: pickedBy, reading: withoutGroup(monitor) }];
    return groups.map((group) => ({ monitor, tags: group.tags, reading: judged(monitor, group, probe) }));
  });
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

/** What proves nothing is an error and not no data, so that `noData: healthy` cannot pass it. */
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
