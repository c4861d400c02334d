import { isDeepStrictEqual } from 'node:util';
import { listOf } from '../../../core/common/text.js';
import { asUnchanged, DriverError } from '../../../io/error.js';
import { percentOf } from '../../common/share.js';
import type { Shift } from '../../common/target.js';
import { refusedWith, wasTurnedAway } from '../errors.js';
import { follow, type Step } from '../waiting.js';
import { type Alias, descriptionDuringStep, readAlias, whySplit, withoutStepNote } from './alias.js';
import { type LambdaFunction, OVERTAKEN, readVersion, type Version } from './function.js';
import { warmingOf } from './warming.js';

/** Lambda splits an alias only between versions that agree in these. */
const SHARED_SETTINGS = ['Role', 'DeadLetterConfig'] as const;

/** Throws if the alias cannot be split between its version and this build. */
export async function requireSplittable(fn: LambdaFunction, alias: Alias, value = ''): Promise<void> {
  if (alias.other && !alias.step) {
    throw new DriverError(`${whySplit(alias) ?? ''}; let that shift finish, or remove the alias's weights`);
  }
  const old = await readVersion(fn, alias.FunctionVersion);
  const newer = await readVersion(fn, /^\d+$/.test(value) ? value : undefined);
  const differing = SHARED_SETTINGS.filter(
    (key) => !isDeepStrictEqual(old.configuration[key], newer.configuration[key]),
  );
  if (differing.length > 0) {
    throw new DriverError(
      `Lambda cannot split traffic between ${old.subject} and ${newer.subject}, since they differ in ` +
        `${listOf(differing)}; undo that difference, or release it in a wave without \`steps\``,
    );
  }
  // The next version's number is not known yet, and may be a digit longer.
  descriptionDuringStep(alias, `${alias.FunctionVersion}0`, value, !/^(s3:|\d+$)/i.test(value));
}

/** Gives an active version its weight. The alias keeps pointing to the old version. */
export async function holdStep(
  fn: LambdaFunction,
  before: Alias,
  { number, version }: { number: string; version: Version },
  { value, traffic }: Shift,
): Promise<void> {
  const isWarming = warmingOf(fn, before);
  const isSame = number === before.FunctionVersion;
  await follow<true>(fn.context, async () => {
    const alias = await readAlias(fn, before.Name);
    if (alias.FunctionVersion !== before.FunctionVersion || (alias.other && !alias.step)) {
      throw new DriverError(`${alias.subject} was changed by somebody else`);
    }
    const description = descriptionDuringStep(alias, number, value, value === (version.code.ImageUri ?? number));
    if (alias.Description !== description || percentOf(alias.step?.weight ?? 0) !== percentOf(isSame ? 1 : traffic)) {
      return route(fn, alias, description, isSame ? {} : { [number]: traffic });
    }
    return (await isWarming()) ? { waiting: `${alias.subject} is warming version ${number}` } : { done: true };
  });
}

/** Sends all traffic back to the alias's own version. Weights that somebody else has set are left alone. */
export function endStep(fn: LambdaFunction, name: string): Promise<Alias> {
  return follow<Alias>(fn.context, async () => {
    const alias = await readAlias(fn, name);
    return alias.step ? route(fn, alias, withoutStepNote(alias), {}) : { done: alias };
  });
}

async function route(
  { aws, name: FunctionName }: LambdaFunction,
  { Name, RevisionId, FunctionVersion, subject, step }: Alias,
  Description: string,
  AdditionalVersionWeights: Record<string, number>,
): Promise<Step<never>> {
  const input = { FunctionName, Name, RevisionId, FunctionVersion, Description };
  await aws.write('updateAlias', { ...input, RoutingConfig: { AdditionalVersionWeights } }).catch((error: unknown) => {
    if (!refusedWith(error, OVERTAKEN)) throw wasTurnedAway(error) && !step ? asUnchanged(error) : error;
  });
  return { waiting: `setting the weights of ${subject}` };
}
