import type { RecordEntry } from '../../core/protocol/record.js';
import { auditEntriesOf, overlaps } from '../../core/record/entries.js';
import type { Session } from '../../temporal/session.js';
import { namespaceRecord } from '../read/freezes.js';
import { readRecord } from '../read/items.js';
import { fromEachPipeline, rangeOf, type RecordOptions } from './selection.js';

export interface Audit {
  /** Oldest first. */
  entries: RecordEntry[];
}

export async function audit(session: Session, options: RecordOptions): Promise<Audit> {
  const range = rangeOf(options);
  const lists = await fromEachPipeline(session, options.pipeline, async (pipeline) => {
    const entries: RecordEntry[] = [];
    for await (const item of readRecord(session, pipeline, range))
      entries.push(...auditEntriesOf(item).filter(({ at }) => overlaps({ from: at, to: at }, range)));
    return entries;
  });
  const shared = await namespaceRecord(session, options.pipeline, range);
  lists.push(shared.flatMap(auditEntriesOf));
  // The record's times all have one format, so their order as text is their order in time.
  return { entries: lists.flat().sort((a, b) => Number(a.at > b.at) - Number(a.at < b.at)) };
}
