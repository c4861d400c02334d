import type { ClearedCell } from '../activity-types/entry-check.js';
import { own } from '../common/objects.js';
import { goesBackPast } from '../pipeline/record/one-way.js';
import { type Build, buildOf, looksAlike, replaceTargets } from '../plan/build.js';
import type { OneWay } from '../protocol/queue.js';
import { type RollbackTarget, type TouchedCell, touchedCells } from './cell-state.js';
import { failureOf, type Rollout } from './state.js';

// Which build a cell returns to: the last one that served on the cell, and is not known to be bad.

export function targetOf(build: Build | null): RollbackTarget {
  return build ? { is: 'known', build } : { is: 'unknown' };
}

/** Chooses the target from what the entry checks found, before the cell is touched. */
export function chooseRollbackTarget({ artifact, record }: Rollout, cleared: ClearedCell): RollbackTarget {
  const { id, previous, unwell, hearsay: isReported } = cleared;
  const good = own(record.served, id)?.find((served) => served.artifact !== artifact);
  const isBadTarget = (ran: Build | null): boolean => ran !== null && record.bad.includes(ran.artifact);
  const build = previous && good ? replaceTargets(previous, isBadTarget, good) : previous;
  const isBad = build !== null && record.bad.includes(build.artifact);
  if (build?.artifact === artifact && !isBad)
    return good && !record.shipped ? { is: 'unproven', build, fallback: good } : { is: 'known', build };
  const isSound = build && !isBad && (!unwell || build.artifact === good?.artifact);
  // The rollout's own build is the better one to return to, for as long as it has not failed.
  const isOwnBest = own(record.served, id)?.[0]?.artifact === artifact || (isBad && record.good === 'latest');
  const fallback = good ?? build;
  if (!isSound && record.good && isOwnBest && fallback) return { is: 'unproven', build: buildOf(artifact), fallback };
  if (!isSound && good) return targetOf(good);
  return build && isReported && build.artifact !== artifact
    ? { is: 'reported', build, fallback: good }
    : targetOf(build);
}

/** What a rollback would deploy to the cell now. Null when nothing is known that could be deployed. */
export function rollbackBuildOf(
  rollout: Rollout,
  { rollbackTo: target }: TouchedCell,
  isFaulty = failureOf(rollout)?.faulty,
): Build | null {
  switch (target.is) {
    case 'unknown':
      return null;
    case 'known':
      return target.build;
    case 'unproven':
      return isFaulty ? target.fallback : target.build;
    case 'reported': {
      // A name from a reply can be deployed only if replies spell builds as artifacts are spelled.
      const { spelling = looksAlike(target.build.artifact, rollout.artifact) ? 'same' : 'other' } = rollout;
      return spelling === 'same' ? target.build : (target.fallback ?? null);
    }
  }
}

/** The build that cannot be undone, if a rollback would take a cell back past it. `isFaulty` anticipates a failure. */
export function oneWayCrossed(rollout: Rollout, isFaulty?: true): OneWay | undefined {
  const { oneWay } = rollout.record;
  if (!oneWay) return undefined;
  const returns = touchedCells(rollout).map(([, cell]) => rollbackBuildOf(rollout, cell, isFaulty)?.artifact);
  return goesBackPast(oneWay, returns) ? oneWay : undefined;
}

/** The one-way build that a rollback would take off a cell, because the cell was left on it and it did not pass. */
export function oneWayLeftOnCells(rollout: Rollout): OneWay | undefined {
  const { oneWay, strict } = rollout.record;
  if (!oneWay || !strict || oneWay.id === rollout.id) return undefined;
  const left = touchedCells(rollout).filter(([, { ran }]) => ran !== undefined && oneWay.since.includes(ran));
  const returns = left.map(([, cell]) => rollbackBuildOf(rollout, cell)?.artifact);
  return goesBackPast(oneWay, returns) ? oneWay : undefined;
}
