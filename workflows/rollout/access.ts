import { workflowInfo } from '@temporalio/workflow';
import { operationOf } from '../../core/access/rules.js';
import type { Prepared } from '../../core/activity-types/prepare.js';
import { attributeRecords } from '../../core/rollout/log.js';
import { isSignedSnapshot, requireOwnParent, starterOf } from '../access.js';
import { refusal } from '../support.js';
import type { Run } from './run.js';

// What a worker with `--access` asks before a rollout may join its queue.

/** In a rolling restart, a worker without `--access` can take the activity. */
const READS = 5;

/** Refuses a rollout unless someone with the right started it, or one of bakewave's own workflows did. */
export async function admitStarter({ state, proof }: Run): Promise<void> {
  const { request, startedBy, log } = state;
  const { parent } = workflowInfo();
  if (startedBy.verified) return;
  const records = [startedBy, ...log.audit.filter(({ verified }) => verified === undefined)];
  if (parent) {
    const verified = await requireOwnParent(parent, request, proof);
    for (const record of records) record.verified = verified;
    return;
  }
  const sender = await starterOf(request, { operation: operationOf(request), pipelines: [request.pipeline] }, proof);
  attributeRecords(records, sender);
  if (sender.refused !== undefined) throw refusal(sender.refused);
}

/** The snapshot holds the gates, and anyone who may write to the namespace can answer for the activity that takes it. */
export async function untilSigned(read: () => Promise<Prepared>): Promise<Prepared> {
  for (let reads = 0; reads < READS; reads++) {
    const prepared = await read();
    if (await isSignedSnapshot(prepared.snapshot)) return prepared;
  }
  const fix = 'give every worker --access and the same BAKEWAVE_SIGNING_KEY, and try again';
  throw refusal(`the worker that read the pipeline did not sign it; ${fix}`);
}
