import { CancellationScope, log, ParentClosePolicy, startChild, workflowInfo } from '@temporalio/workflow';
import { messageOf } from '../core/common/errors.js';
import type { AnyNotice } from '../core/protocol/notice.js';
import { deliver, DELIVERY } from './notifications.js';
import { activities, refusal } from './support.js';

/**
 * Tells the notifiers of `notice.pipeline` of something that happened outside a rollout. It resolves once a child
 * workflow has the notice, and never rejects. The task queue is the pipeline's, and is the caller's by default.
 */
export async function tellNotifiers(notice: AnyNotice, taskQueue?: string): Promise<void> {
  await CancellationScope.nonCancellable(() =>
    startChild(announcement, {
      workflowId: `notifications:${notice.pipeline}:${notice.id}`,
      taskQueue,
      args: [notice],
      parentClosePolicy: ParentClosePolicy.ABANDON,
    }),
  ).catch((error: unknown) => log.warn(`Notice "${notice.event}" was not sent: ${messageOf(error)}`));
}

/** Delivers one notice to the notifiers that the pipeline's file has now. */
export async function announcement(notice: AnyNotice): Promise<void> {
  if (!workflowInfo().parent) throw refusal("only bakewave's own workflows start this workflow");
  const { findRecipients } = activities(`Find the notifiers of ${notice.pipeline}`, DELIVERY);
  const recipients = await findRecipients({ pipeline: notice.pipeline, event: notice.event });
  await Promise.all(recipients.map((notifier) => deliver({ notifier, notice })));
}
