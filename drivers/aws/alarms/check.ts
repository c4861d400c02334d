import type { CloudWatch } from '@aws-sdk/client-cloudwatch';
import * as z from 'zod';
import type { Reading } from '../../../core/checks/reading.js';
import { inGroups } from '../../../io/in-groups.js';
import type { CheckDriver, Probe } from '../../common/check.js';
import { trueNow } from '../../common/clock.js';
import { name } from '../../common/fields.js';
import { type Aws, CALL_TIMEOUT_MS } from '../client.js';
import { describeLocation, keyOf, locationOf } from '../location.js';
import { cloudWatchIn } from '../services.js';
import { chosen, isPossible, LONGEST_NAME } from './choice.js';
import { type Alarms, findAlarms } from './find.js';
import { isFiring, letStampsPass, missedFirings, readPast, type Watch } from './history.js';
import { preflightAlarms } from './preflight.js';
import { absences, breachOf, calmReading, isCauseOf } from './reading.js';
import { silentAlarms } from './silence.js';

const alarmName = name.refine(
  (value) => value.includes('${{') || isPossible(value),
  `is longer than the ${LONGEST_NAME} characters that an alarm's name can have`,
);

const schema = z
  .strictObject({
    alarms: z
      .array(alarmName)
      .min(1, 'must name at least one alarm')
      .optional()
      .describe('The names of metric, composite or log alarms. Each alarm must exist.'),
    prefix: alarmName
      .optional()
      .describe(
        'Watches every alarm whose name starts with this, except an alarm whose only action is to scale. At least one alarm must match.',
      ),
    exclude: z
      .union([name.transform((one) => [one]), z.array(name)], { error: 'must be a name, or a list of them' })
      .optional()
      .describe('The full names of alarms under the prefix that do not count. `*` stands for any text.'),
  })
  .refine(
    ({ alarms, prefix }) => (alarms === undefined) !== (prefix === undefined),
    'takes either `alarms:`, a list of names, or `prefix:`; for both, write two checks',
  )
  .refine(({ prefix, exclude }) => exclude === undefined || prefix !== undefined, {
    path: ['exclude'],
    error: 'only goes with `prefix:`; take the name out of `alarms:` instead',
  });

type Settings = z.output<typeof schema>;
type AlarmProbe = Probe<Settings>;

/**
 * Watches CloudWatch alarms, by name or by prefix.
 *
 * ```yaml
 * checks:
 *   - { name: alarms, type: cloudwatch-alarms, alarms: ['checkout-${{ cell.id }}-5xx'] }
 * ```
 *
 * | when an alarm | the reading is |
 * | --- | --- |
 * | is in `ALARM`, even with its actions turned off, or fired and cleared since the last poll | `breached` |
 * | has been deleted, fails to evaluate, or has `PARTIAL_DATA` | `error`, whatever `noData` says |
 * | has `INSUFFICIENT_DATA`, or is warming up | `no-data` |
 * | treats missing data as good, and its metrics [have gone silent](../../guides/checks.md#silent-cells) | `no-data` |
 *
 * A rollout is refused if an alarm [cannot fire within a bake](../../guides/checks.md#checks-that-cannot-see-the-bake).
 *
 * A prefix leaves out an alarm whose only action is a scaling policy, since such an alarm fires whenever the load
 * changes. To watch one anyway, name it under `alarms`.
 *
 * ## Permissions
 *
 * The check needs `cloudwatch:DescribeAlarms` and `cloudwatch:DescribeAlarmHistory` on `*`. With a narrower resource,
 * CloudWatch leaves composite alarms out of its replies. The check also needs `cloudwatch:GetMetricData` to notice a
 * silent cell behind an alarm that treats missing data as good. It reads the metrics of such an alarm once a minute.
 *
 * ## Limits
 *
 * A poll makes one call for each 100 alarms of a role and region. If listing a prefix takes more calls than that, the
 * prefix is listed again only after a deploy and every five minutes, so a new alarm can go unseen for that long.
 * CloudWatch's alarm history may be up to two minutes late. Silence is noticed only in the alarms that the check
 * watches, and not in the members of a composite alarm.
 *
 * [Testing](../../testing.md#platforms) says how this check was tested.
 */
