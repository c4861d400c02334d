import type { Side } from '../../config/templates/fill.js';
import { namesOfSide } from '../../config/templates/expression.js';
import type { TouchedCell } from '../../core/watch/state.js';
import { askWithRetries } from './ask-target.js';
import { CellTarget } from './cell-target.js';
import type { CheckRequest, RolloutScope } from './check-reader.js';
import { nameFor } from './naming.js';

/** A rollback may wait for this answer, so the target gets little time. */
const ASK_LIMIT_MS = 3000;

/** What a caller knows of the build that a check is to read. */
export type PartialSide = Pick<Side, 'name'> & Partial<Side>;

/** The rollout's own build on a cell that it watches. */
export function newSideOf({ split, buildId }: TouchedCell, artifact: string): PartialSide {
  return { name: 'new', artifact, id: split ? split.new.id : buildId };
}

/** Whether the check's templates need more of its side than the caller has given. */
export function lacksSide({ check, side }: CheckRequest): boolean {
  return namesOfSide(check).some((name) => side?.[name] === undefined);
}

/** Asks the target for what the caller does not know. If the platform has no name for a build, the artifact is used. */
export async function completeSide(scope: RolloutScope, request: CheckRequest, signal: AbortSignal): Promise<Side> {
  const { check, cell, artifact, side = { name: 'old', artifact } } = request;
  const target = new CellTarget(scope, cell);
  const needsId = side.id === undefined && namesOfSide(check).includes('id');
  const installed =
    target.knowsCurrent && (side.artifact === undefined || (needsId && !target.hasOwnCurrent))
      ? await askWithRetries(target, { signal, hurryMs: ASK_LIMIT_MS }, (call) => target.current(artifact, call))
      : null;
  const running = (side.name === 'new' && installed?.split) || installed;
  const named = side.artifact ?? (running && nameFor([{ target, installed: running }], [])) ?? 'unknown';
  return { name: side.name, artifact: named, id: side.id ?? running?.id ?? named };
}
