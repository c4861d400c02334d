import { own } from '../common/objects.js';
import type { RolloutRef } from '../overlap/messages.js';
import type { PipelineState, QueueEntry } from '../queue/state.js';

/** Past this many later builds, a cell that still runs an older one has been left behind for good. */
const LATER_KEPT = 500;

/** The latest build that cannot be undone, and the builds accepted from it on, between which a cell may move. */
export interface OneWay extends RolloutRef {
  since: string[];
}

export function noteOneWay(state: PipelineState, { id, artifact, oneWay }: QueueEntry): void {
  const latest = oneWay ? { id, artifact, since: [] } : state.oneWay;
  if (!latest) return;
  const since = [...new Set([...latest.since, artifact])];
  state.oneWay = since.length > LATER_KEPT ? undefined : { ...latest, since };
}

export function goesBackPast(oneWay: OneWay | undefined, artifacts: (string | undefined)[]): oneWay is OneWay {
  return oneWay !== undefined && artifacts.some((artifact) => !oneWay.since.includes(artifact ?? ''));
}

/** Whether the last good release would take the cell back past the build that cannot be undone. */
export function isBeyondLastGood({ oneWay, good, cells }: PipelineState, id: string): boolean {
  return goesBackPast(oneWay, good.slice(-1)) && oneWay.since.includes(own(cells, id)?.artifact ?? '');
}

/** The artifacts that a rollback would put on the cells. */
export function destinationsOf({ undo }: PipelineState, { to }: QueueEntry): (string | undefined)[] {
  return to === undefined ? Object.values(undo?.cells ?? {}).map((build) => build?.artifact) : [to];
}
