import { own } from '../../common/objects.js';
import { clip } from '../../common/text.js';
import type { HistoryEntry, HistoryMove } from '../../protocol/pipeline.js';
import type { Outcome } from '../../protocol/queue.js';
import { isHotfix, isRollback, kindOf, type Requested } from '../rollouts.js';
import type { PipelineState } from '../state.js';
import { commitOf } from './commits.js';

const ENTRIES_KEPT = 100;
/** A pipeline's state has to fit in one payload. The latest entry is kept whatever its size. */
const CELL_MOVES_KEPT = 10_000;

/** Remembers a rollout that touched cells, or that was stopped before it could. */
export function noteHistory(state: PipelineState, rollout: Requested, outcome: Outcome, now: number): void {
  const entry = historyEntryFor(state, rollout, outcome, now);
  if (!isChange(entry)) return;
  const history = [...state.history, entry].sort((a, b) => Date.parse(a.at) - Date.parse(b.at)).slice(-ENTRIES_KEPT);
  const size = (): number => history.flatMap(({ moves }) => moves).reduce((sum, { cells }) => sum + cells.length, 0);
  while (history.length > 1 && size() > CELL_MOVES_KEPT) history.shift();
  state.history = history;
}

export function isChange({ moves, state }: HistoryEntry): boolean {
  return moves.length > 0 || (state !== 'succeeded' && state !== 'superseded');
}

export function historyEntryFor(state: PipelineState, rollout: Requested, outcome: Outcome, now: number): HistoryEntry {
  const { succeeded, ending, cells, changedAt = now, by = null, reason = null, cause, approvedBy } = outcome;
  return {
    at: new Date(cells.length > 0 ? changedAt : now).toISOString(),
    rollout: rollout.id,
    kind: kindOf(rollout),
    artifact: rollout.artifact,
    commit: rollout.commit ?? commitOf(state, rollout.artifact),
    parts: rollout.parts ?? own(state.releases, rollout.artifact),
    approvedBy,
    hotfix: isHotfix(rollout) || undefined,
    oneWay: (rollout.goal === 'release' && rollout.oneWay) || undefined,
    state: ending ?? (succeeded ? 'succeeded' : 'aborted'),
    by,
    reason: reason && clip(reason, 200),
    cause: succeeded || ending ? cause && clip(cause, 300) : 'its workflow was terminated',
    moves: movesOf(rollout, outcome, now),
  };
}

function movesOf(rollout: Requested, { cells }: Outcome, now: number): HistoryMove[] {
  const { artifact } = rollout;
  const moves = new Map<string, HistoryMove>();
  for (const cell of cells) {
    const {
      id,
      left,
      previous,
      from = previous?.artifact ?? null,
      runs = null,
      unchanged,
      touchedAt,
      changedAt = now,
    } = cell;
    const to = left === 'restored' ? (previous?.artifact ?? null) : left === 'updated' ? artifact : runs;
    const via = !isRollback(rollout) && left === 'restored' && from !== artifact && !unchanged ? artifact : undefined;
    const key = JSON.stringify([from, to, via]);
    const move = moves.get(key) ?? { from, to, via, cells: [], times: {} };
    move.cells.push(id);
    if (touchedAt !== undefined)
      move.times[id] = { startedAt: new Date(touchedAt).toISOString(), endedAt: new Date(changedAt).toISOString() };
    moves.set(key, move);
  }
  return [...moves.values()];
}

/** The entries that touched one cell, each with only that cell's move, and at that cell's own time. */
export function historyOfCell(history: HistoryEntry[], id: string): HistoryEntry[] {
  const entries = history.flatMap((entry) => {
    const move = entry.moves.find(({ cells }) => cells.includes(id));
    if (!move) return [];
    const times = own(move.times, id);
    return {
      ...entry,
      at: times?.endedAt ?? entry.at,
      moves: [{ ...move, cells: [id], times: times ? { [id]: times } : {} }],
    };
  });
  return entries.sort((a, b) => a.at.localeCompare(b.at));
}
