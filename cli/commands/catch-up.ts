import type { CatchUpOptions } from '../../client/index.js';
import { plainLine } from '../../core/common/text.js';
import { connected } from '../connected.js';
import { dryRun } from '../dry-run.js';
import { afterStart, type WaitArgs } from '../follow.js';
import { print, printJson } from '../output.js';

export function run(args: WaitArgs & CatchUpOptions & { pipeline: string; dryRun?: boolean }): Promise<number> {
  const { pipeline, id, ignoreEntry, reason } = args;
  if (args.dryRun) return dryRun(args, { pipeline, kind: 'catch-up', ignoreEntry });
  return connected(args, async (bakewave) => {
    const status = await bakewave.catchUp(pipeline, { id, ignoreEntry, reason });
    if (status) return afterStart(bakewave, status, args);
    const nothing = `No cell of ${pipeline} is behind.`;
    if (args.json) printJson({ id: null, pipeline, state: 'succeeded', reason: nothing });
    else print(plainLine(nothing));
    return 0;
  });
}
