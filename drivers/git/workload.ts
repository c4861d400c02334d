import { pollUntil } from '../common/poll.js';
import type { CellContext } from '../driver.js';
import { excerpt } from '../http/request.js';
import { type Images, namesImage } from '../kubernetes/images.js';
import type { Place } from '../kubernetes/place.js';
import { followRollout } from '../kubernetes/rollout.js';
import { DOUBT_AFTER_CHANGE_MS, type Seen, Workload } from '../kubernetes/workload.js';
import type { Change } from '../targets/target.js';

/** A file is read again this seldom while its commit waits to be applied. */
const RECHECK_MS = 5000;

export function runs(images: Images, value: string): boolean {
  return images.size > 0 && [...images.values()].every((image) => namesImage(value, image));
}

/** What to say of a workload that has not been given the file's value. */
export function notApplied({ subject }: Workload, { images }: Seen, value: string): string {
  const has = excerpt([...new Set(images.values())].join(', '));
  return `${subject} has the image ${has}, so ${value} has not been applied to it from Git`;
}

/** Waits until whatever follows the branch has given the workload this build, and it serves. */
export async function awaitWorkload(
  place: Place,
  { value, action }: Change,
  context: CellContext,
  confirmFile: () => Promise<void>,
): Promise<void> {
  const workload = new Workload(place, context);
  workload.doubtMs = DOUBT_AFTER_CHANGE_MS;
  const before = await pollUntil(() => workload.read(), context);
  const start = { before, isSet: runs(before.images, value), forwards: action === 'deploy', log: context.log };
  const isComplete = followRollout(workload, start);
  let confirmedAt = Date.now();
  await pollUntil(async () => {
    const seen = await workload.read();
    if (runs(seen.images, value)) return isComplete(seen);
    context.log(notApplied(workload, seen, value));
    if (Date.now() - confirmedAt < RECHECK_MS) return false;
    confirmedAt = Date.now();
    await confirmFile();
    return false;
  }, context);
}
