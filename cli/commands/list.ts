import type { ListOptions, RolloutSummary } from '../../client/index.js';
import { formatDuration } from '../../core/common/duration.js';
import { clip, plainLine, utc } from '../../core/common/text.js';
import { shortNames } from '../../views/names.js';
import { table } from '../../views/terminal/table.js';
import { afterwardsLine } from '../../views/words.js';
import { type ClientArgs, connected } from '../connected.js';
import { print, printJson } from '../output.js';

export async function run(args: ClientArgs & ListOptions): Promise<number> {
  const { pipeline, state, limit } = args;
  const rollouts = await connected(args, (bakewave) => bakewave.list({ pipeline, state, limit }));
  if (args.json) printJson(rollouts);
  else if (rollouts.length === 0) print(pipeline || state ? 'No rollout matches.' : 'No rollouts yet.');
  else print(table([['ID', 'PIPELINE', 'ARTIFACT', 'STATE', 'STARTED', 'TIME', 'REASON'], ...rowsOf(rollouts)]));
  return 0;
}

function rowsOf(rollouts: RolloutSummary[]): string[][] {
  const shortName = shortNames(
    rollouts.map(({ artifact }) => artifact),
    (text) => clip(text, 60),
  );
  return rollouts.map((rollout) => rowOf({ ...rollout, artifact: shortName(rollout.artifact) }));
}

function rowOf({
  id,
  kind,
  pipeline,
  artifact,
  state,
  reason,
  startedAt,
  endedAt,
  afterwards,
}: RolloutSummary): string[] {
  const elapsed = formatDuration((endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt));
  const what = kind === 'release' ? artifact : `${artifact} (${kind})`.trim();
  const told = afterwards && state === 'succeeded' ? afterwardsLine(afterwards) : reason;
  return [id, pipeline, what, state, utc(startedAt), elapsed, clip(told, 80)].map(plainLine);
}
