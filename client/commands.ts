import { randomUUID } from 'node:crypto';
import { WithStartWorkflowOperation, WorkflowNotFoundError, WorkflowUpdateFailedError } from '@temporalio/client';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { shellWord } from '../core/common/text.js';
import { type CommandInput, type CommandReply, lateApproval } from '../core/protocol/commands.js';
import type { FreezeInput } from '../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import type { PipelineCommand } from '../core/protocol/pipeline.js';
import { type Command, hasEnded, type RolloutStatus, type WaveStatus } from '../core/protocol/status.js';
import { askWorker } from '../temporal/query.js';
import { inputAfter } from '../temporal/revive.js';
import { routeTo } from '../temporal/routing.js';
import { causeOf, describe, isOpen, type Session, signedArgs, withOutcome } from '../temporal/session.js';
import { findPipeline, findRollout, SeveralError } from './read/find.js';
import { pipelineStatus } from './read/pipeline.js';
import { queryStatus, statusOf } from './read/status.js';
import { refusal } from './record/refusals.js';

/** The reply to a command that took effect. A command that cannot apply throws a `refused` error instead. */
export interface Receipt extends CommandReply {
  /** The rollout's id, or the pipeline's name. */
  id: string;
}

export async function commandRollout(
  session: Session,
  command: Command,
  rollout: string,
  input: CommandInput,
): Promise<Receipt> {
  // Query first, to prove that a worker is running. An update sent with no worker could take effect much later.
  const status = await currentStatus(session, rollout).catch(async (error: unknown) => {
    if (!(error instanceof BakewaveError) || error.code !== 'refused')
      throw withOutcome(error, `The ${command} was not sent`);
    if (!(error instanceof SeveralError))
      throw await refusal(session, { pipeline: rollout }, command, input, error.message);
    if (command === 'pause' || command === 'resume') return error;
    const example = `\`bakewave ${command} ${shellWord(error.ids[0] ?? '')}\``;
    throw await refusal(session, { pipeline: rollout }, command, input, `${error.message}, as in ${example}`);
  });
  if (status instanceof SeveralError) return commandEach(session, command, { id: rollout, ids: status.ids }, input);
  const { id } = status;
  const refused = whyNotSent(command, status);
  if (refused !== undefined) throw await refusal(session, status, command, input, refused);
  const wave = input.wave ?? waveShown(status, command, input);
  const sent: CommandInput = { ...input, wave, by: session.identity };
  const args = await signedArgs(session, { workflowId: id, instance: status.startedAt, name: command, input: sent });
  const handle = session.client.workflow.getHandle(id);
  const reply = await sendUpdate<CommandReply>(session, { id, workflowId: id }, command, (updateId) =>
    handle.executeUpdate(command, { args, updateId }),
  ).catch(async (error: unknown) => {
    throw causeOf(error, WorkflowNotFoundError)
      ? await refusal(session, status, command, input, messageOf(error))
      : error;
  });
  return receiptFor(id, reply);
}

/**
 * The wave that the query showed, so that a delayed command cannot apply to the next wave. If several lanes could be
 * meant, the rollout is left to refuse the command and name them.
 */
function waveShown({ wave, waves }: RolloutStatus, command: Command, input: CommandInput): string | undefined {
  if (command !== 'approve' && command !== 'skip-bake' && command !== 'override') return undefined;
  const lanes = waves.filter(({ active }) => active);
  if (lanes.length === 0) return wave;
  const wanted = {
    approve: ({ state }: WaveStatus) => state === 'awaiting-approval',
    'skip-bake': ({ state }: WaveStatus) => state === 'baking' || state === 'failed',
    override: ({ blockedBy }: WaveStatus) => blockedBy && (blockedBy.kind === 'window' ? input.window : input.entry),
  };
  const meant = lanes.filter(wanted[command]);
  if (meant.length === 1) return meant[0]?.name;
  return command === 'approve' ? lanes[0]?.entry : undefined;
}

