import type { Reading } from '../../../core/checks/reading.js';
import { listOf, plural } from '../../../core/common/text.js';
import { excerpt } from '../../../io/text.js';
import { describeLocation, type AwsLocation } from '../location.js';
import { type Choice, chosen, underPrefix } from './choice.js';
import type { Alarm, Alarms } from './find.js';

/** The user guide lists this evaluation state, and the SDK's model does not. */
const WARMING_UP = 'IN_WARM_UP';

export function breachOf(firing: Alarm[], cleared: Alarm[], location: AwsLocation): Reading | undefined {
  if (firing.length + cleared.length === 0) return undefined;
  const seen = [
    firing.length > 0 && `${named(firing)} in ALARM${reasonOf(firing)}`,
    cleared.length > 0 && `${named(cleared)} fire and clear between two polls`,
  ];
  const causes = [...firing, ...cleared].map(({ AlarmName, AlarmArn = '' }) => {
    const [, , , region, account] = AlarmArn.split(':');
    return `alarm "${AlarmName}" in ${account ? `account ${account}, ${region ?? ''}` : describeLocation(location)}`;
  });
  return { result: 'breached', detail: `saw ${seen.filter(Boolean).join(', and ')}`, causes };
}

export function isCauseOf(alarm: string): (cause: string) => boolean {
  return (cause) => cause.startsWith(`alarm "${alarm}" in `);
}

/** A vanished or broken alarm is an error rather than no data, so that `noData: healthy` cannot pass it. */
export function calmReading(alarms: Alarm[], [absent]: string[]): Reading {
  if (absent !== undefined) return { result: 'error', detail: `found ${absent}` };
  const trouble = evaluationTrouble(alarms);
  if (trouble !== undefined) return { result: 'error', detail: `saw that ${trouble}` };
  const waiting = alarms.filter((alarm) => alarm.StateValue !== 'OK' || isWarmingUp(alarm));
  if (waiting.length > 0) return { result: 'no-data', detail: `saw ${named(waiting)} in INSUFFICIENT_DATA` };
  return { result: 'healthy', detail: `saw ${plural(alarms.length, 'alarm')} OK` };
}

/** Why the state of some of these alarms proves nothing, if that is so. */
export function evaluationTrouble(alarms: Alarm[]): string | undefined {
  const partial = alarms.filter((alarm) => alarm.EvaluationState === 'PARTIAL_DATA');
  if (partial.length > 0) {
    return `CloudWatch evaluates ${named(partial)} on only part of the data (PARTIAL_DATA); narrow its query`;
  }
  const broken = alarms.filter(
    (alarm) =>
      (Boolean(alarm.EvaluationState) && !isWarmingUp(alarm)) ||
      !['OK', 'ALARM', 'INSUFFICIENT_DATA'].includes(alarm.StateValue ?? ''),
  );
  if (broken.length === 0) return undefined;
  const state = excerpt(broken[0]?.EvaluationState ?? '');
  return `CloudWatch cannot evaluate ${named(broken)}${state && `: ${state}`}${reasonOf(broken)}`;
}

/** What the check asks for and CloudWatch does not have. */
export function absences(choice: Choice, all: Alarms, location: AwsLocation): string[] {
  const { alarms = [], prefix } = choice;
  const absent = alarms.filter((alarm) => !all.has(alarm)).map((alarm) => `no alarm "${excerpt(alarm)}"`);
  if (prefix !== undefined && chosen(choice, all).length === 0) {
    const others = underPrefix(choice, all).length > 0 ? ', other than excluded and scaling ones,' : '';
    absent.push(`no alarm whose name starts with "${excerpt(prefix)}"${others}`);
  }
  return absent.map((what) => `${what} in ${describeLocation(location)}`);
}

export function named(alarms: Alarm[]): string {
  const names = alarms.map((alarm) => `"${excerpt(alarm.AlarmName)}"`);
  return `${names.length === 1 ? 'alarm' : 'alarms'} ${listOf(names, 3)}`;
}

function isWarmingUp({ EvaluationState }: { EvaluationState?: string }): boolean {
  return EvaluationState === WARMING_UP;
}

function reasonOf(alarms: Alarm[]): string {
  const reason = alarms.length === 1 ? excerpt(alarms[0]?.StateReason ?? '') : '';
  return reason && ` (${reason})`;
}
