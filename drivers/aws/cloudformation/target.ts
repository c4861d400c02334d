import * as z from 'zod';
import { DriverError, isCalledOff, markingUnchanged } from '../../../io/error.js';
import { fingerprint } from '../../../io/fingerprint.js';
import { name } from '../../common/fields.js';
import type { Change, TargetDriver } from '../../common/target.js';
import { asProblem, quote, refusedWith, wasTurnedAway } from '../errors.js';
import { locationOf } from '../location.js';
import { rateLimit } from '../rate-limit.js';
import { cloudFormationIn } from '../services.js';
import { follow, type Step } from '../waiting.js';
import { cancelIfOurs, cancelOnAbort, tokenPrefix } from './cancel.js';
import { preflightBuild, preflightStack } from './preflight.js';
import { isStopped, readStack, type StackState, whyStopped } from './stack.js';
import { previousWillDo, readTemplate, type Source, sourceFor, type StackJob, updateOf } from './update.js';

/** AWS publishes no limit for DescribeStacks. Its users report five calls a second (aws/aws-sam-cli issue 2671). */
const waitForRate = rateLimit({ burst: 5, perSecond: 4 });

const schema = z.strictObject({
  stack: name.describe("The stack's name or ARN."),
  parameter: name.describe('The parameter that names the build. The other parameters keep their values.'),
  template: name
    .refine((given) => !/^s3:/i.test(given), 'must be a file, or an https:// URL in S3')
    .optional()
    .describe("The stack's own template, as a file or an https:// URL in S3. It is sent only if it has a transform."),
});

type Settings = z.output<typeof schema>;

type Job = StackJob & Change & { mayHaveSent: boolean };

/** An update to follow. A read that still has the mark of `before` is stale. */
interface Update {
  before?: string;
}

/**
 * Sets one parameter of a CloudFormation stack, which must exist.
 *
 * ```yaml
 * target: { type: cloudformation, stack: 'billing-${{ cell.id }}', parameter: Version, timeout: 45m }
 * ```
 *
 * ## Deploying
 *
 * A deploy waits for any update that is in progress, and then updates the stack. It is done at `UPDATE_COMPLETE`. It fails as
 * soon as the stack starts to roll back, and it fails if the parameter changes no resource. When a deploy is cancelled or
 * times out, the target cancels its own update, and never anyone else's. A person must repair a stack that is in
 * `UPDATE_ROLLBACK_FAILED`.
 *
 * CloudFormation hides a `NoEcho` parameter, and gives back `?` for any text outside ASCII. A rollback could restore neither,
 * so the target refuses such a parameter, and such an artifact.
 *
 * ## Templates with a transform
 *
 * A transform, such as SAM's, may write the old value into the processed template, so the target sends the original
 * template again. It usually gets that from CloudFormation. The preflight asks you to set `template` in two cases:
 *
 * - The template is over 51,200 bytes. Give its URL in S3.
 * - The template holds text outside ASCII, or a `?` that may stand for such text. Give its file or its URL.
 *
 * A deploy is refused if that file or URL does not hold the stack's own template.
 *
 * SAM does not move an `AutoPublishAlias` when the parameter only sets an environment variable, so the preflight refuses such a
 * template. To fix the template, list `AWS::LanguageExtensions` before SAM's transform.
 *
 * ## Permissions
 *
 * | actions | on |
 * | --- | --- |
 * | `cloudformation:` `CancelUpdateStack`, `DescribeStackEvents`, `DescribeStacks`, `GetTemplate`, `UpdateStack` | the stack |
 * | for a transform, in the service role too: `cloudformation:CreateChangeSet` | the transform |
 * | for a `template` URL: `s3:GetObject`, `s3:GetObjectVersion` | the template |
 *
 * Give the stack a service role. Otherwise the cell's role also needs permission for everything that the update does.
 *
 * A worker reads at most 4 stacks a second in an account and region. [Use AWS](../../guides/aws.md) covers credentials,
 * and [Testing](../../testing.md#platforms) says how the target was tested. No real transform has been run.
 */
