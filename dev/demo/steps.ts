import type { Ending, RolloutStatus } from '../../core/protocol/status.js';
import type { Answer } from './fleet.js';

export const PIPELINE = 'demo';
export const FIRST_BUILD = 'v1';
/** The build that `--keep` leaves waiting for the user's approval. */
export const READERS_BUILD = 'v5';
export const GOOD_BUILD = 'v2';
const CANARY = 'sydney';

/** One rollout of the demo. What is wrong with each build is in pipelines/demo/service.mjs. */
export interface DemoStep {
  artifact: string;
  /** A build that starts first, and that this one follows. */
  ahead?: string;
  title: string;
  intro: string;
  takeaway: string;
  finalState: Ending;
  /** Words that the rollout's reason must hold. */
  because?: string;
}

export const STEPS: DemoStep[] = [
  {
    artifact: GOOD_BUILD,
    ahead: 'v1.1',
    title: 'One good build follows another',
    intro:
      'A build goes out in four waves, each baked before the next. The canary starts with 10% of its traffic. v2 is merged while v1.1 is in production, and takes ' +
      'each wave as v1.1 leaves it. The demo approves one wave.',
    takeaway: 'v2 went to staging at once, and followed v1.1 to every cell.',
    finalState: 'succeeded',
  },
  {
    artifact: 'v3',
    title: 'A build that breaks only in production',
    intro: 'v3 passes staging. In production it runs out of connections after a second.',
    takeaway: "v3 got no further than 10% of the first production cell's traffic.",
    finalState: 'rolled-back',
  },
  {
    artifact: 'v4',
    title: 'A regression that no alarm would see',
    intro: 'v4 fails 3% of requests where v2 fails 1%. The fixed limit is 5%.',
    takeaway: '`compare` measured v4 against the untouched cells, and caught the regression.',
    finalState: 'rolled-back',
    because: 'control cells',
  },
];

/** The last step needs no new release, because v2 has been watched ever since it shipped. */
export const LATE_STEP = {
  cell: 'virginia',
  title: 'A leak that shows hours after the last wave',
  intro:
    'v2 has been under `watchAfter` since it succeeded. The demo skips ahead, and v2 runs out of memory in virginia.',
  takeaway: 'bakewave undid v2 by itself, long after its rollout had ended.',
};

export function lateSurpriseIn({ state, reason }: RolloutStatus, cells: Answer[]): string | undefined {
  if (state !== 'succeeded') return `the undo of ${GOOD_BUILD} should have succeeded, but is ${state}: ${reason}`;
  const stray = cells.find(({ artifact }) => artifact === GOOD_BUILD);
  return stray && `${stray.id} still runs ${GOOD_BUILD}`;
}

/** How the outcome differs from the script, if it does. */
export function surpriseIn(
  step: DemoStep,
  { state, reason, failure }: RolloutStatus,
  cells: Answer[],
): string | undefined {
  const { artifact, finalState, because = '' } = step;
  if (state !== finalState) return `${artifact} should have ended ${finalState}, but is ${state}: ${reason}`;
  if (failure && failure.cells.join() !== CANARY) return `${artifact} should have failed in ${CANARY} alone: ${reason}`;
  if (!reason.includes(because)) return `${artifact} was stopped by the wrong check: ${reason}`;
  const stray = cells.find((cell) => cell.artifact !== GOOD_BUILD);
  return stray && `${stray.id} should run ${GOOD_BUILD}, but runs ${stray.artifact ?? 'nothing'}`;
}
