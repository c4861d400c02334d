import type { VNode } from 'preact';
import type { HistoryEntry } from '../../core/protocol/pipeline.js';
import { Badge, Prose } from '../../views/html/parts.js';
import { linkTo } from './address.js';

/** How a past rollout ended, and what ended it. */
export function RolloutResult({ state, cause, undoneBy }: Pick<HistoryEntry, 'state' | 'cause' | 'undoneBy'>): VNode {
  if (undoneBy !== undefined) {
    return (
      <>
        <span class="badge waiting">undone</span> by <a href={linkTo('release', undoneBy)}>{undoneBy}</a>
      </>
    );
  }
  return (
    <>
      <Badge state={state} /> {cause && <Prose text={cause} />}
    </>
  );
}
