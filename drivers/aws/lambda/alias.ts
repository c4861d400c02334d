import type { AliasConfiguration } from '@aws-sdk/client-lambda';
import { clip, percent } from '../../../core/common/text.js';
import { DriverError } from '../../../io/error.js';
import { duringStep } from '../../common/share.js';
import type { Installed } from '../../common/target.js';
import { quote } from '../errors.js';
import { type LambdaFunction, readVersion, subjectOf, type Version, whyNotActive } from './function.js';

/**
 * Lambda forgets where a zip came from, and one version can be the result of several artifacts. So where the version
 * itself does not tell what was deployed, the alias's description does, in the same write that moves the alias.
 */
const NOTE = / ?\[bakewave (\d+)=(.*)\]$/s;
/**
 * A second note in the description during a traffic step. It distinguishes the step's weight from one that somebody
 * else set.
 */
const STEP_NOTE = / ?\[bakewave step (\d+)(?:=(.*))?\]$/s;
const LONGEST_DESCRIPTION = 256;
const LONGEST_NOTED_VALUE = 230;

export interface Alias extends AliasConfiguration {
  Name: string;
  FunctionVersion: string;
  /** For messages. */
  subject: string;
  /** The second version that takes traffic, if one does, and its share from 0 to 1. */
  other?: { version: string; weight: number };
  /** The new side of a traffic step. `value` is absent if the version itself tells it. */
  step?: { version: string; weight: number; value?: string };
}

export async function readAlias(fn: LambdaFunction, Name: string): Promise<Alias> {
  const alias = await fn.aws.read('getAlias', { FunctionName: fn.name, Name });
  const { FunctionVersion, RoutingConfig } = alias;
  const subject = `alias "${quote(Name)}" of ${subjectOf(fn)}`;
  if (FunctionVersion === undefined) throw new DriverError(`Lambda did not describe ${subject}`, { retry: true });
  if (!/^\d+$/.test(FunctionVersion)) {
    throw new DriverError(
      `${subject} points to ${quote(FunctionVersion)}, which a rollback could not restore; point it to a published version`,
    );
  }
  const weights = Object.entries(RoutingConfig?.AdditionalVersionWeights ?? {});
  const other = weights.map(([version, weight]) => ({ version, weight })).find(({ weight }) => weight > 0);
  const [, version, value] = STEP_NOTE.exec(alias.Description ?? '') ?? [];
  // A build with the same code as the old one is the same version, which has all of the traffic.
  const side = other ?? { version: FunctionVersion, weight: 1 };
  const step = side.version === version ? { ...side, value } : undefined;
  return { ...alias, Name, FunctionVersion, subject, other, step };
}

export async function installedBehind(fn: LambdaFunction, alias: Alias): Promise<Installed> {
  const { FunctionVersion, other, step } = alias;
  const version = await readVersion(fn, FunctionVersion);
  const build = { ...buildOf(alias, FunctionVersion, version), id: FunctionVersion };
  if (step) {
    const newer = await readVersion(fn, step.version);
    const [value, detail] = [step.value ?? valueOf(newer, step.version), whyNotActive(newer)];
    return duringStep(build, { value, id: step.version, traffic: step.weight, serving: detail === undefined, detail });
  }
  const detail = whySplit(alias) ?? whyNotActive(version);
  if (detail === undefined) return { ...build, serving: true };
  if (!other || other.weight <= 0.5) return { ...build, serving: false, detail };
  const served = buildOf(alias, other.version, await readVersion(fn, other.version));
  return { ...build, serving: false, detail, served };
}

/** Throws if deploying this value would lose something from the alias that a rollback could not restore. */
export function requireRestorable(alias: Alias, installed: Installed, value: string | undefined): void {
  // Lambda itself shifts the weight towards a build that the alias already points to.
  if (alias.other && !alias.step && alias.other.weight < 1 && value !== installed.value && value !== installed.exact) {
    throw new DriverError(
      `${whySplit(alias) ?? ''}, which a rollback could not restore; let that shift finish, or remove the alias's weights`,
    );
  }
  if (value === undefined || !/^s3:/i.test(value)) return;
  if (value.length > LONGEST_NOTED_VALUE) {
    throw new DriverError(`"${quote(value)}" is over the ${LONGEST_NOTED_VALUE} characters that an alias can record`);
  }
  // The next version's number is not known yet, and may be a digit longer.
  const room = roomBeside(noteOf(`${alias.FunctionVersion}0`, value));
  if (ownDescription(alias).length > room) {
    throw new DriverError(
      `${alias.subject} has no room to record "${quote(value)}"; shorten its description to ${room} characters`,
    );
  }
}

/** The owner's own description, with a note of what was deployed where the version does not tell. */
export function descriptionFor(alias: Alias, number: string, { code }: Version, value: string): string {
  const own = ownDescription(alias);
  if (value === (code.ImageUri ?? number)) return own;
  const note = noteOf(number, value);
  const room = roomBeside(note);
  return own === '' || room === 0 ? note : `${clip(own, room)} ${note}`;
}

/** The alias's description with a note of this step. Throws if both builds cannot be recorded. */
export function descriptionDuringStep(alias: Alias, number: string, value: string, isTold: boolean): string {
  const description = `${withoutStepNote(alias)} [bakewave step ${number}${isTold ? '' : `=${value}`}]`.trimStart();
  if (description.length <= LONGEST_DESCRIPTION) return description;
  throw new DriverError(
    `${alias.subject} has no room to record both builds of a step; shorten its description or the zips' names by ` +
      `${description.length - LONGEST_DESCRIPTION} characters`,
  );
}

export function withoutStepNote({ Description = '' }: Alias): string {
  return Description.replace(STEP_NOTE, '');
}

function buildOf(alias: Alias, exact: string, version: Version): Pick<Installed, 'value' | 'exact'> {
  const [, notedVersion, noted] = NOTE.exec(withoutStepNote(alias)) ?? [];
  return { value: (notedVersion === exact ? noted : undefined) ?? valueOf(version, exact), exact };
}

function valueOf(version: Version, number: string): string {
  const value = version.code.ImageUri;
  if (value === undefined && version.configuration.PackageType === 'Image') {
    const cause = quote(version.code.Error?.Message);
    throw new DriverError(`Lambda did not name the image of ${version.subject}: ${cause}`, { retry: true });
  }
  return value ?? number;
}

export function whySplit({ subject, other, FunctionVersion }: Alias): string | undefined {
  if (!other) return undefined;
  const share = percent(other.weight);
  return `${subject} points to version ${FunctionVersion}, but sends ${share} of its traffic to version ${quote(other.version)}`;
}

function ownDescription(alias: Alias): string {
  return withoutStepNote(alias).replace(NOTE, '');
}

function noteOf(version: string, value: string): string {
  return `[bakewave ${version}=${value}]`;
}

function roomBeside(note: string): number {
  return Math.max(LONGEST_DESCRIPTION - note.length - 1, 0);
}
