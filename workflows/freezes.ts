import { upsertMemo, workflowInfo } from '@temporalio/workflow';
import { describeFreeze, describeStill, freezeName } from '../core/freezes/words.js';
import type { PipelineState } from '../core/pipeline/state.js';
import { ALL_PIPELINES, type Freeze } from '../core/protocol/freezes.js';
import type { PipelineMemo } from '../core/protocol/workflows.js';
import { tellNotifiers } from './announcement.js';
import { hasPatch } from './patches.js';

// What a pipeline's workflow tells the outside about its freezes and pins.

/** Each run has its own copy of this module. */
const notices = { sent: 0, handedOver: 0 };

/** Every worker reads this before it deploys, and Temporal gives it even while no worker runs this workflow. */
export function publishHeld({ name, freezes, pins }: PipelineState): void {
  if (name !== ALL_PIPELINES) return;
  const held: PipelineMemo['held'] = { run: workflowInfo().originalExecutionRunId, freezes, pins };
  // The copy keeps a later change to a freeze from also changing the memo that it is compared with.
  const json = JSON.stringify(held);
  if (JSON.stringify(workflowInfo().memo?.held) !== json) upsertMemo({ held: JSON.parse(json) as unknown });
}

/** Sends a notice for each freeze that has begun or ended since the pipeline had the freezes `before`. */
export function announceFreezes({ name: pipeline, freezes }: PipelineState, before: Freeze[], by: string | null): void {
  const [begun, ended] = [
    freezes.filter((each) => !before.includes(each)),
    before.filter((each) => !freezes.includes(each)),
  ];
  if (begun.length + ended.length === 0 || !hasPatch('freezes-stack')) return;
  const tell = (event: 'frozen' | 'unfrozen', { stages, regions, cells }: Freeze, reason: string): void => {
    const id = `${workflowInfo().originalExecutionRunId}-${notices.sent++}`;
    const scope = pipeline === ALL_PIPELINES ? { stages, regions, cells } : undefined;
    void tellNotifiers({ id, event, at: new Date().toISOString(), pipeline, reason, by: by ?? undefined, scope }).then(
      () => notices.handedOver++,
    );
  };
  for (const freeze of begun) tell('frozen', freeze, describeFreeze(pipeline, freeze));
  for (const freeze of ended)
    tell('unfrozen', freeze, [`${freezeName(freeze)} has ended`, ...describeStill(pipeline, freezes)].join('; '));
}

/** A child workflow that has not started yet would be lost when the run continues as new. */
export function hasNoticesLeft(): boolean {
  return notices.handedOver < notices.sent;
}
