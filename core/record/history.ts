import { own } from '../common/objects.js';
import { clip } from '../common/text.js';
import type { HistoryEntry } from '../protocol/workflows.js';
import type { InFlight, Outcome, PipelineState } from '../queue/state.js';

const ENTRIES_KEPT = 100;
/** A pipeline's state has to fit in one payload. The latest entry is kept whatever its size. */
const MOVES_KEPT = 10_000;

/** Remembers a rollout that touched cells. */
export function noteHistory(pipelineState: PipelineState, rollout: InFlight, outcome: Outcome, now: number): void {
  const { id, kind, artifact, hotfix, oneWay } = rollout;
  const moves = new Map<string, HistoryEntry['moves'][number]>();
  for (const { id: cell, left, previous, from = previous?.artifact ?? null } of outcome.cells) {
    const to = left === 'restored' ? (previous?.artifact ?? null) : left === 'updated' ? artifact : null;
    const key = JSON.stringify([from, to]);
    const move = moves.get(key) ?? { from, to, cells: [] };
    move.cells.push(cell);
    moves.set(key, move);
  }
  if (moves.size === 0) return;
  const { ending: state = 'aborted', by = null, reason = null } = outcome;
  const at = new Date(outcome.changedAt ?? now).toISOString();
  const entry = { at, rollout: id, kind, artifact, hotfix, oneWay, state, by, reason: reason && clip(reason, 200) };
  const history = [...(pipelineState.history ?? []), { ...entry, moves: [...moves.values()] }]
    .sort((a, b) => Date.parse(a.at) - Date.parse(b.at))
    .slice(-ENTRIES_KEPT);
  const size = (): number => history.flatMap((each) => each.moves).reduce((sum, { cells }) => sum + cells.length, 0);
  while (history.length > 1 && size() > MOVES_KEPT) history.shift();
  pipelineState.history = history;
}

/**
 * Gives a test of whether a failed rollback has left a cell on a bad or unknown build. A restore that broke off may have
 * changed more than the cell shows, so only another rollout mends it.
 */
export function rollbackFailedIn({ history = [], cells, rolledBack }: PipelineState): (id: string) => boolean {
  const failed = new Set(history.filter(({ state }) => state === 'rollback-failed').map(({ rollout }) => rollout));
  return (id) => {
    const { artifact = null, rollout } = own(cells, id) ?? {};
    return failed.has(rollout ?? '') && (artifact === null || rolledBack.includes(artifact));
  };
}
