import pLimit from 'p-limit';
import { inForce, isPinnedFor, wholeFreezeIn } from '../../core/freezes/cover.js';
import { ALL_PIPELINES, type Freeze, type FreezesAndPins } from '../../core/protocol/freezes.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { PipelineStatus } from '../../core/protocol/pipeline.js';
import type { RecordItem, TimeRange } from '../../core/protocol/record.js';
import { heldIn, HOLDER_ID } from '../../temporal/freezes.js';
import { query } from '../../temporal/query.js';
import { describe, isUnreachable, type Session } from '../../temporal/session.js';
import { queryPipeline } from './find.js';
import { readRecord, recordedPipelines } from './items.js';

const PIPELINES_AT_ONCE = 8;
/** One team's missing worker must not hide the other teams' freezes for long. */
const ANSWER_LIMIT_MS = 3000;

export interface FreezeList extends FreezesAndPins {
  /** A freeze has a `pipeline` unless it has `all`. */
  freezes: (Freeze & { pipeline?: string })[];
  /** The pipelines whose own freezes could not be read. */
  problems: string[];
}

/** The namespace-wide freezes and the pins, limited to one pipeline if it is named. This needs no worker. */
export async function namespaceHeld(session: Session, pipeline?: string): Promise<FreezesAndPins> {
  const held = heldIn(await describe(session, HOLDER_ID)) ?? (await queryPipeline(session, ALL_PIPELINES));
  const { freezes, pins } = inForce(held ?? { freezes: [], pins: [] }, Date.now());
  return {
    freezes,
    pins: pins.filter((pin) => (pipeline === undefined ? isShown(session, pin.pipeline) : isPinnedFor(pin, pipeline))),
  };
}

/** A pipeline's own freezes, together with the namespace-wide freezes and the pins that apply to it. */
export async function heldFor(
  session: Session,
  pipeline: string,
  own: Freeze[],
): Promise<Pick<PipelineStatus, 'freeze' | 'freezes' | 'pins'>> {
  const held = await namespaceHeld(session, pipeline);
  const freezes = [...held.freezes, ...own];
  return { freeze: wholeFreezeIn(freezes), freezes, pins: held.pins };
}

/** A pipeline that has never been deployed has no freeze of its own, and is still held by the namespace's. */
export async function listFreezes(session: Session, only?: string): Promise<FreezeList> {
  const limit = pLimit(PIPELINES_AT_ONCE);
  const problems: string[] = [];
  const ownOf = async (pipeline: string): Promise<FreezeList['freezes']> => {
    const id = pipelineWorkflowId(pipeline);
    try {
      if (only !== undefined && !(await describe(session, id))) return [];
      const { freezes } = await query<PipelineStatus>(session, id, 'status', undefined, ANSWER_LIMIT_MS);
      return freezes.map((freeze) => ({ ...freeze, pipeline }));
    } catch (error) {
      if (!isUnreachable(error)) throw error;
      problems.push(`the freezes of ${pipeline}: ${error.message}`);
      return [];
    }
  };
  const held = await namespaceHeld(session, only);
  const names = only === undefined ? await recordedPipelines(session) : [only];
  const own = await Promise.all(names.map((name) => limit(ownOf, name)));
  return { freezes: [...held.freezes, ...own.flat()], pins: held.pins, problems: problems.sort() };
}

/** The record of the namespace's freezes and pins, oldest first, for one pipeline if it is named. */
export async function namespaceRecord(session: Session, pipeline?: string, range?: TimeRange): Promise<RecordItem[]> {
  // This also moves the workflow away from a task queue that has lost its workers.
  if (!(await queryPipeline(session, ALL_PIPELINES))) return [];
  const items: RecordItem[] = [];
  for await (const item of readRecord(session, ALL_PIPELINES, range)) {
    if (item.is !== 'entry') continue;
    const { action, forPipeline = pipeline } = item.entry;
    const isAboutIt = forPipeline === pipeline && /freeze|pin/.test(action);
    if (pipeline === undefined ? isShown(session, forPipeline) : isAboutIt) items.push(item);
  }
  return items;
}

function isShown({ mayRead }: Session, pipeline: string | undefined): boolean {
  return pipeline === undefined || (mayRead?.(pipeline) ?? true);
}
