import { partsUsedIn, whyPartsDoNotFit } from '../../config/templates/parts.js';
import { own } from '../../core/common/objects.js';
import { lastShipped } from '../../core/pipeline/record/builds.js';
import { partsOf, releasesInUse } from '../../core/pipeline/record/parts.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { type Parts, type Releases, whyOtherParts } from '../../core/plan/parts.js';
import type { Pipeline } from '../../core/plan/types.js';
import type { RolloutRequest } from '../../core/protocol/rollout.js';
import { releaseKeyOf, search } from '../../core/record/index.js';
import { readPageWithoutStatuses } from '../../temporal/record-pages.js';
import { pipelineStateOf } from '../coordination/pipeline-state.js';
import type { Task } from '../runtime/task.js';

/**
 * Checks a request's parts, and returns the releases that its rollout has to recognise on a cell. A rollback skips the
 * lookup, because its pipeline names those releases when the rollback starts.
 */
export async function preflightParts(
  task: Task,
  pipeline: Pipeline,
  { kind = 'release', artifact = '', parts }: RolloutRequest,
): Promise<{ problems: string[]; releases?: Releases }> {
  const problems = kind === 'release' ? whyPartsDoNotFit(pipeline, parts) : [];
  if (problems.length > 0 || kind === 'rollback' || partsUsedIn(pipeline.targets).length === 0) return { problems };
  const state = await pipelineStateOf(task, pipeline.name);
  const releases = releasesInUse(state);
  if (kind !== 'release') return { problems: whyLastGoodDoesNotFit(pipeline, state, releases), releases };
  const earlier = partsOf(state, artifact) ?? (await recordedParts(task, state, artifact));
  const conflict = earlier && whyOtherParts(artifact, earlier, parts);
  return { problems: conflict ? [conflict] : [], releases: { ...releases, [artifact]: parts ?? {} } };
}

/** The file may have gained a target since the release was made. */
function whyLastGoodDoesNotFit(pipeline: Pipeline, state: PipelineState, releases: Releases): string[] {
  const last = lastShipped(state);
  if (last === undefined) return [];
  const used = partsUsedIn(pipeline.targets);
  const parts = Object.entries(own(releases, last) ?? {}).filter(([name]) => used.includes(name));
  if (whyPartsDoNotFit(pipeline, Object.fromEntries(parts)).length === 0) return [];
  return [`${last}, the last good release, lacks a part that ${pipeline.name} now needs; ship a new release first`];
}

/** The parts with which a release of this name first reached a cell, however long ago. */
async function recordedParts(task: Task, { record }: PipelineState, artifact: string): Promise<Parts | undefined> {
  const { pages, latest } = search(record, releaseKeyOf(artifact));
  const paged = await Promise.all(pages.map((id) => readPageWithoutStatuses(task.services.client, id)));
  for (const item of [...paged.flat(), ...latest]) {
    if (item.is === 'rollout' && item.kind === 'release' && item.artifact === artifact && item.moves.length > 0)
      return item.parts ?? {};
  }
  return undefined;
}
