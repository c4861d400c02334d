import { basename } from 'node:path';
import { refuse } from '../../core/common/errors.js';
import { listOf, utc } from '../../core/common/text.js';
import { type Copy, hasOwnReleases, mergedState } from '../../core/pipeline/merge.js';
import { openRollouts } from '../../core/pipeline/rollouts.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { ALL_PIPELINES } from '../../core/protocol/freezes.js';
import type { Imported, ImportedPipeline } from '../../core/protocol/transfer.js';
import { type Session, withOutcome } from '../../temporal/session.js';
import { routeAnywhere } from '../../temporal/routing.js';
import { pollers, requireWorker } from '../../temporal/workers.js';
import { namespaceHome, untilWorkersKnow } from '../freezes.js';
import { withExport } from './export-file.js';
import {
  addToInventory,
  copyOf,
  type Inventory,
  inventoryOf,
  joinRecords,
  noteTransfer,
  replaceState,
  stateOf,
  storePage,
  untilSettled,
  withReason,
} from './transfer.js';

type Verdict = Omit<ImportedPipeline, 'pipeline'>;

/** One pipeline in the file. */
interface Incoming {
  state: PipelineState;
  items: Inventory;
}

/** Each pipeline changes in one step, after its pages are stored, so an import that was interrupted can be repeated. */
export function importRecords(caller: Session, file: string, reason?: string): Promise<Imported> {
  return withExport(file, async (parts, exportedAt) => {
    const session = await routeAnywhere(caller);
    await requireWorker(session);
    const why = withReason(`from ${basename(file)}, exported at ${utc(exportedAt)}`, reason);
    const pipelines: ImportedPipeline[] = [];
    let items: Inventory = new Map();
    try {
      for await (const part of parts) {
        if (part.is === 'page') {
          const { id } = await storePage(session, part.items);
          if (id !== part.id) refuse(`the page ${part.id} in ${file} has been edited, so the import stopped there`);
          addToInventory(items, part.items);
          continue;
        }
        const { state, taskQueue } = part;
        const incoming = { state, items: addToInventory(items, state.record.latest) };
        const home = await (state.name === ALL_PIPELINES ? namespaceHome(session) : onItsQueue(session, taskQueue));
        const verdict = await untilSettled(state.name, () => importFollowingRenames(home, incoming, exportedAt, why));
        pipelines.push({ pipeline: state.name, ...verdict });
        items = new Map();
      }
    } catch (error) {
      throw withOutcome(error, 'The import stopped part of the way, and is safe to repeat');
    }
    if (pipelines.some(({ pipeline }) => pipeline === ALL_PIPELINES)) await untilWorkersKnow();
    return { exportedAt, pipelines };
  });
}

/** A pipeline returns to its own task queue if a worker serves that queue here. */
async function onItsQueue(session: Session, taskQueue: string): Promise<Session> {
  const home = { ...session, taskQueue };
  return taskQueue !== session.taskQueue && (await pollers(home)).length > 0 ? home : session;
}

/** A pipeline that was renamed after the time `since` has its record under its new name, so the file's goes there. */
async function importFollowingRenames(
  session: Session,
  incoming: Incoming,
  since: string,
  reason: string,
): Promise<Verdict | undefined> {
  const state = await stateOf(session, incoming.state.name);
  const { renamedTo } = state;
  if (!renamedTo || renamedTo.at <= since) return importOne(session, state, incoming, reason);
  const renamed = { ...incoming, state: { ...incoming.state, name: renamedTo.name, renamedTo: undefined } };
  const verdict = await importFollowingRenames(session, renamed, renamedTo.at, reason);
  return verdict && { ...verdict, message: `it was renamed to ${renamedTo.name} after the export; ${verdict.message}` };
}

async function importOne(
  session: Session,
  state: PipelineState,
  incoming: Incoming,
  reason: string,
): Promise<Verdict | undefined> {
  const items = await inventoryOf(session, state.record);
  const [here, there] = [copyOf(state, items, incoming.items), copyOf(incoming.state, incoming.items, items)];
  const verdict = judge(here, there);
  if (verdict.result !== 'imported' && verdict.result !== 'merged') {
    const outcome =
      verdict.result === 'busy'
        ? { reason, refused: verdict.message }
        : { reason: `${reason} (nothing changed, because ${verdict.message})` };
    await noteTransfer(session, state.name, { action: 'import', ...outcome });
    return verdict;
  }
  const record = await joinRecords(session, incoming.state.record, incoming.items, state.record);
  const next = { ...mergedState(here, there), record };
  if (!(await replaceState(session, state, next, { action: 'import', reason }))) return undefined;
  const keptFreeze = next.freezes.length > 0 !== incoming.state.freezes.length > 0;
  return keptFreeze
    ? {
        ...verdict,
        message: `${verdict.message}; it stays ${next.freezes.length > 0 ? 'frozen' : 'unfrozen'}, as it was here`,
      }
    : verdict;
}

function judge(here: Copy, there: Copy): Verdict {
  if (there.own.length === 0) {
    return here.own.some(({ is }) => is !== 'none')
      ? { result: 'left-alone', message: 'its record here is newer, and has everything that is in the file' }
      : { result: 'unchanged', message: 'it already has everything that is in the file' };
  }
  const open = openRollouts(here.state).map(({ id }) => id);
  if (open.length > 0)
    return { result: 'busy', message: `it has a rollout open (${listOf(open)}); repeat the import when none is` };
  return hasOwnReleases(here)
    ? {
        result: 'merged',
        message:
          "it has rollouts that the file lacks, so its cells and good releases were left alone; the file's entries and refused builds were added",
      }
    : { result: 'imported', message: "it has the file's record" };
}
