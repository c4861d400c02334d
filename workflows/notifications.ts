import { type ActivityOptions, CancellationScope, condition, log, workflowInfo } from '@temporalio/workflow';
import type { NoticeCall } from '../core/activity-types/index.js';
import { messageOf } from '../core/common/errors.js';
import { isAboutRollout, type Notice } from '../core/protocol/notice.js';
import type { RevivableInput, Signal } from '../core/protocol/revival.js';
import { offerState, onSignals, revivable } from './revival.js';
import { activities, refusal } from './support.js';

export const DELIVERY: ActivityOptions = {
  startToCloseTimeout: '1m',
  scheduleToCloseTimeout: '1h',
  retry: { initialInterval: '1s', maximumInterval: '2m' },
};

interface Undelivered {
  notifier: number;
  notice: Notice;
}

/** Delivers one rollout's notices, in order for each notifier. It outlives the rollout until the last one is delivered. */
export function notifications(input: { snapshot: string } & RevivableInput): Promise<void> {
  return revivable<Undelivered[], undefined>({
    input,
    async serve(left, recovery) {
      if (!workflowInfo().parent && !left && !recovery?.terminated)
        throw refusal('only a rollout starts this workflow');
      await serve(input.snapshot, left ?? []);
    },
  });
}

async function serve(snapshot: string, left: Undelivered[]): Promise<void> {
  const lanes = new Map<number, Promise<void>>();
  const undelivered = new Set<Undelivered>();
  const add = (each: Undelivered): void => {
    const { notifier, notice } = each;
    undelivered.add(each);
    const send = async (): Promise<void> => {
      await CancellationScope.nonCancellable(() => deliver({ snapshot, notifier, notice }));
      undelivered.delete(each);
    };
    lanes.set(notifier, (lanes.get(notifier) ?? Promise.resolve()).then(send));
  };
  const handle = ({ args: [notice, to] }: Signal): void => {
    if (!notice || !Array.isArray(to)) return;
    for (const notifier of to as number[]) add({ notifier, notice: notice as Notice });
  };
  left.forEach(add);
  offerState(() => [...undelivered]);
  onSignals({ notice: { handle } });

  // The end of the rollout's run arrives as a cancellation. Its next run sends notices here while any is undelivered.
  // A run that the rollout did not start itself may never be cancelled, so that run only delivers what it has.
  const { parent, continuedFromExecutionRunId } = workflowInfo();
  if (parent && continuedFromExecutionRunId === undefined)
    await CancellationScope.current().cancelRequested.catch(() => undefined);
  await CancellationScope.nonCancellable(() => condition(() => undelivered.size === 0));
}

/** Tries for an hour, and then gives up with a warning. */
export async function deliver(call: NoticeCall, taskQueue?: string): Promise<void> {
  const { notifier, notice } = call;
  const { notify } = activities(`Tell notifier ${notifier + 1}: ${notice.event}`, { ...DELIVERY, taskQueue });
  try {
    await notify(call);
  } catch (error) {
    const cause = messageOf((error as Error).cause ?? error);
    log.warn(`Notice "${notice.event}" was not delivered: ${cause}`, {
      pipeline: notice.pipeline,
      rollout: isAboutRollout(notice) ? notice.rollout : undefined,
    });
  }
}
