import { CancellationScope, condition } from '@temporalio/workflow';

/** Holds data in its input or its memo. Temporal deletes only closed workflows, so this one never ends. */
export async function stayOpen(): Promise<void> {
  await CancellationScope.nonCancellable(() => condition(() => false));
}
