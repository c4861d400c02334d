import type { Bakewave, OverrideOptions, Receipt } from '../../client/index.js';
import { plainLine } from '../../core/common/text.js';
import type { Command } from '../../core/protocol/status.js';
import { type ClientArgs, connected } from '../connected.js';
import { print, printJson } from '../output.js';

type PipelineCommand = 'freeze' | 'unfreeze' | 'reset-sequence';

/** The arguments of every operator command. The parser has checked that each command has the ones that it needs. */
interface Args extends ClientArgs, OverrideOptions {
  rollout: string;
  pipeline: string;
  cell: string;
  rollback?: boolean;
  until?: string;
}

/** Sends an operator's command, and prints its answer. */
export async function run(args: Args, command: string): Promise<number> {
  const until = args.until === undefined ? undefined : await timeOf(args.until);
  const receipt = await connected(args, (bakewave) =>
    send(bakewave, command as Command | PipelineCommand, args, until),
  );
  const { id, message } = receipt;
  if (args.json) printJson(receipt);
  else print(plainLine(message.startsWith(`${id} `) ? message : `${id}: ${message}`));
  return 0;
}

function send(bakewave: Bakewave, command: Command | PipelineCommand, args: Args, until?: Date): Promise<Receipt> {
  const { rollout, pipeline, cell, wave, rollback, window, entry, reason } = args;
  return {
    approve: () => bakewave.approve(rollout, { wave, reason }),
    pause: () => bakewave.pause(rollout, { reason }),
    resume: () => bakewave.resume(rollout, { reason }),
    'skip-bake': () => bakewave.skipBake(rollout, { wave, reason }),
    abort: () => bakewave.abort(rollout, { rollback, reason }),
    'skip-cell': () => bakewave.skipCell(rollout, cell, { reason }),
    override: () => bakewave.override(rollout, { wave, window, entry, reason }),
    freeze: () => bakewave.freeze(pipeline, { until, reason }),
    unfreeze: () => bakewave.unfreeze(pipeline, { reason }),
    'reset-sequence': () => bakewave.resetSequence(pipeline, { reason }),
  }[command]();
}

/** The time zone library is loaded only for this, so that an abort does not wait for it. */
async function timeOf(text: string): Promise<Date> {
  const { parseTime } = await import('../../core/common/time.js');
  return new Date(parseTime(text, Date.now()));
}
