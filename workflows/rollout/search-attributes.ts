import { defineSearchAttributeKey } from '@temporalio/common';
import { proxyLocalActivities, upsertSearchAttributes } from '@temporalio/workflow';
import type { Activities } from '../../core/activity-types/index.js';
import { clip } from '../../core/common/text.js';
import { type RolloutMemo, SEARCH_ATTRIBUTES } from '../../core/protocol/rollout.js';
import type { Run } from './run.js';

// Temporal fails a workflow task that sets an attribute which has been removed, and the task's retry would do the same.
// The result of a local activity is thrown away with the task that failed, so the retry asks again and leaves it out.
const { isStillSearchable } = proxyLocalActivities<Activities>({
  startToCloseTimeout: '5s',
  retry: { maximumAttempts: 1 },
  summary: 'Check that the search attributes exist',
});

/** Lets the Temporal UI filter by the rollout's new state, where the namespace allows that. */
export function setSearchAttributes(run: Run, memo: RolloutMemo): void {
  const { searchable, rechecksSearchable } = run.state.tuning;
  if (!searchable) return;
  if (!rechecksSearchable) return upsert(memo);
  run.inBackground(async () => {
    // A later state may have been set meanwhile.
    if ((await isStillSearchable()) && run.shown.state === memo.state) upsert(memo);
  });
}

function upsert(memo: RolloutMemo): void {
  upsertSearchAttributes(
    (['pipeline', 'artifact', 'state'] as const).map((field) => ({
      key: defineSearchAttributeKey(SEARCH_ATTRIBUTES[field], 'KEYWORD'),
      value: clip(memo[field], 255),
    })),
  );
}
