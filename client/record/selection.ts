import pLimit from 'p-limit';
import { refuse } from '../../core/common/errors.js';
import { utc } from '../../core/common/text.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { TimeRange } from '../../core/protocol/record.js';
import { describeSilence } from '../../temporal/ask-queues.js';
import { describe, type Session } from '../../temporal/session.js';
import { NoWorkerError } from '../../temporal/workers.js';
import { pipelineStatus } from '../read/pipeline.js';
import { type RecordedPipeline, recordsByQueue } from '../read/items.js';

const PIPELINES_AT_ONCE = 8;

/** Which part of the record to read. */
export interface RecordOptions {
  /** By default, every pipeline that has a record, even if its file is gone. */
  pipeline?: string;
  /** Both ends belong to the period, and either may be left out. */
  from?: Date;
  to?: Date;
}

export function rangeOf({ from, to }: RecordOptions): TimeRange {
  const range = { from: isoTime('from', from), to: isoTime('to', to) };
  if (from && to && from > to)
    refuse(
      `the period starts at ${utc(from.getTime())}, which is after its end at ${utc(to.getTime())}; swap the two times`,
    );
  return range;
}

export function isoTime(name: string, time: unknown): string | undefined {
  if (time === undefined) return undefined;
  return time instanceof Date && !Number.isNaN(time.getTime())
    ? time.toISOString()
    : refuse(`\`${name}\` must be a valid Date`);
}

interface Readings<T> {
  results: T[];
  /** For each task queue that did not answer, a sentence that names it and its pipelines. */
  silent: string[];
}

/** Reads the named pipeline, or else each pipeline that has a record, in alphabetical order. */
export async function fromEachPipeline<T>(
  session: Session,
  pipeline: string | undefined,
  read: (pipeline: string) => Promise<T>,
): Promise<Readings<T>> {
  if (pipeline === undefined) return fromEveryQueue(session, read);
  if (session.mayRead?.(pipeline) === false) refuse(`reading the record of ${pipeline} needs the viewer role there`);
  // A name that has no record is refused, unless the worker has a pipeline of that name.
  if (!(await describe(session, pipelineWorkflowId(pipeline)))) await pipelineStatus(session, pipeline);
  return { results: [await read(pipeline)], silent: [] };
}

/** One team's missing worker does not hide the other teams' records. This fails only if no pipeline can be read. */
async function fromEveryQueue<T>(session: Session, read: (pipeline: string) => Promise<T>): Promise<Readings<T>> {
  const limit = pLimit(PIPELINES_AT_ONCE);
  const [silences, lost] = [new Map<string, NoWorkerError>(), new Map<string, string[]>()];
  const readOn = async ({ name, taskQueue }: RecordedPipeline): Promise<T[]> => {
    try {
      // Each request to a silent queue takes seconds to fail.
      if (!silences.has(taskQueue)) return [await read(name)];
    } catch (error) {
      if (!(error instanceof NoWorkerError)) throw error;
      silences.set(taskQueue, error);
    }
    lost.set(taskQueue, [...(lost.get(taskQueue) ?? []), name].sort());
    return [];
  };
  const results = (await Promise.all((await recordsByQueue(session)).map((each) => limit(readOn, each)))).flat();
  const [silence] = silences.values();
  if (silence && results.length === 0) throw silence;
  const silent = [...lost].map(([name, pipelines]) => ({ name, pipelines }));
  return { results, silent: describeSilence(silent, []).sort() };
}
