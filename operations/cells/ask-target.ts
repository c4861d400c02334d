import { formatDuration } from '../../core/common/duration.js';
import { messageOf } from '../../core/common/errors.js';
import { clip, plainLine } from '../../core/common/text.js';
import type { Build } from '../../core/plan/build.js';
import { formatTraffic } from '../../core/plan/steps.js';
import type { Cell } from '../../core/plan/types.js';
import type { Split } from '../../core/watch/state.js';
import type { Installed } from '../../drivers/common/target.js';
import { pollUntil } from '../../io/poll.js';
import { redact } from '../../io/redaction/secrets.js';
import { withTimeout } from '../../io/timers.js';
import { type CellTarget, cellTargets } from './cell-target.js';
import type { RolloutScope } from './check-reader.js';
import { nameFor, type Reply, runs } from './naming.js';

export const TARGETS_AT_ONCE = 50;
const LIMIT_MS = 30_000;
/** By what factor a share may differ from the confirmed one. A share of instances changes whenever the cell scales. */
const SHARE_SLACK = { exact: 1.001, approximate: 2 };

interface AskOptions {
  signal: AbortSignal;
  /** Try once, with this time limit. Without it, transient errors are retried for half a minute. */
  hurryMs?: number;
  /** The cell is expected to serve the build at this share, beside the old one. */
  split?: Split;
  /** What else the cell may run. Where releases share their values, these names are preferred. */
  likely?: string[];
}

/** What a target says of a build. A `detail` is worded to follow "its target". */
export type TargetAnswer =
  | { is: 'serving'; provisional?: string }
  | { is: 'cannot-tell' }
  | { is: 'other'; runs: string | null; detail: string; replies: Reply[] }
  /** Somebody has changed the share of a traffic step. */
  | { is: 'shifted'; detail: string }
  | { is: 'unsure'; detail: string; unasked?: true };

/** Asks a cell's targets whether they run this build, and whether that serves. It never rejects. */
export async function askTarget(
  scope: RolloutScope,
  cell: Cell,
  build: Build,
  asking: AskOptions,
): Promise<TargetAnswer> {
  try {
    const targets = cellTargets(scope, cell);
    const { split } = asking;
    // The other targets keep their builds until the last step, and are asked before each step.
    const replies = await askTargets(split ? targets.slice(0, 1) : targets, build.artifact, asking);
    const [first] = replies;
    if (!first) return { is: 'cannot-tell' };
    if (first.installed && split) return answerForSplit(first.target, first.installed, split);
    const wanted = replies.filter(({ target }) => target.buildFor(build));
    if (!wanted.every((reply) => runs(reply, build)))
      return otherThan(build.artifact, replies, [build.artifact, ...(asking.likely ?? [])]);
    const idle = wanted.find(({ installed }) => installed?.serving === false);
    if (idle) {
      const why = idle.installed?.detail === undefined ? '' : `: ${safeExcerpt(idle.installed.detail)}`;
      const which = idle.target.name === undefined ? '' : `"${idle.target.name}" `;
      return { is: 'unsure', detail: `${which}says ${build.artifact} is not serving on all of the cell${why}` };
    }
    if (!targets.every((target) => target.knowsCurrent && target.seesServing)) return { is: 'cannot-tell' };
    return { is: 'serving', provisional: replies.map(({ installed }) => installed?.provisional).find(Boolean) };
  } catch (error) {
    return { is: 'unsure', unasked: true, detail: `could not be asked: ${safeExcerpt(messageOf(error))}` };
  }
}

/** The replies of those targets that can say what they run. */
export function askTargets(targets: CellTarget[], artifact: string, asking: AskOptions): Promise<Reply[]> {
  const ask = async (target: CellTarget): Promise<Reply> => {
    try {
      return { target, installed: await askWithRetries(target, asking, (call) => target.current(artifact, call)) };
    } catch (error) {
      throw new Error(target.about(messageOf(error)), { cause: error });
    }
  };
  return Promise.all(targets.filter(({ knowsCurrent }) => knowsCurrent).map(ask));
}

function otherBuild(target: CellTarget, { value }: Pick<Installed, 'value'>, wanted: string): TargetAnswer {
  return otherThan(wanted, [{ target, installed: { value, serving: true } }], []);
}

function otherThan(wanted: string, replies: Reply[], likely: string[]): TargetAnswer {
  const name = nameFor(replies, likely);
  return { is: 'other', runs: name, detail: `says the cell runs ${name ?? 'nothing'}, not ${wanted}`, replies };
}

function answerForSplit(target: CellTarget, installed: Installed, expected: Split): TargetAnswer {
  const [{ artifact }, { artifact: old }, { split }] = [expected.new, expected.old, installed];
  const isNew = target.holds(installed, { artifact });
  const isOld =
    old === undefined || target.holds(installed, { artifact: old }) || target.buildOf(installed).artifact === old;
  if (!isNew && !isOld) return otherBuild(target, installed, `${old} or ${artifact}`);
  if (target.hasOwnCurrent) return { is: 'cannot-tell' };
  if (split && !target.holds(split, { artifact })) return otherBuild(target, split, artifact);

  const traffic = split?.traffic ?? Number(isNew);
  const slack = target.hasApproximateShares ? SHARE_SLACK.approximate : SHARE_SLACK.exact;
  if (split?.serving === false) {
    const why = split.detail === undefined ? '' : `: ${safeExcerpt(split.detail)}`;
    return { is: 'unsure', detail: `says ${artifact} is not serving all of its share${why}` };
  }
  if (split && traffic <= expected.traffic * slack && traffic >= expected.traffic / slack) return { is: 'serving' };
  const shares = `${formatTraffic(traffic)} of the traffic, not ${formatTraffic(expected.traffic)}`;
  return { is: 'shifted', detail: `says ${artifact} has ${shares}` };
}

/** Makes a read-only call to a target, with retries and a time limit. */
export async function askWithRetries<Answer>(
  target: CellTarget,
  { signal, hurryMs }: AskOptions,
  ask: (call: { signal: AbortSignal; log: (line: string) => void }) => Promise<Answer>,
): Promise<Answer> {
  let trouble = '';
  const log = (line: string): void => void (trouble = `: ${line}`);
  const limitMs = Math.min(hurryMs ?? LIMIT_MS, target.timeoutMs);
  const late = (): string => `no answer in ${formatDuration(limitMs)}${trouble}`;
  const { answer } = await withTimeout(limitMs, { signal, late }, (signal) => {
    const once = async (): Promise<{ answer: Answer }> => ({ answer: await ask({ signal, log }) });
    return hurryMs === undefined ? pollUntil(once, { signal, log, firstMs: 500 }) : once();
  });
  return answer;
}

export function safeExcerpt(text: string): string {
  return clip(plainLine(redact(text)), 400);
}
