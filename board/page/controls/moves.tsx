import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../../core/common/errors.js';
import { listOf } from '../../../core/common/text.js';
import type { Preview } from '../../../core/protocol/lookups.js';
import type { RolloutRequest } from '../../../core/protocol/rollout.js';
import { Note } from '../../../views/html/parts.js';
import { call } from '../api.js';

/** What a rollback or a catch-up would do to each cell, by the worker's dry run. */
export function Moves({ request }: { request: RolloutRequest }): VNode {
  const [result, setResult] = useState<Preview | string>();
  useEffect(
    () =>
      void call<Preview>(['dryRun', { ...request, reason: 'a dry run' }])
        .catch(messageOf)
        .then(setResult),
    [request],
  );
  if (result === undefined) return <p class="moves quiet">Asking the cells what would change…</p>;
  if (typeof result === 'string') return <Note tone="waiting" label="The dry run failed:" text={result} />;

  const groups = new Map<string, string[]>();
  for (const { cell, from, to } of result.moves.filter((move) => move.from !== move.to)) {
    const move = `${from ?? 'not known'} → ${to ?? 'nothing'}`;
    groups.set(move, [...(groups.get(move) ?? []), cell]);
  }
  const { stops, waitsFor, approvals = [], gates, omitted = [] } = result;
  const others = { Stops: stops, 'Waits for': [...waitsFor, ...approvals], Bypasses: gates, Note: omitted };
  return (
    <ul class="moves">
      {groups.size === 0 && <li>No cell would change its build.</li>}
      {[...groups, ...Object.entries(others)].map(
        ([what, names]) =>
          names.length > 0 && (
            <li>
              <b>{what}:</b> {listOf(names, 8)}
            </li>
          ),
      )}
    </ul>
  );
}
