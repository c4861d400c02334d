import { BakewaveError } from '../../core/common/errors.js';
import { listOf } from '../../core/common/text.js';
import { isSameParts, partFlags } from '../../core/plan/parts.js';
import { requestProblem } from '../../core/protocol/request.js';
import type { RolloutRequest } from '../../core/protocol/rollout.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { describe, isOpen, type Session, withOutcome } from '../../temporal/session.js';
import { checkClaim, idIsTaken } from '../../temporal/start-once.js';
import { queryPipeline } from '../read/find.js';
import { memoOf } from '../read/list.js';
import { findRecorded, statusFromRecord } from '../read/recorded.js';

/**
 * Refuses an id that belongs to a different request. If the id is that of a rollout which Temporal has deleted, gives
 * the rollout's recorded status, because a CI job that runs again must not deploy its old build.
 */
export async function recordedRepeat(
  session: Session,
  id: string,
  wanted: RolloutRequest,
): Promise<RolloutStatus | undefined> {
  const conflictWith = (earlier: unknown): string | undefined => conflictBetween(earlier, wanted);
  const { pipeline } = wanted;
  const isClaimed = await checkClaim(session, { type: 'rollout', id, conflictWith }).catch(async (error: unknown) => {
    const isRefused = error instanceof BakewaveError && error.code === 'refused';
    if (isRefused && (await ranUnderOldName(session, pipeline, id).catch(() => false))) return false;
    throw error;
  });
  if (isClaimed) return undefined;
  const item = await queryPipeline(session, pipeline)
    .then((exists) => exists && findRecorded(session, pipeline, id))
    .catch((error: unknown) => {
      throw withOutcome(error, 'Nothing was started');
    });
  if (!item) return undefined;
  // 0.2.0 recorded no more of a request than this.
  const { kind, request = { pipeline, kind, artifact: kind === 'release' ? item.artifact : undefined } } = item;
  const conflict =
    item.request || subjectOf(request) !== subjectOf(wanted) ? conflictWith({ ...request, pipeline }) : undefined;
  if (conflict !== undefined) throw idIsTaken(id, conflict);
  return statusFromRecord(session, item);
}

/** Whether Temporal's rollout with this id ran under another name, from which `rename` brought it to this record. */
async function ranUnderOldName(session: Session, pipeline: string, id: string): Promise<boolean> {
  const run = await describe(session, id);
  if (run?.type !== 'rollout' || isOpen(run) || memoOf(run).pipeline === pipeline) return false;
  const item = (await queryPipeline(session, pipeline)) && (await findRecorded(session, pipeline, id));
  return item?.request !== undefined && item.request.pipeline === memoOf(run).pipeline;
}

/**
 * Describes the earlier request with the same id, if it makes another change than `wanted`. A re-run of a CI job may
 * differ in everything else, such as its reason, its actor and `force`.
 */
export function conflictBetween(input: unknown, wanted: RolloutRequest): string | undefined {
  // A rollout with invalid input is about to be refused, with a message of its own.
  if (requestProblem(input) !== undefined) return undefined;
  const earlier = input as RolloutRequest;
  if (subjectOf(earlier) !== subjectOf(wanted)) return `${subjectOf(earlier)}, not to ${subjectOf(wanted)}`;
  const differences = [
    ...(isSameParts(earlier.parts, wanted.parts)
      ? []
      : [`has ${partFlags(earlier.parts)} where this request has ${partFlags(wanted.parts)}`]),
    ...flagDifference('--to', earlier.to, wanted.to),
    ...flagDifference('--undo', earlier.undo, wanted.undo),
    ...flagDifference('--on-failure', earlier.onFailure, wanted.onFailure),
    ...(Boolean(earlier.hotfix) === Boolean(wanted.hotfix) ? [] : [earlier.hotfix ? 'is a hotfix' : 'is not a hotfix']),
    // A catch-up is for the cells that are behind when it starts, so its repeat has other cells.
    ...(wanted.kind === 'catch-up' ? [] : cellDifference(earlier.cells, wanted.cells)),
  ];
  return differences.length > 0 ? `${subjectOf(earlier)}, which ${differences.join(', and ')}` : undefined;
}

function subjectOf({ kind = 'release', pipeline, artifact }: RolloutRequest): string {
  return `the ${kind} of ${pipeline}${artifact === undefined ? '' : ` ${artifact}`}`;
}

function flagDifference(flag: string, earlier: string | undefined, wanted: string | undefined): string[] {
  const spell = (value: string | undefined): string => (value === undefined ? `no ${flag}` : `${flag} ${value}`);
  return earlier === wanted ? [] : [`has ${spell(earlier)} where this request has ${spell(wanted)}`];
}

function cellDifference(earlier: string[] | undefined, wanted: string[] | undefined): string[] {
  if (!earlier) return wanted ? [`is for every cell, not only for ${listOf(wanted)}`] : [];
  if (!wanted) return [`is only for ${listOf(earlier)}, not for every cell`];
  const without = (cells: string[], others: Set<string>): string[] => cells.filter((id) => !others.has(id));
  const [extra, missing] = [without(earlier, new Set(wanted)), without(wanted, new Set(earlier))];
  return [
    ...(extra.length > 0 ? [`includes ${listOf(extra)}`] : []),
    ...(missing.length > 0 ? [`leaves out ${listOf(missing)}`] : []),
  ];
}
