import { isDeepStrictEqual } from 'node:util';
import { listOf } from '../../../core/common/text.js';
import { DriverError } from '../../../io/error.js';
import type { Plan, TargetFinding } from '../../common/target.js';
import { quote } from '../errors.js';
import { type Alias, installedBehind, requireRestorable } from './alias.js';
import { type LambdaFunction, readVersion, subjectOf, type Version, whyNotActive } from './function.js';
import { requireSplittable } from './step.js';
import { codeUpdate } from './version.js';

/** What a new version takes from `$LATEST` along with the code. */
const SETTINGS = [
  'Architectures',
  'DeadLetterConfig',
  'Environment',
  'EphemeralStorage',
  'FileSystemConfigs',
  'Handler',
  'ImageConfigResponse',
  'KMSKeyArn',
  'Layers',
  'LoggingConfig',
  'MemorySize',
  'Role',
  'Runtime',
  'Timeout',
  'TracingConfig',
  'VpcConfig',
] as const;

/** Throws what would stop a deploy. No write is tried with `DryRun`, which some emulators ignore. */
export async function preflightFunction(
  fn: LambdaFunction,
  alias: Alias,
  { value, steps }: Plan,
): Promise<TargetFinding[]> {
  const installed = await installedBehind(fn, alias);
  requireRestorable(alias, installed, value);
  if (steps?.length) await requireSplittable(fn, alias, value);
  const latest = await readVersion(fn);
  const warnings = [ownerOf(fn, latest)];
  if (installed.served) warnings.push(`${installed.detail ?? ''}; a rollback returns to the version with the traffic`);
  else if (installed.detail && !alias.other && !alias.step)
    warnings.push(`${installed.detail}; a rollback needs it Active, so invoke it`);

  if (value !== undefined && /^\d+$/.test(value)) {
    warnings.push(stateOf(await readVersion(fn, value)));
  } else {
    // A deploy follows its update with this call, which has a permission of its own.
    await fn.aws.read('getFunctionConfiguration', { FunctionName: fn.name });
    if (value !== undefined) warnings.push(unpinned(fn, value, latest));
    warnings.push(unpublished(await readVersion(fn, installed.served?.exact ?? installed.exact), latest));
  }
  return warnings.filter((message) => message !== undefined).map((message) => ({ kind: 'warning', message }));
}

function ownerOf(fn: LambdaFunction, { tags }: Version): string | undefined {
  const stack = tags['aws:cloudformation:stack-name'];
  if (stack === undefined) return undefined;
  return (
    `${subjectOf(fn)} belongs to stack "${quote(stack)}", whose next update may put other code behind the alias; ` +
    'use the cloudformation target, or keep the alias out of that stack'
  );
}

function stateOf(version: Version): string | undefined {
  const why = whyNotActive(version);
  if (why === undefined || version.configuration.State === 'Pending') return undefined;
  if (version.configuration.State !== 'Inactive') throw new DriverError(`${why}; deploy another version`);
  return `${why}; invoke it, or allow lambda:InvokeFunction so that the deploy can wake it`;
}

function unpinned(fn: LambdaFunction, value: string, latest: Version): string | undefined {
  const { S3ObjectStorageMode, S3ObjectVersion } = codeUpdate(fn, value, latest);
  if (S3ObjectStorageMode === undefined || S3ObjectVersion !== undefined) return undefined;
  return `${subjectOf(fn)} runs its code from S3, for which Lambda may demand an object version; add ?versionId=`;
}

/** It names the settings and never their values, which may be secrets. */
function unpublished(serving: Version, latest: Version): string | undefined {
  const changed = SETTINGS.filter((key) => !isDeepStrictEqual(serving.configuration[key], latest.configuration[key]));
  if (changed.length === 0) return undefined;
  return (
    `$LATEST differs from ${serving.subject} in ${listOf(changed)}, and that would ship with the build; ` +
    'undo it in $LATEST unless it is meant to'
  );
}
