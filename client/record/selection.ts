import pLimit from 'p-limit';
import { refuse } from '../../core/common/errors.js';
import { utc } from '../../core/common/text.js';
import type { TimeRange } from '../../core/protocol/record.js';
import { pipelineWorkflowId } from '../../core/protocol/workflows.js';
import { describe, type Session } from '../../temporal/session.js';
import { pipelineStatus } from '../read/pipeline.js';
import { recordedPipelines } from '../read/items.js';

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

/** Reads the named pipeline, or else each pipeline that has a record, in alphabetical order. */
export async function fromEachPipeline<T>(
  session: Session,
  pipeline: string | undefined,
  read: (pipeline: string) => Promise<T>,
): Promise<T[]> {
  if (pipeline === undefined) {
    const limit = pLimit(PIPELINES_AT_ONCE);
    return Promise.all((await recordedPipelines(session)).map((name) => limit(read, name)));
  }
  if (session.mayRead?.(pipeline) === false) refuse(`reading the record of ${pipeline} needs the viewer role there`);
  // A name that has no record is refused, unless the worker has a pipeline of that name.
  if (!(await describe(session, pipelineWorkflowId(pipeline)))) await pipelineStatus(session, pipeline);
  return [await read(pipeline)];
}
