import { RolloutError } from '../../client/outcomes.js';
import { evidenceOf } from '../../client/read/report.js';
import { queryStatus, statusOf } from '../../client/read/status.js';
import { findRecordedAnywhere, statusFromRecord, withRecordedAfterwards } from '../../client/read/recorded.js';
import { BakewaveError, messageOf } from '../../core/common/errors.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { pauseUntilEvent } from '../../temporal/history.js';
import type { Run } from '../../temporal/outcome.js';
import { describe, isOpen, type Session } from '../../temporal/session.js';
import { awaitsTakeover } from '../../temporal/terminated-rollouts.js';
import { type RolloutEntry, type Store, versionOf } from './store.js';
import type { Tasks } from './tasks.js';

/** Readings and bake progress travel in heartbeats, which add no history events, so they have to be polled. */
const HEARTBEAT_MS = 1000;
/** With many rollouts in flight each is asked less often, to keep the whole to ten calls a second. */
const MS_PER_ROLLOUT = 100;
const QUIET_MS = 60_000;
/** A busy rollout's events are taken in batches. */
const SPACING_MS = 300;
const MISSING_FOR_MS = 2000;
const NO_EVIDENCE_FOR_MS = 30_000;

/** Keeps a rollout's status current until it has ended. */
export function followRollout(tasks: Tasks, store: Store, id: string): void {
  const entry = store.rollout(id);
  if (entry.isRecorded || (entry.run && isOver(entry.run)) || Date.now() - (entry.missing?.at ?? 0) < MISSING_FOR_MS)
    return;
  const { session } = tasks;
  tasks.ensure(`rollout ${id}`, () => {
    const pause = pauseUntilEvent(session, session.closed);
    return {
      whenSlow: `no worker has answered for rollout ${id}`,
      async read() {
        const run = await readRollout(session, id, entry);
        if (!run || isOver(run)) return undefined;
        const isWatching = run.raw.pendingActivities?.some(({ activityType }) => activityType?.name === 'watch');
        const ms = isWatching ? Math.max(HEARTBEAT_MS, MS_PER_ROLLOUT * store.inLine().length) : QUIET_MS;
        return () => Promise.all([pause(run, ms), tasks.after(SPACING_MS)()]);
      },
    };
  });
}

function isOver(run: Run): boolean {
  return !isOpen(run) && !awaitsTakeover(run);
}

/** Fetches a rollout's plots, if its history has grown since the last fetch. */
export function readEvidence(tasks: Tasks, entry: RolloutEntry, status: RolloutStatus): void {
  const { run } = entry;
  const version = `${run ? versionOf(run) : ''} ${status.afterwards?.failedAt ?? ''}`;
  if (!run || entry.evidence?.version === version) return;
  if (Date.now() - (entry.noEvidence?.at ?? 0) < NO_EVIDENCE_FOR_MS) return;
  tasks.ensure(`evidence ${run.workflowId}`, () => ({
    whenSlow: `no worker has answered for the plots of ${run.workflowId}`,
    async read() {
      // An old rollout may be on a task queue that nobody serves, which must not leave the whole board stale.
      await evidenceOf(tasks.session, run, status).then(
        (value) => Object.assign(entry, { evidence: { version, value }, noEvidence: undefined }),
        (error: unknown) => (entry.noEvidence = { reason: messageOf(error), at: Date.now() }),
      );
      return undefined;
    },
  }));
}

async function readRollout(session: Session, id: string, entry: RolloutEntry): Promise<Run | undefined> {
  const ask = async (_session: Session, run: Run): Promise<RolloutStatus> => {
    const version = versionOf(run);
    if (entry.queried?.version !== version) entry.queried = { version, value: await queryStatus(session, run) };
    return entry.queried.value;
  };
  try {
    const run = await describe(session, id);
    if (run?.type !== 'rollout') {
      const item = await findRecordedAnywhere(session, id);
      if (!item) throw new BakewaveError('refused', `no rollout has the id "${id}"`);
      Object.assign(entry, { status: await statusFromRecord(session, item), isRecorded: true, missing: undefined });
      return undefined;
    }
    const status = await withRecordedAfterwards(session, await statusOf(session, run, ask));
    Object.assign(entry, { status, run, missing: undefined });
    return run;
  } catch (error) {
    if (error instanceof RolloutError) entry.status ??= error.status;
    if (!(error instanceof BakewaveError) || error.code !== 'refused') throw error;
    entry.missing = { reason: error.message, at: Date.now() };
    return undefined;
  }
}
