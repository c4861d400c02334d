import { condition, workflowInfo } from '@temporalio/workflow';
import { describeFreeze, describeStill, freezeName } from '../../core/freezes/words.js';
import { expire, nextExpiryOf } from '../../core/pipeline/freezes.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import { ALL_PIPELINES, type Freeze } from '../../core/protocol/freezes.js';
import { tellNotifiers } from '../announcement.js';
import { hasPatch } from '../patches.js';
import { change } from './change.js';
import { type Run, shouldContinueAsNew } from './run.js';

// Announces freezes, and ends the freezes and pins whose time is up.

/** Each run has its own copy of this module. */
const notices = { sent: 0, handedOver: 0 };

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

export async function expireFreezes(run: Run): Promise<void> {
  const { state } = run;
  while (!shouldContinueAsNew(run)) {
    const { freezes, pins } = state;
    const isOver = (): boolean => shouldContinueAsNew(run) || state.freezes !== freezes || state.pins !== pins;
    const until = nextExpiryOf(state);
    if (until === undefined) await condition(isOver);
    else await condition(isOver, Math.max(1, Date.parse(until) - Date.now()), { summary: 'A freeze or a pin ends' });
    if (until === undefined || isOver()) continue;
    await change(state, () => {
      expire(state, until);
      announceFreezes(state, freezes, null);
    });
  }
}
