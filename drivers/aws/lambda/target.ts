import * as z from 'zod';
import { asUnchanged, DriverError, markingUnchanged } from '../../../io/error.js';
import type { CellContext } from '../../common/driver.js';
import { name } from '../../common/fields.js';
import type { Change, TargetDriver } from '../../common/target.js';
import { asProblem, refusedWith, wasTurnedAway } from '../errors.js';
import { locationOf } from '../location.js';
import { rateLimit } from '../rate-limit.js';
import { lambdaIn } from '../services.js';
import { follow, withRetries } from '../waiting.js';
import { type Alias, descriptionFor, installedBehind, readAlias, requireRestorable } from './alias.js';
import { type LambdaFunction, OVERTAKEN } from './function.js';
import { preflightFunction } from './preflight.js';
import { endStep, holdStep, requireSplittable } from './step.js';
import { awaitActive, publish } from './version.js';
import { warmingOf } from './warming.js';

/** Of the 15 calls a second that an account has in a region, this leaves 5 for deploys. GetFunction has 100 of its own. */
const waitForRate = rateLimit({ burst: 5, perSecond: 10 });

const schema = z.strictObject({
  function: name.describe("The function's name or ARN."),
  alias: name.describe('The alias that callers invoke. It must exist, and point to a published version.'),
});

type Settings = z.output<typeof schema>;

/**
 * Publishes a version of a Lambda function, and moves an alias to it.
 *
 * ```yaml
 * target: { type: lambda, function: thumbnails, alias: live, image: 's3://shop-builds/thumbnails/${{ artifact }}.zip' }
 * ```
 *
 * The artifact is one of these:
 *
 * - the URI of an image;
 * - a zip in the function's region, written as `s3://bucket/key` or `s3://bucket/key?versionId=…`, in at most 230 characters;
 * - the number of a published version. An artifact of only digits is always read as a version, so use `image` to make a URI
 *   from a build number.
 *
 * ## Deploying
 *
 * Lambda gives the new version the configuration that `$LATEST` has at that moment. The preflight warns if that differs
 * from the configuration that serves. The alias moves only to a version that is `Active`. The deploy is done when the
 * version has all the traffic, and any provisioned concurrency is ready. An alias whose traffic somebody else has split is
 * refused, since a rollback could not restore the split.
 *
 * Lambda forgets where a zip came from, so the target notes the zip in the alias's description, as `[bakewave 42=s3://…]`.
 * If another tool manages the alias, have that tool ignore the alias's description and version.
 *
 * ## Traffic steps
 *
 * A wave's `steps`, such as `[5%, 25%]`, set the alias's routing weight for the new version, and need no more permissions.
 * The alias points to the old version until the last step. `side.id` is the version's number, which CloudWatch gives as the
 * dimension `ExecutedVersion`. A step waits for provisioned concurrency if the role may read it.
 *
 * Both versions must have the same execution role and dead-letter queue. During a step the alias's description names both
 * zips, and it holds 256 characters in all. The preflight checks both limits.
 *
 * ## Rolling back
 *
 * A rollback moves the alias back to the version that served. `$LATEST` keeps the newer code, so callers must invoke the
 * alias.
 *
 * ## Permissions
 *
 * | actions | on |
 * | --- | --- |
 * | `lambda:` `GetAlias`, `GetFunction`, `GetFunctionConfiguration`, `PublishVersion`, `UpdateAlias`, `UpdateFunctionCode` | `function:NAME` and `function:NAME:*` |
 * | optional: `lambda:InvokeFunction` wakes an `Inactive` version, and `lambda:GetProvisionedConcurrencyConfig` shows a failed warming early | the same |
 * | for a zip: `s3:GetObject`, `s3:GetObjectVersion`, and the use of the function's source key | the zip |
 * | for an image: `ecr:BatchGetImage`, `ecr:GetDownloadUrlForLayer` | its repository, whose policy must let Lambda pull |
 *
 * A worker reads at most 10 cells a second in an account and region, since Lambda allows 15 calls a second.
 * [Use AWS](../../guides/aws.md) covers credentials, and [Testing](../../testing.md#platforms) says how the target was
 * tested.
 */
