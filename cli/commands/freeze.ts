import type { Bakewave, Receipt } from '../../client/index.js';
import { refuse } from '../../core/common/errors.js';
import { plainLine } from '../../core/common/text.js';
import { parseTime } from '../../core/common/time.js';
import { type ClientArgs, connected } from '../connected.js';
import { print, printJson } from '../output.js';

interface Args extends ClientArgs {
  pipeline?: string;
  all?: boolean;
  name?: string;
  stage?: string[];
  region?: string[];
  /** A list for `freeze`, and one cell for `pin` and `unpin`. */
  cell?: string[] | string;
  until?: string;
  reason: string;
}

/** `freeze`, `unfreeze`, `pin` and `unpin`. */
export async function run(args: Args, command: string): Promise<number> {
  const receipt = await connected(args, requestFor(args, command));
  if (args.json) printJson(receipt);
  else print(plainLine(receipt.message));
  return 0;
}

function requestFor(args: Args, command: string): (bakewave: Bakewave) => Promise<Receipt> {
  const { pipeline, all = false, name, stage: stages, region: regions, cell, reason } = args;
  const until = args.until === undefined ? undefined : new Date(parseTime(args.until, Date.now()));
  if (typeof cell === 'string') {
    return (bakewave) =>
      command === 'pin' ? bakewave.pin(cell, { pipeline, until, reason }) : bakewave.unpin(cell, { pipeline, reason });
  }
  if (all === (pipeline !== undefined))
    refuse(`${command} takes either a pipeline's name, or --all for every pipeline`);
  if (command === 'unfreeze') {
    return (bakewave) =>
      pipeline === undefined ? bakewave.unfreezeAll({ name, reason }) : bakewave.unfreeze(pipeline, { name, reason });
  }
  const options = { name, stages, regions, cells: cell, until, reason };
  return (bakewave) => (pipeline === undefined ? bakewave.freezeAll(options) : bakewave.freeze(pipeline, options));
}
