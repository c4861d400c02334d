import { isShownWith } from '../core/access/rules.js';
import type { Activities } from '../core/activity-types/index.js';
import type { Result } from '../core/checks/reading.js';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { pipelineWorkflowId } from '../core/protocol/ids.js';
import { cellsWith, type Footprint, isChanging } from '../core/shared-checks/footprint.js';
import { acquittalOf, type Incident, Recovery, SHARED_CHECK_SIGNAL } from '../core/shared-checks/incident.js';
import { innocentAmong } from '../core/shared-checks/order.js';
import { describeOtherChanges, LOOK_BACK_MS } from '../core/shared-checks/other-changes.js';
import { trueNow } from '../drivers/common/clock.js';
import { pause } from '../io/timers.js';
import { CheckReader } from '../operations/cells/check-reader.js';
import { fingerprintOfCell, Questions } from '../operations/cells/questions.js';
import { askFootprint, LOOKUP_LIMIT_MS, readFootprint } from './runtime/footprints.js';
import { type Task, untilStopping } from './runtime/task.js';

type Input<Name extends keyof Activities> = Parameters<Activities[Name]>[0] & object;

/** Keeps reading the check that failed. True when it has recovered, and false when the round has run out. */
export async function awaitRecovery(task: Task, { incident, deadline }: Input<'awaitRecovery'>): Promise<boolean> {
  const { question, seenBy, intervalMs, calmReadings } = incident;
  const signal = untilStopping(task);
  await requireSigned(task, incident);
  const snapshot = await task.services.snapshots.get(seenBy, seenBy.snapshot);
  const check = snapshot.pipeline.checks.find(({ name }) => name === incident.check);
  if (!check) return false;
  const request = { check, cell: snapshot.cell(incident.cell), artifact: seenBy.artifact };
  const [reader, questions] = [new CheckReader(snapshot, signal), new Questions(snapshot)];
  const read = async (): Promise<Result> => {
    const reading = (await reader.read([request])[0])?.reading;
    if (reading?.result !== 'breached') return reading?.result ?? 'error';
    // The cell may no longer run the build that saw the failure, and the check may ask other questions too.
    return questions.breachedBy(request, { ...reading, version: undefined }).includes(question)
      ? 'breached'
      : 'healthy';
  };
  const recovery = new Recovery(calmReadings, deadline);
  for (;;) {
    const askedAt = trueNow();
    const result = await read();
    signal.throwIfAborted();
    const hasRecovered = recovery.count(result, askedAt);
    if (hasRecovered !== undefined) return hasRecovered;
    const nextAt = askedAt < deadline ? Math.min(askedAt + intervalMs, deadline) : askedAt + intervalMs;
    await pause(Math.max(0, nextAt - trueNow()), signal);
  }
}

export async function signNews(task: Task, { incident, news }: Input<'signNews'>): Promise<unknown[]> {
  await requireSigned(task, incident);
  const signer = task.services.guard?.signer;
  if (!signer) return [];
  return Promise.all(
    news.map(([workflowId, each]) => signer.signMessage({ workflowId, name: SHARED_CHECK_SIGNAL, input: [each] })),
  );
}

/** The check has recovered in this round, so the pipelines of earlier suspects may stop refusing their builds. */
export async function acquit(task: Task, { incident, index }: Input<'acquit'>): Promise<void> {
  const { client, guard } = task.services;
  await requireSigned(task, incident);
  const read = async (workflowId: string): Promise<Footprint | undefined> => {
    const footprint = await readFootprint(client, workflowId);
    return footprint && askFootprint(client, footprint, LOOKUP_LIMIT_MS);
  };
  const earlier = await Promise.all(incident.suspects.slice(0, index + 1).map(({ workflowId }) => read(workflowId)));
  const cure = earlier.pop();
  if (!cure) return;
  const known = earlier.filter((footprint) => footprint !== undefined);
  // `updatePipeline` would move another team's pipeline to this task queue while its worker restarts.
  const tell = async (footprint: Footprint): Promise<unknown> => {
    const [workflowId, acquittal] = [pipelineWorkflowId(footprint.pipeline), acquittalOf(incident, footprint, cure)];
    const signature = await guard?.signer.signMessage({ workflowId, name: 'acquit', input: [acquittal] });
    return client.workflow
      .getHandle(workflowId)
      .executeUpdate('acquit', { args: signature ? [acquittal, signature] : [acquittal] });
  };
  await client.withDeadline(Date.now() + 9000, () =>
    Promise.all(innocentAmong(known, cure, incident.question).map(tell)),
  );
}

/** Null if there are none. A rollout's result waits for this, so a failure to find out is not retried. */
export async function findOtherChanges(task: Task, input: Input<'findOtherChanges'>): Promise<string | null> {
  const { client, guard } = task.services;
  const mayName = (other: string): boolean => !guard || isShownWith(guard.access, input.pipeline, other);
  const cell = { id: input.cell, fingerprint: fingerprintOfCell(input.cell) };
  try {
    const listed = await task.services.directory.rolloutsBefore(input.at, LOOK_BACK_MS);
    const others = listed
      .flatMap(({ footprint }) => footprint ?? [])
      .filter(({ pipeline, asks }) => pipeline !== input.pipeline && cellsWith(asks, cell.fingerprint).length > 0);
    const current = async (old: Footprint): Promise<Footprint> => {
      const now = (old.isOpen && (await readFootprint(client, old.workflowId))) || old;
      return isChanging(now, cell.fingerprint) ? askFootprint(client, now, LOOKUP_LIMIT_MS).catch(() => now) : now;
    };
    return describeOtherChanges(await Promise.all(others.map(current)), cell, input.at, mayName) ?? null;
  } catch (error) {
    task.context.log.warn(`Other pipelines' changes to ${cell.id} could not be listed: ${messageOf(error)}`);
    return null;
  }
}

/** Anyone who may write to the namespace can start a `sharedCheck` workflow. */
async function requireSigned({ services: { guard } }: Task, { mac = '', ...incident }: Incident): Promise<void> {
  if (guard && !(await guard.signer.verify('shared-check', incident, mac)))
    throw new BakewaveError('refused', 'this workflow was not started by a worker with the signing key');
}
