import { BakewaveError } from '../../core/common/errors.js';
import { successorOf } from '../../core/pipeline/admission.js';
import {
  addFacts,
  type Delivery,
  deliveryOf,
  metricsOf,
  type PipelineStats,
  type RolloutFacts,
} from '../../core/record/stats.js';
import type { Session } from '../../temporal/session.js';
import { readRecord } from '../read/items.js';
import { fromEachPipeline, rangeOf, type RecordOptions } from './selection.js';
import { commitTimes, NoSourceError } from './source.js';
import { stateOf } from './transfer.js';

export interface Stats {
  pipelines: PipelineStats[];
  /** Why figures are missing, as when a pipeline's `source` cannot be reached. */
  warnings: string[];
}

export async function stats(session: Session, options: RecordOptions): Promise<Stats> {
  return (await statsWithDeliveries(session, options)).stats;
}

/** The figures, and the judged releases behind them, from which the board draws its charts. */
export async function statsWithDeliveries(
  session: Session,
  options: RecordOptions,
): Promise<{ stats: Stats; deliveries: Delivery[] }> {
  const range = rangeOf(options);
  const { results: perPipeline, silent } = await fromEachPipeline(session, options.pipeline, async (pipeline) => {
    const rollouts: RolloutFacts[] = [];
    // A rollback or a hotfix after the period can show that a deployment within it failed, so the end is left open.
    for await (const item of readRecord(session, pipeline, { from: range.from })) addFacts(rollouts, item);
    // The rollouts of a renamed pipeline count under its new name, so the list leaves out the old name.
    const mayBeOldName = options.pipeline === undefined && rollouts.length === 0;
    if (mayBeOldName && successorOf(await stateOf(session, pipeline)) !== undefined) return [];
    const { times, warnings } = await commitTimesOf(session, pipeline, rollouts);
    const delivery = deliveryOf(rollouts, times);
    const figures = { pipeline, ...metricsOf(delivery, range, Date.now()) };
    if (figures.deployments === null)
      warnings.push(
        `${pipeline}: an older version did not record how far its failed releases got; start the period later`,
      );
    return [{ figures, delivery, warnings }];
  });
  const results = perPipeline.flat();
  const warnings = [...silent, ...results.flatMap((result) => result.warnings)];
  return {
    stats: { pipelines: results.map(({ figures }) => figures), warnings },
    deliveries: results.map(({ delivery }) => delivery),
  };
}

/** Only lead time depends on the source, so a source that fails leaves the other figures standing. */
async function commitTimesOf(
  session: Session,
  pipeline: string,
  rollouts: RolloutFacts[],
): Promise<{ times: Map<string, string>; warnings: string[] }> {
  const commits = rollouts.flatMap(({ commit, productionAt }) => (productionAt === undefined ? [] : (commit ?? [])));
  try {
    return { times: await commitTimes(session, pipeline, commits), warnings: [] };
  } catch (error) {
    if (!(error instanceof BakewaveError)) throw error;
    const warnings = error instanceof NoSourceError ? [] : [`${pipeline}: lead time is not known: ${error.message}`];
    return { times: new Map(), warnings };
  }
}