export const lambda: TargetDriver<Settings> = {
  schema,
  locatedInCellBy: ['function', 'alias'],

  async current(settings, context) {
    const fn = functionOf(settings, context);
    await waitForRate(fn.aws.location, context.signal);
    return installedBehind(fn, await readAlias(fn, settings.alias));
  },

  async deploy(settings, change, context) {
    const fn = functionOf(settings, context);
    const before = await markingUnchanged(() => withoutOtherStep(fn, settings.alias, change.value));
    const progress = { mayHaveMoved: false };
    try {
      await moveAlias(fn, before, await versionFor(fn, change, before), change, progress);
    } catch (error) {
      // Callers see only the alias. A zip or a version that Lambda cannot run is the build's fault all the same.
      throw wasTurnedAway(error) && !progress.mayHaveMoved ? asUnchanged(error) : error;
    }
  },

  async shift(settings, shift, context) {
    const fn = functionOf(settings, context);
    if (shift.traffic === 0) {
      await endStep(fn, settings.alias);
      return;
    }
    const before = await markingUnchanged(async () => {
      const alias = await withoutOtherStep(fn, settings.alias, shift.value);
      if (!alias.step) await withRetries(context, () => requireSplittable(fn, alias, shift.value));
      return alias;
    });
    const number = await versionFor(fn, { ...shift, action: 'deploy' }, before).catch((error: unknown) => {
      throw wasTurnedAway(error) ? asUnchanged(error) : error;
    });
    await holdStep(fn, before, { number, version: await awaitActive(fn, number) }, shift);
  },

  async preflight(settings, plan, context) {
    const fn = functionOf(settings, context);
    // One for GetAlias, and one for GetFunctionConfiguration.
    await Promise.all([waitForRate(fn.aws.location, context.signal), waitForRate(fn.aws.location, context.signal)]);
    return readAlias(fn, settings.alias)
      .then((alias) => preflightFunction(fn, alias, plan))
      .catch(asProblem);
  },

  starter: `# Publishes a version and moves the alias to it, in each cell's region, with the worker's AWS credentials.
function: shop-\${{ cell.id }}
alias: live # it must exist, and point to a published version
image: s3://shop-builds-\${{ cell.region }}/\${{ artifact }}.zip # or a container image`,
};

/** Reads the alias, after ending a step that holds any build but this one. */
function withoutOtherStep(fn: LambdaFunction, name: string, value: string): Promise<Alias> {
  return withRetries(fn.context, async () => {
    const alias = await readAlias(fn, name);
    return alias.step && (await installedBehind(fn, alias)).split?.value !== value ? endStep(fn, name) : alias;
  });
}

async function versionFor(fn: LambdaFunction, { action, value, exact }: Change, alias: Alias): Promise<string> {
  const named = exact ?? (/^\d+$/.test(value) ? value : undefined);
  if (action === 'rollback' && named !== undefined) return named;
  const installed = await withRetries(fn.context, () => installedBehind(fn, alias));
  if (action === 'deploy') requireRestorable(alias, installed, value);
  return named ?? alias.step?.version ?? (installed.value === value ? alias.FunctionVersion : publish(fn, value));
}

/** If somebody else has moved the alias in the meantime, a deploy fails, but a rollback moves it anyway. */
async function moveAlias(
  fn: LambdaFunction,
  before: Alias,
  number: string,
  { action, value }: Change,
  progress: { mayHaveMoved: boolean },
): Promise<void> {
  const version = await awaitActive(fn, number);
  const { subject } = before;
  const checkWarming = warmingOf(fn, before);
  let replaced: Alias | undefined;
  await follow<true>(fn.context, async () => {
    const alias = await readAlias(fn, before.Name);
    const Description = descriptionFor(alias, number, version, value);
    const arrived = alias.FunctionVersion === number && (alias.Description ?? '') === Description;
    if (arrived && !alias.other) return { done: true };
    // With provisioned concurrency, Lambda keeps traffic on the old version until the new one is warm.
    if (replaced && (arrived || alias.RevisionId === replaced.RevisionId)) {
      if (arrived) await checkWarming();
      return { waiting: `${subject} does not yet send all its traffic to version ${number}` };
    }
    const expected = replaced ? [number] : [number, before.FunctionVersion];
    if (action === 'deploy' && !expected.includes(alias.FunctionVersion)) {
      throw new DriverError(`${subject} was moved to version ${alias.FunctionVersion} by somebody else`);
    }
    const { mayHaveMoved } = progress;
    progress.mayHaveMoved = true;
    try {
      await fn.aws.write('updateAlias', {
        FunctionName: fn.name,
        Name: alias.Name,
        RevisionId: alias.RevisionId,
        FunctionVersion: number,
        Description,
        // Left out, the old weights would stay.
        RoutingConfig: { AdditionalVersionWeights: {} },
      });
      replaced = alias;
    } catch (error) {
      if (wasTurnedAway(error)) progress.mayHaveMoved = mayHaveMoved;
      if (!refusedWith(error, OVERTAKEN)) throw error;
    }
    return { waiting: `moving ${subject} to version ${number}` };
  });
}

function functionOf(settings: Settings, context: CellContext): LambdaFunction {
  return { aws: lambdaIn(locationOf(context.cell), { signal: context.signal }), name: settings.function, context };
}
