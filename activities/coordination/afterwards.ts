import type { FollowRelease } from '../../core/activity-types/index.js';
import { lastInfluenceOn } from '../../core/afterwards/plan.js';
import type { Standing, Surroundings } from '../../core/protocol/afterwards.js';
import { pipelineWorkflowId } from '../../core/protocol/ids.js';
import type { Outcome } from '../../core/protocol/queue.js';
import { trueNow } from '../../drivers/common/clock.js';
import { Questions } from '../../operations/cells/questions.js';
import type { Task } from '../runtime/task.js';
import { requireOriginalRun, updatePipeline } from './pipeline.js';
import { findRun, queryAnywhere } from './task-queues.js';

type Answer = Standing | { renamedTo?: string };

/** Null if the pipeline no longer knows the release. */
export async function followRelease(task: Task, input: FollowRelease): Promise<Surroundings | null> {
  const { pipeline, ticket, report } = input;
  requireOriginalRun(task, input.run);
  if (!(await findRun(task, pipelineWorkflowId(pipeline)))) return null;
  const answer = report
    ? await updatePipeline<Answer>(task, pipeline, 'afterwards', [report])
    : await queryAnywhere<Answer>(task, pipelineWorkflowId(pipeline), { name: 'afterwards', args: [ticket] });
  if (!('phase' in answer))
    return answer.renamedTo === undefined ? null : followRelease(task, { ...input, pipeline: answer.renamedTo });
  const inFlight = answer.phase === 'open' ? answer.inFlight : [];
  const touched = new Map<string, number>();
  for (const [id, at] of (await Promise.all(inFlight.map((rollout) => changesBy(task, rollout)))).flat())
    touched.set(id, Math.max(at, touched.get(id) ?? 0));
  const surroundings = { ...answer, touched: Object.fromEntries(touched) };
  return { ...surroundings, exposedAt: await exposureOf(task, input, surroundings) };
}

async function exposureOf(task: Task, input: FollowRelease, surroundings: Surroundings): Promise<number | undefined> {
  const { failure, artifact } = input;
  if (!failure) return undefined;
  const snapshot = await task.snapshot(input.snapshot);
  const { checks, cells } = snapshot.pipeline;
  const check = checks.find(({ name }) => name === failure.check);
  if (!check) return undefined;
  const questions = new Questions(snapshot);
  const asked = new Set(questions.of({ check, cell: snapshot.cell(failure.cell), artifact }));
  const times = cells.flatMap((cell) => {
    const at = lastInfluenceOn(surroundings, cell.id, failure.updatedAt, trueNow());
    // The made-up artifact rules out any question that names the build, since no other build is asked that question.
    const isShared = (): boolean =>
      questions.of({ check, cell, artifact: `not ${artifact}` }).some((each) => asked.has(each));
    return at !== undefined && cell.id !== failure.cell && isShared() ? at : [];
  });
  return times.length > 0 ? times.reduce((a, b) => Math.max(a, b)) : undefined;
}

async function changesBy(task: Task, rollout: string): Promise<[cell: string, at: number][]> {
  if (!(await findRun(task, rollout))) return [];
  const { cells } = await queryAnywhere<Outcome>(task, rollout, 'outcome');
  return cells.map(({ id, touchedAt = 0, changedAt = 0 }) => [id, Math.max(touchedAt, changedAt)]);
}
