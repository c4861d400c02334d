import { ApplicationFailure, condition, log, workflowInfo } from '@temporalio/workflow';
import { messageOf } from '../../core/common/errors.js';
import { REFUSED } from '../../core/protocol/commands.js';
import type { AuditEntry } from '../../core/protocol/status.js';
import { unpagedAudit } from '../../core/rollout/log.js';
import { entriesOf } from '../../core/rollout/queue/report.js';
import { hasPatch } from '../patches.js';
import { activities, QUICK } from '../support.js';
import type { Run } from './run.js';

// A rollout reaches the lasting record with its outcome. These are the entries that cannot travel that way.

const ENTRIES_PER_PAGE = 100;

/** Gives the lookups of unsigned commands a moment, because an entry cannot be signed once it is in the record. */
export async function awaitSenders(run: Run): Promise<void> {
  if (run.lookups > 0 && hasPatch('lasting-record'))
    await condition(() => run.lookups === 0, '10s', { summary: 'Wait to learn who sent a command' });
}

/** Moves the commands that the status has no room for into pages, so that the rollout's state stays small. */
export async function pageOverflow(run: Run): Promise<void> {
  const { state } = run;
  const isDue = (): boolean => state.log.overflow.length >= ENTRIES_PER_PAGE && run.lookups === 0 && !run.isMessaging;
  for (;;) {
    await condition(isDue);
    if (!hasPatch('lasting-record')) return;
    const { overflow, pages } = state.log;
    const { pipeline } = state.request;
    const entries = entriesOf(state, overflow.slice(0, ENTRIES_PER_PAGE));
    const { writePage } = activities('Move old commands to the record', QUICK);
    pages.push(await writePage(entries.map((entry) => ({ is: 'entry', pipeline, entry }))));
    overflow.splice(0, ENTRIES_PER_PAGE);
  }
}

/** Records the commands that came after the outcome was sent. */
export function noteLateCommands(run: Run): void {
  const { state, recorded } = run;
  const late = recorded ? unpagedAudit(state.log).filter((entry) => !recorded.has(entry)) : [];
  if (!recorded || late.length === 0 || !hasPatch('lasting-record')) return;
  for (const entry of late) recorded.add(entry);
  const key = `${workflowInfo().runId} ${recorded.size}`;
  run.inBackground(async () => {
    await awaitSenders(run);
    await note(run, key, late);
  });
}

/** Records a request that was refused, with any commands that it was sent meanwhile. */
export async function noteRefusal(run: Run, error: unknown): Promise<void> {
  if (!(error instanceof ApplicationFailure) || error.type !== REFUSED || !hasPatch('lasting-record')) return;
  await awaitSenders(run);
  const { state } = run;
  const entries = unpagedAudit(state.log).map((entry) => ({ ...entry, refused: entry.refused ?? error.message }));
  await note(run, state.ticket, entries).catch((failure: unknown) => {
    log.warn(`The refusal could not be recorded: ${messageOf(failure)}`);
  });
}

/** The attempts are limited, so that a pipeline's workflow which does not answer cannot keep the rollout open. */
function note({ state }: Run, key: string, commands: AuditEntry[]): Promise<void> {
  const { addNote } = activities('Add to the record', { ...QUICK, retry: { maximumAttempts: 10 } });
  return addNote({ pipeline: state.request.pipeline, note: { key, entries: entriesOf(state, commands) } });
}
