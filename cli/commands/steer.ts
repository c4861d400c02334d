import type { Bakewave, OverrideOptions, Receipt } from '../../client/index.js';
import { plainLine } from '../../core/common/text.js';
import type { Command } from '../../core/protocol/status.js';
import { type ClientArgs, connected } from '../connected.js';
import { print, printJson } from '../output.js';

/** The arguments of every operator command. The parser has checked that each command has the ones that it needs. */
interface Args extends ClientArgs, OverrideOptions {
  rollout: string;
  pipeline: string;
  cell: string;
  rollback?: boolean;
}

/** Sends an operator's command, and prints its answer. */
export async function run(args: Args, command: string): Promise<number> {
  const receipt = await connected(args, (bakewave) => send(bakewave, command as Command | 'reset-sequence', args));
  const { id, message } = receipt;
  if (args.json) printJson(receipt);
  else print(plainLine(message.startsWith(`${id} `) ? message : `${id}: ${message}`));
  return 0;
}

function send(bakewave: Bakewave, command: Command | 'reset-sequence', args: Args): Promise<Receipt> {
  const { rollout, pipeline, cell, wave, rollback, window, entry, reason } = args;
  return {
    approve: () => bakewave.approve(rollout, { wave, reason }),
    pause: () => bakewave.pause(rollout, { reason }),
    resume: () => bakewave.resume(rollout, { reason }),
    'skip-bake': () => bakewave.skipBake(rollout, { wave, reason }),
    abort: () => bakewave.abort(rollout, { rollback, reason }),
    'skip-cell': () => bakewave.skipCell(rollout, cell, { reason }),
    override: () => bakewave.override(rollout, { wave, window, entry, reason }),
    'reset-sequence': () => bakewave.resetSequence(pipeline, { reason }),
  }[command]();
}
