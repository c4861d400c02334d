import type { Build } from '../../plan/build.js';
import type { ReturnLimits } from '../../plan/return.js';
import type { PipelineState } from '../state.js';
import { releaseRankOf, shipmentOf } from './builds.js';
import { type CellRecord, cellsThatMayRun } from './cells.js';
import { buildsBefore } from './undo.js';

// Which cells a `rollback --to` may give its build. It bypasses every gate, so it only ever takes a cell back.

export function returnLimitsOf(state: PipelineState, to: string): ReturnLimits {
  // A good release keeps its age when it is deployed again to a few cells.
  const rankOf = (artifact: string): number | undefined =>
    shipmentOf(state, artifact)?.rank ?? releaseRankOf(state, artifact);
  const limit = rankOf(to) ?? 0;
  const isOlder = (artifact: string): boolean => artifact !== to && (rankOf(artifact) ?? 0) < limit;
  const hasMovedOn = ({ artifact }: CellRecord): boolean => artifact === null || !isOlder(artifact);
  const cells = Object.entries(state.cells);
  const reached = cells.flatMap(([id, cell]) =>
    hasMovedOn(cell) || cell.served.some(({ artifact }) => !isOlder(artifact)) ? id : [],
  );
  const onlyOn = cellsThatMayRun(state, to);
  const among = (test: (cell: CellRecord) => boolean): string[] =>
    reached.filter((id) => state.cells[id] && test(state.cells[id]));
  const ages = {
    reached,
    older: among((cell) => !hasMovedOn(cell)),
    neverRan: among(({ artifact, served }) => artifact !== to && !served.some((build) => build.artifact === to)),
  };
  if (!onlyOn) return ages;

  const allowed = new Set(onlyOn);
  const buildBefore = buildsBefore(state, to, (artifact) => rankOf(artifact) !== undefined && isOlder(artifact));
  const instead = cells.flatMap(([id, cell]): [string, Build | null][] =>
    !allowed.has(id) && hasMovedOn(cell) ? [[id, buildBefore(id) ?? null]] : [],
  );
  return { ...ages, onlyOn, instead: Object.fromEntries(instead) };
}