function whyNotSent(command: Command, status: RolloutStatus): string | undefined {
  const { id, state, reason, pipeline, supersededBy } = status;
  if (command === 'approve' && supersededBy !== undefined) return lateApproval(id, supersededBy);
  if (command === 'abort' && state === 'succeeded' && status.kind === 'release') {
    const undo = `\`bakewave rollback ${shellWord(pipeline)} --undo ${shellWord(status.artifact)}\` undoes it`;
    return `rollout ${id} has ended (succeeded), so abort does not apply; ${undo}`;
  }
  if (hasEnded(state)) {
    const now = `\`bakewave status ${shellWord(pipeline)}\` shows what is in flight`;
    return `rollout ${id} has ended (${state}), so ${command} does not apply; ${now}`;
  }
  if (command === 'approve' && !status.actions.includes('approve'))
    return `no wave of rollout ${id} awaits approval; it is ${state}: ${reason}`;
  return undefined;
}

/** Sends a command to several rollouts. The command is refused only if every one of them refuses it. */
async function commandEach(
  session: Session,
  command: Command,
  { id, ids }: { id: string; ids: string[] },
  input: CommandInput,
): Promise<Receipt> {
  const answers = await Promise.all(
    ids.map((each) =>
      commandRollout(session, command, each, input).catch((error: unknown): Receipt => {
        if (!(error instanceof BakewaveError) || error.code !== 'refused') throw error;
        return { id: each, accepted: false, message: error.message };
      }),
    ),
  );
  const message = answers.map((answer) => `${answer.id}: ${answer.message}`).join('. ');
  if (!answers.some(({ accepted }) => accepted)) throw new BakewaveError('refused', message);
  return { id, accepted: true, message };
}

/** Retries reuse one update id, so Temporal carries out the command only once. */
function sendUpdate<Result>(
  session: Session,
  { id, workflowId }: { id: string; workflowId: string },
  command: string,
  update: (updateId: string) => Promise<Result>,
): Promise<Result> {
  const updateId = randomUUID();
  return askWorker(session, workflowId, () => update(updateId)).catch((error: unknown) => {
    if (causeOf(error, WorkflowNotFoundError))
      throw new BakewaveError('refused', `${id} has just ended, so ${command} does not apply`, { cause: error });
    const failed = causeOf(error, WorkflowUpdateFailedError);
    if (failed) throw new BakewaveError('refused', messageOf(failed.cause ?? failed));
    throw withOutcome(error, `The ${command} was sent, and may still take effect`);
  });
}

export function receiptFor(id: string, answer: CommandReply): Receipt {
  if (!answer.accepted) throw new BakewaveError('refused', answer.message);
  return { id, ...answer };
}

async function currentStatus(session: Session, rollout: string): Promise<RolloutStatus> {
  const found = await findRollout(session, rollout, 'steer');
  if ('recorded' in found) return found.recorded;
  return isOpen(found.run) ? queryStatus(session, found.run) : statusOf(session, found.run);
}

export async function commandPipeline(
  session: Session,
  command: PipelineCommand,
  name: string,
  input: FreezeInput,
): Promise<Receipt> {
  await pipelineStatus(session, name).catch((error: unknown) => {
    throw withOutcome(error, `The ${command} was not sent`);
  });
  const home = (await findPipeline(session, name)) ? session : await routeTo(session, name, { takesEither: true });
  const signed: FreezeInput = { ...input, by: session.identity };
  return receiptFor(name, await updatePipeline<CommandReply>(home, name, command, signed));
}

/** Sends an update to a pipeline's workflow, and starts that workflow if it is not running. */
export async function updatePipeline<Result>(
  session: Session,
  name: string,
  update: string,
  input: unknown,
): Promise<Result> {
  const workflowId = pipelineWorkflowId(name);
  const latest = await describe(session, workflowId);
  const args = await signedArgs(session, { workflowId, name: update, input });
  return sendUpdate(session, { id: name, workflowId }, update, (updateId) => {
    const startWorkflowOperation = new WithStartWorkflowOperation('pipeline', {
      workflowId,
      workflowIdConflictPolicy: 'USE_EXISTING',
      taskQueue: session.taskQueue,
      args: [{ name, ...inputAfter(latest) }],
    });
    return session.client.workflow.executeUpdateWithStart(update, { args, updateId, startWorkflowOperation });
  });
}
