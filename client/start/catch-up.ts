import { BakewaveError } from '../../core/common/errors.js';
import type { Preview } from '../../core/protocol/lookups.js';
import type { RolloutRequest } from '../../core/protocol/rollout.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { outcomeOf } from '../../temporal/outcome.js';
import { describe, isOpen, type Session } from '../../temporal/session.js';
import { pipelineCells } from '../read/cells.js';
import { statusOf } from '../read/status.js';
import { recordedRepeat } from './repeated-id.js';
import { startRollout } from './rollout.js';

/** Null when no cell is behind. */
export async function catchUp(
  session: Session,
  request: Pick<RolloutRequest, 'pipeline' | 'reason' | 'ignoreEntry' | 'expect'> & { id?: string },
): Promise<RolloutStatus | null> {
  const wanted = { ...request, kind: 'catch-up' } as const;
  const { id } = request;
  // Check the id first, because finding the cells needs a worker, and may leave nothing to start.
  const recorded = id === undefined ? undefined : await recordedRepeat(session, id, wanted);
  if (recorded) return recorded;
  const cells = await cellsBehind(session, request.pipeline);
  if (cells.length > 0) return startRollout(session, { ...wanted, cells });
  // An earlier attempt with this id may be the reason why no cell is behind.
  const earlier = id === undefined ? undefined : await describe(session, id);
  if (!earlier || (!isOpen(earlier) && (await outcomeOf(session, earlier)).kind === 'refused')) return null;
  return statusOf(session, earlier);
}

export async function preview(session: Session, request: RolloutRequest): Promise<Preview> {
  const { pipeline, kind = 'release' } = request;
  const cells = kind === 'catch-up' ? await cellsBehind(session, pipeline) : request.cells;
  if (kind === 'catch-up' && cells?.length === 0)
    return { pipeline, kind, artifact: '', moves: [], gates: [], stops: [], waitsFor: [] };
  const view = await pipelineCells(session, pipeline, { ...request, cells });
  if (!view.preview) throw new BakewaveError('refused', 'the worker is too old for a dry run; upgrade it');
  return view.preview;
}

async function cellsBehind(session: Session, pipeline: string): Promise<string[]> {
  return (await pipelineCells(session, pipeline)).cells.flatMap(({ id, behind }) => (behind ? id : []));
}
