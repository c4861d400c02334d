import { RolloutError } from '../../client/index.js';
import { plainLine } from '../../core/common/text.js';
import { type ClientArgs, connected } from '../connected.js';
import { draw } from '../follow.js';
import { print, printJson } from '../output.js';

export async function run(args: ClientArgs & { rollout: string }): Promise<number> {
  try {
    const status = await connected(args, (bakewave) => bakewave.status(args.rollout));
    if (args.json) printJson(status);
    else print(draw(status, process.stdout));
    return 0;
  } catch (error) {
    if (error instanceof RolloutError && !args.json) {
      const { id, pipeline, artifact, state, reason, url } = error.status;
      print(plainLine(`Rollout ${id} (${pipeline} ${artifact}) was last known to be ${state}. ${reason}`));
      if (url) print(plainLine(url));
    }
    throw error;
  }
}
