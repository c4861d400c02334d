import type { WatchedRef } from '../../protocol/afterwards.js';
import type { HistoryEntry, PipelineAuditEntry, PipelineHistory, UndoneBuild } from '../../protocol/pipeline.js';
import { historyOfCell, isChange } from './history.js';
import { canBeUndone } from './undone.js';
import { HISTORY_LIMIT, type RecordedEntry, type RecordedRollout, type RecordItem } from '../../protocol/record.js';

export interface HistoryOptions {
  /** Show only the changes to this cell. */
  cell?: string;
  /** The most rollouts and commands to return, counted together. The default is 200. */
  limit?: number;
}

/** Reads the record, latest first, as far as it needs to. `undoing` are the builds that open rollouts are undoing. */
export async function historyFrom(
  items: AsyncIterable<RecordItem> | Iterable<RecordItem>,
  undoing: UndoneBuild[],
  { cell, limit = HISTORY_LIMIT }: HistoryOptions,
  watched: WatchedRef[] = [],
): Promise<Pick<PipelineHistory, 'changes' | 'audit' | 'more'>> {
  const undoers = new Map(undoing.map(({ artifact, by }) => [artifact, by]));
  const results = new Map(watched.map(({ id, status }) => [id, status]));
  const changesIn = (item: RecordedRollout): HistoryEntry[] => {
    const undoneBy = item.undoneBy ?? (canBeUndone(item) ? undoers.get(item.artifact) : undefined);
    for (const artifact of item.undid ?? []) undoers.set(artifact, item.rollout);
    const entries = [{ ...historyEntryOf(item), undoneBy, afterwards: results.get(item.rollout) }].filter(isChange);
    results.delete(item.rollout);
    return cell === undefined ? entries : historyOfCell(entries, cell);
  };

  const changes: HistoryEntry[] = [];
  const audit: PipelineAuditEntry[] = [];
  let more = false;
  for await (const item of items) {
    if (item.is === 'entry' && item.afterwards && !results.has(item.entry.rollout ?? ''))
      results.set(item.entry.rollout ?? '', item.afterwards);
    const rollouts = item.is === 'rollout' ? changesIn(item) : [];
    const commands = item.is === 'entry' && isAboutPipeline(item.entry) ? [item.entry] : [];
    more = changes.length + audit.length + rollouts.length + commands.length > limit;
    if (more) break;
    changes.push(...rollouts);
    audit.push(...commands);
  }
  return { changes: changes.sort((a, b) => b.at.localeCompare(a.at)), audit, more };
}

function historyEntryOf(item: RecordedRollout): HistoryEntry {
  const { at, rollout, kind, artifact, commit, approvedBy, hotfix, oneWay, state, by, reason, cause, moves } = item;
  const release = { artifact, commit, parts: item.parts };
  return { at, rollout, kind, ...release, approvedBy, hotfix, oneWay, state, by, reason, cause, moves };
}

function isAboutPipeline(entry: RecordedEntry['entry']): entry is PipelineAuditEntry {
  return entry.rollout === undefined;
}
