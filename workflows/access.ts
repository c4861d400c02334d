import {
  ApplicationFailure,
  CancellationScope,
  condition,
  type ParentWorkflowInfo,
  proxyLocalActivities,
  workflowInfo,
} from '@temporalio/workflow';
import type { Action } from '../core/access/rules.js';
import {
  type AccessActivities,
  ALWAYS_ACCEPTED,
  ENFORCING_BUILD,
  type Question,
  type Sender,
  START_SIGNAL,
} from '../core/access/sender.js';
import { isSignature, type Nonces, spend } from '../core/access/signature.js';
import { isRecord } from '../core/common/objects.js';
import type { SignalHandler } from './revival.js';
import { activities, QUICK, refusal } from './support.js';

// A workflow has no key, so it asks its worker who sent a message. It asks in a local activity, because no client can
// answer for one of those.

const START_SIGNATURE_WAIT = '30s';

/** An update or a signal from a person. */
export interface Incoming {
  name: string;
  /** The input, and then the signature. */
  args: unknown[];
  action: Omit<Action, 'input'>;
  instance?: string;
  /** For a signal in this run's history: how many of the same name came before it. */
  nth?: number;
}

const worker = proxyLocalActivities<AccessActivities>({
  startToCloseTimeout: '10s',
  retry: { initialInterval: 100, maximumInterval: 5000 },
});

// Each run has its own copy of this module.
let lastInLine: Promise<unknown> | undefined;
let startSignature: unknown;

/**
 * Whether the worker of this workflow task has `--access`. The history records each task's build id, so a replay gives
 * the same answer, and `--access` can be turned on in the middle of a run.
 */
export function isEnforcing(): boolean {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- Its successor is only for workers that use versioning.
  return workflowInfo().currentBuildId === ENFORCING_BUILD;
}

/**
 * Calls `apply` with a message's sender, in the order in which the messages came. `apply` records a refusal, and
 * changes nothing else. Without `--access` it is called at once, with no sender.
 */
export function fromPerson<Result>(
  state: { nonces?: Nonces },
  incoming: Incoming,
  apply: (sender?: Sender) => Result,
): Result | Promise<Awaited<Result>> {
  if (!isEnforcing() && !lastInLine) return apply();
  const verifying = senderOf(state, incoming);
  // The result is wrapped, so that the next message does not wait for what `apply` has only begun.
  const applied = Promise.all([verifying, lastInLine]).then(([sender]) => ({ result: apply(sender) }));
  const done = applied.catch(() => undefined);
  lastInLine = done;
  void done.then(() => (lastInLine = lastInLine === done ? undefined : lastInLine));
  return applied.then(({ result }) => result as Awaited<Result>);
}

/** Wraps the handler of an update that only workers send. Its last argument is the signature. */
export function fromWorker<Args extends unknown[], Result>(
  name: string,
  handle: (...args: Args) => Result,
): (...args: Args) => Result | Promise<Awaited<Result>> {
  const verified = async (args: Args): Promise<Awaited<Result>> => {
    const message = { workflowId: workflowInfo().workflowId, name, input: args.slice(0, -1) };
    const { refused } = await authorize({ message, signature: args.at(-1), at: Date.now() });
    // The sender's activity is retried, and in a rolling restart it soon reaches a worker that has the key.
    if (refused !== undefined) throw ApplicationFailure.retryable(refused);
    return await handle(...args);
  };
  return (...args) => (isEnforcing() ? verified(args) : handle(...args));
}

export async function senderOf(state: { nonces?: Nonces }, incoming: Incoming): Promise<Sender> {
  const { name, args, action, instance, nth } = incoming;
  const at = Date.now();
  let [, signature] = args;
  if (!isSignature(signature) && ALWAYS_ACCEPTED.includes(action.operation)) return {};
  if (!isSignature(signature) && nth !== undefined) signature = await vouchedSignature({ name, nth, instance });
  const message = { workflowId: workflowInfo().workflowId, instance, name, input: args[0] };
  const sender = await authorize({ message, signature, action, at });
  if (!sender.person || !isSignature(signature) || spend(state, signature, at)) return sender;
  return { refused: 'the signature has been used before, so this is a copy of an earlier command' };
}

/** For `onSignals`, in a workflow that calls `starterOf`. */
export const START_SIGNALS: Record<string, SignalHandler> = {
  [START_SIGNAL]: { handle: ({ args: [signature] }) => (startSignature ??= signature) },
};

/**
 * Who started this workflow. A start cannot carry its own signature, which would fit any later run with the same id.
 * So the starter passes the id as its `proof`, and then signals a signature for the run that Temporal made.
 */
export async function starterOf(input: unknown, action: Incoming['action'], proof: unknown): Promise<Sender> {
  const { workflowId, workflowType: name, runId, startTime } = workflowInfo();
  if (proof === workflowId)
    await condition(() => startSignature !== undefined, START_SIGNATURE_WAIT, { summary: 'Wait for the signature' });
  const message = { workflowId, instance: runId, name, input };
  return authorize({ message, signature: startSignature, action, at: startTime.getTime() });
}

/**
 * The `proof` for a child rollout, which may be on another task queue. `verified` says whether its request's `by` was
 * verified.
 */
export async function proofForChild(workflowId: string, request: unknown, verified: boolean): Promise<unknown> {
  const start = { workflowId, name: 'rollout', input: [request, verified] };
  return { verified, signature: await CancellationScope.nonCancellable(() => worker.signChild(start)) };
}

/** Refuses a child unless its parent ran bakewave's code. True if the parent had verified the `by` in `request`. */
export async function requireOwnParent(parent: ParentWorkflowInfo, request: unknown, proof: unknown): Promise<boolean> {
  if (!isRecord(proof)) return requireOwnRun(parent).then(() => false);
  const { workflowId, workflowType: name, startTime } = workflowInfo();
  const message = { workflowId, instance: parent.runId, name, input: [request, proof.verified] };
  const { refused } = await authorize({ message, signature: proof.signature, at: startTime.getTime() });
  if (refused !== undefined) throw refusal(refused);
  return proof.verified === true;
}

/** Anyone's workflow can start this one as its child, or continue as new into it, and so give it any state. */
export async function requireOwnOrigin(): Promise<void> {
  const { workflowId, continuedFromExecutionRunId: runId, parent } = workflowInfo();
  const origin = runId === undefined ? parent : { workflowId, runId };
  if (origin) await requireOwnRun(origin);
}

/** Refuses to go on from a parent, or from an earlier run, that may have run somebody else's code. */
async function requireOwnRun({ workflowId, runId }: { workflowId: string; runId: string }): Promise<void> {
  if (!(await CancellationScope.nonCancellable(() => worker.isOwnRun({ workflowId, runId }))))
    throw refusal(
      `it was started by ${workflowId} from another task queue, which a worker with --access does not trust`,
    );
}

export function isSignedSnapshot(snapshot: unknown): Promise<boolean> {
  return CancellationScope.nonCancellable(() => worker.isSignedSnapshot(snapshot));
}

function authorize(question: Question): Promise<Sender> {
  return CancellationScope.nonCancellable(() => worker.authorize(question));
}

/** This reads the history, and a slow local activity would hold up the whole workflow. */
function vouchedSignature(signal: Parameters<AccessActivities['vouch']>[0]): Promise<unknown> {
  const { vouch } = activities(`Ask Temporal who sent ${signal.name}`, { ...QUICK, scheduleToCloseTimeout: '20s' });
  return CancellationScope.nonCancellable(() => vouch(signal)).catch(() => null);
}
