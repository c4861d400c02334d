import { formatDuration } from '../core/common/duration.js';
import { shellWord } from '../core/common/text.js';
import { cellsOf, type CellStatus, type Command, hasEnded, type RolloutStatus } from '../core/protocol/status.js';
import * as words from './words.js';

const EFFECTS: Record<Command, string> = {
  approve: 'let the wave deploy',
  pause: 'hold it, still watching',
  resume: 'carry on',
  'skip-bake': 'end this bake early',
  abort: 'stop and roll back',
  'skip-cell': 'leave a cell out',
  override: 'let the blocked wave go',
};

export const CONFIRMING_ROLLBACK =
  "waiting to see each restored cell serve its old build, for up to the target's timeout";

/** A rollout in words, without markup. The terminal, the Temporal UI, the report and the board lay them out. */
export interface Description extends Title {
  reason: string;
  /** The failure that stopped the rollout, unless `reason` already mentions it. */
  failure?: string;
  isOver: boolean;
  /** `1 failed, 40 updated, 9 pending` */
  cells: string;
  elapsed: string;
  /** Absent if no bake is left. */
  bakeLeft?: string;
  /** The most urgent first. */
  failedCells: FailedCell[];
  steps: Step[];
  /** The rollout's page in the Temporal UI. */
  link?: string;
}

/** The part of a description that a notice has too. */
export interface Title {
  tone: words.Tone;
  /** `Rolled back` */
  headline: string;
  /** `checkout v42` */
  subject: string;
}

interface FailedCell {
  id: string;
  state: string;
  /** `ran v41 before`, or `still runs v41` after a deploy that changed nothing */
  previous?: string;
  cause?: string;
  /** The end of what its command printed. */
  output: string[];
}

interface Step {
  signal?: Command;
  command: string;
  effect: string;
}

export function describe(status: RolloutStatus): Description {
  const { state, reason, failure, waves, startedAt, endedAt, asOf } = status;
  // A status from 0.2.0 or earlier does not say. In these two states, the failure is always the reason.
  const { failureInReason = state === 'halted' || state === 'rolled-back' } = status;
  const cells = cellsOf(waves);
  const leftMs = hasEnded(state) || state === 'rolling-back' ? 0 : words.bakeLeftMs(waves);
  const failed = cells.filter((cell) => words.TONES[cell.state] === 'bad' || cell.error !== undefined);
  return {
    ...titleOf(status),
    reason: isConfirmingRollback(status) ? `${reason}; ${CONFIRMING_ROLLBACK}` : reason,
    failure: failureInReason ? undefined : failure?.reason,
    isOver: hasEnded(state),
    cells: words.cellCounts(cells),
    elapsed: formatDuration(Date.parse(endedAt ?? asOf) - Date.parse(startedAt)),
    bakeLeft: leftMs > 0 ? formatDuration(leftMs) : undefined,
    failedCells: words.byUrgency(failed, status).map((cell) => describeFailedCell(cell, status)),
    steps: nextSteps(status),
    link: words.linkTarget(status.url),
  };
}

export function titleOf(release: Pick<RolloutStatus, 'state' | 'kind' | 'pipeline' | 'artifact' | 'hotfix'>): Title {
  const { state } = release;
  return { tone: words.TONES[state], headline: words.headline(state), subject: words.subject(release) };
}

/** Every restore has finished, and the final check has not confirmed them yet. */
export function isConfirmingRollback({ state, waves }: RolloutStatus): boolean {
  const states = cellsOf(waves).flatMap((cell) => (cell.takenBy ? [] : cell.state));
  const settled = ['rolled-back', 'rollback-failed', 'pending', 'skipped'];
  return state === 'rolling-back' && states.includes('rolled-back') && states.every((each) => settled.includes(each));
}

/** The whole release in one line of a log. */
export function oneLine({ id, state, reason }: RolloutStatus): string {
  return `Rollout ${id}: ${state}. ${reason}`;
}

function describeFailedCell({ id, state, previous, leftOn, error }: CellStatus, { kind }: RolloutStatus): FailedCell {
  const [cause, ...output] = error?.trim().split(/\r?\n/) ?? [];
  const wayBack = previous && (kind === 'rollback' ? `should run ${previous}` : `ran ${previous} before`);
  const stillRuns = state === 'failed' && leftOn !== undefined ? `still runs ${leftOn ?? 'nothing'}` : undefined;
  return { id, state: words.stateName(state), previous: stillRuns ?? wayBack ?? undefined, cause, output };
}

/** What an operator can do now, the likeliest first. */
function nextSteps(status: RolloutStatus): Step[] {
  const id = shellWord(status.id);
  const steps = advisedActions(status).map((signal): Step => {
    const name = waveToName(signal, status);
    const wave = name === undefined ? '' : ` --wave ${shellWord(name)}`;
    return { signal, command: `bakewave ${signal} ${id}${wave}`, effect: effectOf(signal, status) };
  });
  if (status.state === 'rollback-failed' || status.state === 'aborted') {
    steps.push({ command: `bakewave cells ${shellWord(status.pipeline)}`, effect: 'see what each cell runs' });
  }
  const { afterwards } = status;
  if (words.isUnresolved(afterwards) && status.undoneBy === undefined) {
    const command = `bakewave rollback ${shellWord(status.pipeline)} --undo ${shellWord(status.artifact)}`;
    steps.push({ command, effect: 'take this release off the cells' });
    const again = `bakewave deploy ${shellWord(status.pipeline)} ${shellWord(status.artifact)}`;
    if (afterwards?.rollback === undefined)
      steps.push({ command: again, effect: 'after a false alarm, bake it again' });
  }
  if (status.undoneBy !== undefined)
    steps.push({ command: `bakewave status ${shellWord(status.undoneBy)}`, effect: 'see the rollback that undid it' });
  if (status.failure ?? afterwards?.failedAt)
    steps.push({ command: `bakewave report ${id}`, effect: 'see the evidence' });
  return steps;
}

function waveToName(signal: Command, { wave, waves }: RolloutStatus): string | undefined {
  if (signal === 'skip-bake') return waves.find(({ active, state }) => active && state === 'baking')?.name;
  const { entry, step } = waves.find(({ name }) => name === wave) ?? {};
  return signal === 'approve' ? ((step ? undefined : entry) ?? wave) : undefined;
}

/**
 * Leaves out commands that are allowed but unwise: skipping a failed bake, and approving a release that is yielding.
 */
export function advisedActions({ actions, failure, state }: RolloutStatus): Command[] {
  return actions.filter(
    (signal) => !(signal === 'skip-bake' && failure) && !(signal === 'approve' && state === 'queued'),
  );
}

function effectOf(signal: Command, { state, failure, waves }: RolloutStatus): string {
  if (signal === 'resume' && failure) {
    return failure.accepted ? 'accept the failure, and carry on' : 'try again what failed';
  }
  const isUntouched = waves.every(({ startedAt }) => startedAt === undefined);
  return signal === 'abort' && state === 'queued' && isUntouched ? 'withdraw it' : EFFECTS[signal];
}
