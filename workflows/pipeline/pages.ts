import { allHandlersFinished, condition } from '@temporalio/workflow';
import { nextPageOf, notePage } from '../../core/record/index.js';
import { activities, cancelWhen, QUICK } from '../support.js';
import { hasFormat } from './memo.js';
import { type Run, shouldContinueAsNew } from './run.js';

/** Moves older items out of the state. Nothing waits for this, and a new run writes a page again if it has to. */
export async function writePages(run: Run): Promise<void> {
  const { state } = run;
  // A run that an older bakewave began must replay as it was written. It is soon upgraded.
  if (!hasFormat()) return;
  const { writePage } = activities('Move older entries to a page of the record', {
    ...QUICK,
    cancellationType: 'TRY_CANCEL',
  });
  let measured: unknown;
  for (;;) {
    // A handler may still be looking up the sender of an entry.
    await condition(() => shouldContinueAsNew(run) || (state.record.latest !== measured && allHandlersFinished()));
    if (shouldContinueAsNew(run)) return;
    measured = state.record.latest;
    const items = nextPageOf(state.record);
    const page =
      items &&
      (await cancelWhen(
        () => shouldContinueAsNew(run),
        () => writePage(items),
      ));
    if (page) notePage(state.record, items, page);
  }
}