export const cloudformation: TargetDriver<Settings> = {
  schema,
  locatedInCellBy: ['stack'],

  async current({ stack, parameter }, { cell, signal }) {
    await waitForRate(locationOf(cell), signal);
    const state = await readStack(cloudFormationIn(locationOf(cell), { signal }), stack, parameter);
    const { value, subject, status } = state;
    if (value === '') return null;
    if (state.whole) return { value, serving: true };
    const reason = state.stack.StackStatusReason;
    return { value, serving: false, detail: `${subject} is ${status}${reason ? `: ${quote(reason)}` : ''}` };
  },

  async deploy(settings, change, context) {
    const { cell, signal } = context;
    const job: Job = {
      ...settings,
      ...change,
      context,
      mayHaveSent: false,
      aws: cloudFormationIn(locationOf(cell), { signal }),
    };
    signal.throwIfAborted();
    let before: Update['before'];
    try {
      const update = await markingUnchanged(
        () => follow(context, () => begin(job)),
        () => job.mayHaveSent,
      );
      before = update?.before;
      if (update) await follow(context, () => outcome(job, update));
    } catch (error) {
      // Cancelling a rollback would bring back the build that it is removing.
      if (isCalledOff(signal) && change.action === 'deploy') await cancelOnAbort(job, before);
      throw error;
    }
  },

  async preflight(settings, plan, context) {
    const aws = cloudFormationIn(locationOf(context.cell), { signal: context.signal });
    await waitForRate(aws.location, context.signal);
    return readStack(aws, settings.stack, settings.parameter)
      .then((state) => preflightStack({ ...settings, action: 'deploy', aws, context }, state, plan))
      .catch(asProblem);
  },

  starter: `# Updates the stack in each cell's region, with the worker's AWS credentials.
stack: shop-\${{ cell.id }}
parameter: Version # gets the artifact; the others keep their values
timeout: 45m # longer than the stack's own monitoring time`,
};

/** Starts the update once the stack is free, or joins one in progress. The result is undefined if nothing changes. */
async function begin(job: Job): Promise<Step<Update | undefined>> {
  const { aws, value } = job;
  const state = await readStack(aws, job.stack, job.parameter);
  const { subject, status, mark } = state;
  if (state.whole && state.value === value) return { done: undefined };
  job.mayHaveSent ||= state.value === value;
  if (status === 'UPDATE_IN_PROGRESS' && state.value === value) return { done: {} };
  // What a failed update left cannot be restored, but it can be rolled back from.
  const canRollBack = status === 'UPDATE_FAILED' && job.action === 'rollback';
  if (isStopped(state) && !canRollBack) throw await whyStopped(aws, state);
  const busy = { waiting: `${subject} is busy with an earlier change (${status})` };
  if (status.endsWith('_IN_PROGRESS')) {
    // A worker that died in mid-deploy could not cancel its update.
    if (job.action === 'rollback') await cancelIfOurs(job, state);
    return busy;
  }

  try {
    await send(job, state);
  } catch (error) {
    if (refusedWith(error, /_IN_PROGRESS state/)) return busy;
    if (refusedWith(error, /No updates are to be performed/)) {
      // Either the read above was stale, or the stack goes on holding the old value.
      if ((await readStack(aws, job.stack, job.parameter)).value === value) return busy;
      throw new DriverError(`${subject} has no resource that ${quote(job.parameter)} changes; check \`parameter\``);
    }
    if (!refusedWith(error, /TokenAlreadyExists/)) throw error;
  }
  return { done: { before: mark } };
}

async function send(job: Job, state: StackState): Promise<void> {
  const original = await readTemplate(job, state);
  const refusal = preflightBuild(job, state, original, job.value).find(({ kind }) => kind === 'problem');
  if (refusal && job.action === 'deploy') throw new DriverError(refusal.message);
  // The same for a repeated request, but new once the stack has moved on, so that a cancelled deploy can be tried again.
  const ClientRequestToken = `${tokenPrefix(job)}${job.idempotencyKey}-${fingerprint(state.mark)}`;
  const update = async (source: Source): Promise<void> => {
    const { mayHaveSent } = job;
    job.mayHaveSent = true;
    try {
      await job.aws.write('updateStack', { ...updateOf(state, job.parameter, job.value, source), ClientRequestToken });
    } catch (error) {
      if (wasTurnedAway(error)) job.mayHaveSent = mayHaveSent;
      throw error;
    }
  };
  try {
    await update(await sourceFor(job, state, original));
  } catch (error) {
    if (!refusedWith(error, /cloudformation:CreateChangeSet/)) throw error;
    if (!(await previousWillDo(job, state, original))) {
      throw new DriverError(`${error.message}; allow that, since the build takes effect only if the transform runs`);
    }
    await update({ UsePreviousTemplate: true });
  }
}

/** Fails as soon as the stack starts to roll back, so that the other cells need not wait for that to finish. */
async function outcome({ aws, stack, parameter, value }: Job, { before }: Update): Promise<Step<true>> {
  const state = await readStack(aws, stack, parameter);
  const { subject, status } = state;
  if (state.mark === before) return { waiting: `${subject} does not show the update yet` };
  if (/ROLLBACK|FAILED|DELETE/.test(status)) throw await whyStopped(aws, state);
  if (!state.whole) return { waiting: `${subject} is ${status}` };
  if (state.value === value) return { done: true };
  throw new DriverError(`${subject} was changed by somebody else: ${quote(parameter)} is "${quote(state.value)}"`);
}