export const cloudwatchAlarms: CheckDriver<Settings> = {
  schema,
  // An alarm has already waited out its own evaluation periods.
  failures: 1,
  direct: false,

  questions({ cell, settings: { alarms, prefix, exclude = [] } }) {
    const location = describeLocation(locationOf(cell));
    const named = alarms?.map((alarm) => ({ asks: [location, alarm], explains: isCauseOf(alarm) }));
    return named ?? [{ asks: [location, { prefix }, exclude.toSorted()] }];
  },

  read(probes, { rollout, signal }) {
    return inGroups(probes, byLocation, (group) => {
      const aws = cloudWatchIn(locationOf(group[0].cell), { signal, deadline: Date.now() + CALL_TIMEOUT_MS });
      const polling = poll(aws, group, rollout);
      return async (probe) => (await polling)(probe);
    });
  },

  pastReadings(probes, from, { signal }) {
    return inGroups(probes, byLocation, (group) => {
      const aws = cloudWatchIn(locationOf(group[0].cell), { signal });
      const choices = group.map(({ settings }) => settings);
      const past = findFor(aws, group, Infinity).then((all) => readPast(aws, choices, all, from));
      return async ({ settings }) => (await past)(settings);
    });
  },

  async preflight(probes, { signal }) {
    const findings = inGroups(probes, byLocation, (group) => {
      const aws = cloudWatchIn(locationOf(group[0].cell), { signal });
      const findings = findFor(aws, group, Infinity).then((all) => preflightAlarms(aws, group, all));
      return async (probe) => (probe === group[0] ? findings : []);
    });
    return (await Promise.all(findings)).flat();
  },
};

/** Asks once for all the probes of one role and region, and returns a function that reads each probe. */
async function poll(
  aws: Aws<CloudWatch>,
  probes: AlarmProbe[],
  rollout: string,
): Promise<(probe: AlarmProbe) => Promise<Reading>> {
  const askedAt = trueNow();
  const newestWatch = probes.reduce((newest, { watched }) => Math.max(newest, watched?.from ?? 0), 0);
  const all = await findFor(aws, probes, newestWatch);
  const watchesOf = ({ check, cell, settings, watched }: AlarmProbe): Watch[] =>
    watched === undefined
      ? []
      : chosen(settings, all).map((alarm) => {
          return { id: JSON.stringify([rollout, check, cell.id, alarm.AlarmName]), alarm, ...watched };
        });
  const watches = new Map(probes.map((probe) => [probe, watchesOf(probe)]));
  const firedUnseen = missedFirings(aws, [...watches.values()].flat(), askedAt);
  const silenceOf = silentAlarms(
    aws,
    [...watches.values()].flat().map(({ alarm }) => alarm),
  );

  return async (probe) => {
    const alarms = chosen(probe.settings, all);
    if (!probe.watched) await letStampsPass(alarms);
    const firings = (watches.get(probe) ?? []).map(async (watch) => ((await firedUnseen(watch)) ? [watch.alarm] : []));
    const cleared = await Promise.all(firings).catch((error: unknown) => {
      // History that cannot be read must not hide an alarm that is firing now.
      if (alarms.some(isFiring)) return [];
      throw error;
    });
    const state =
      breachOf(alarms.filter(isFiring), cleared.flat(), aws.location) ??
      calmReading(alarms, absences(probe.settings, all, aws.location));
    const reading = (state.result === 'healthy' && probe.watched && (await silenceOf(alarms))) || state;
    if (probe.settings.prefix === undefined) return reading;
    return { ...reading, covers: alarms.map(({ AlarmName }) => AlarmName).sort() };
  };
}

function findFor(aws: Aws<CloudWatch>, probes: AlarmProbe[], listedSince: number): Promise<Alarms> {
  return findAlarms(aws, {
    names: probes.flatMap(({ settings }) => settings.alarms ?? []).filter(isPossible),
    prefixes: probes.flatMap(({ settings }) => settings.prefix ?? []).filter(isPossible),
    listedSince,
  });
}

function byLocation({ cell }: AlarmProbe): string {
  return keyOf(locationOf(cell));
}
