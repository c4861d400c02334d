import * as z from 'zod';
import { DriverError } from '../../../io/error.js';
import { excerpt } from '../../../io/text.js';
import { withoutObjects } from '../../common/quoted-objects.js';
import { duringStep, withoutNoise } from '../../common/share.js';
import type { Installed } from '../../common/target.js';
import { agree, buildOf, type Images, imagesIn } from '../images.js';
import { counter, list, type Pod, word } from '../objects.js';
import { PodTroubles, restartsIn } from '../pods.js';
import { emptiness, ENOUGH, isObserved } from '../progress.js';
import { buildWithDigest } from '../served.js';
import type { Seen, Workload } from '../workload.js';

/** Names the image of a step, which tells the step from an update that somebody else has started. */
export const STEP_NOTE = 'bakewave/step';
const HASH = 'rollouts-pod-template-hash';

const rolloutSchema = z.object({
  spec: z.object({
    strategy: z.object({
      canary: z
        .object({
          steps: list(
            z.object({
              setWeight: z.number().optional(),
              pause: z.object({ duration: z.unknown().optional() }).optional(),
            }),
          ),
          trafficRouting: z.object({ maxTrafficWeight: z.number().default(100) }).optional(),
        })
        .optional(),
    }),
  }),
  status: z
    .object({
      phase: word,
      message: word,
      abort: z.boolean().default(false),
      promoteFull: z.boolean().default(false),
      currentPodHash: word,
      stableRS: word,
      currentStepIndex: counter,
      pauseConditions: list(z.object({ reason: word })),
      canary: z.object({ weights: z.object({ canary: z.object({ weight: counter }) }).optional() }).prefault({}),
    })
    .prefault({}),
});

/** One ReplicaSet of a Rollout. */
interface Side {
  hash: string;
  images: Images;
  wanted: number;
  available: number;
}

export interface Rollout {
  seen: Seen;
  status: z.output<typeof rolloutSchema>['status'];
  /** The steps that pause for ever, each with its position and the share of the traffic in percent. */
  holds: { index: number; percent: number }[];
  /** The weight that stands for all of the traffic, if a router moves it. */
  fullWeight?: number;
  sides: Side[];
  stable?: Side;
  /** The ReplicaSet of the Rollout's template, once the controller has seen that template. */
  latest?: Side;
}

export async function readRollout(workload: Workload): Promise<Rollout> {
  const { subject } = workload;
  const seen = await workload.read();
  const { data } = rolloutSchema.safeParse(seen.json);
  if (!data) throw new DriverError(`the reply about ${subject} is not a Rollout`, { retry: true });
  const [{ canary }, { status }] = [data.spec.strategy, data];
  if (!canary) throw new DriverError(`${subject} lacks the canary strategy; give it one, or use a \`command\` target`);
  const sets = await workload.replicaSets(seen);
  if (!sets)
    throw new DriverError(
      `${subject} has ReplicaSets that this worker cannot see; grant \`list\` on pods and replicasets`,
    );

  const sides = sets.map(({ metadata, spec, status: { availableReplicas: available } }) => {
    const images = imagesIn(spec.template.spec, seen.images.keys());
    return { hash: metadata.labels[HASH] ?? '', images, wanted: spec.replicas, available };
  });
  const fullWeight = canary.trafficRouting?.maxTrafficWeight;
  const holds = canary.steps.flatMap(({ pause }, index) => {
    const weight = canary.steps.slice(0, index).findLast((step) => step.setWeight !== undefined)?.setWeight ?? 0;
    return pause && pause.duration === undefined
      ? { index, percent: withoutNoise((100 * weight) / (fullWeight ?? 100)) }
      : [];
  });
  const stable = sides.find(({ hash }) => hash === status.stableRS);
  const latest = sides.find(({ hash, images }) => hash === status.currentPodHash && agree(seen.images, images));
  return { seen, status, holds, fullWeight, sides, stable, latest: isObserved(seen) ? latest : undefined };
}

/** The stable side, if the Rollout is in an update that `shift` started. */
export function oldSideOf({ seen, stable }: Rollout): Side | undefined {
  const isOurs = seen.metadata.annotations[STEP_NOTE] === buildOf(seen.images).value;
  return isOurs && stable && !agree(seen.images, stable.images) ? stable : undefined;
}

/** The pause for ever at which the Rollout waits, if it does. */
export function holdOf({ status, holds, latest }: Rollout): Rollout['holds'][number] | undefined {
  const isPaused = latest && !status.abort && status.pauseConditions.some(({ reason }) => reason === 'CanaryPauseStep');
  return isPaused ? holds.find(({ index }) => index === status.currentStepIndex) : undefined;
}

/** Whether its template is the stable one, and no other takes traffic. Behind a router, old pods stay for a while. */
export function isPromoted(rollout: Rollout): boolean {
  const { status, fullWeight, sides, stable, latest } = rollout;
  if (!latest || latest !== stable || status.phase === 'Degraded') return false;
  if (fullWeight !== undefined) return !status.canary.weights?.canary.weight;
  return sides.every((side) => side === stable || side.available === 0);
}

/** The Rollout's state in the controller's own words. They follow the Rollout's name. */
export function wordsFor({ status: { phase, message }, latest }: Rollout): string {
  if (!latest && phase !== 'Degraded') return 'has a change that its controller has not seen yet';
  return `is ${excerpt(phase)}${message && `: ${excerpt(withoutObjects(message))}`}`;
}

export async function podsOf(workload: Workload, { seen, latest }: Rollout): Promise<Pod[]> {
  return (await workload.pods(seen))?.filter(({ metadata }) => metadata.labels[HASH] === latest?.hash) ?? [];
}

export async function installedOn(workload: Workload): Promise<Installed> {
  const rollout = await readRollout(workload);
  const { seen, stable, latest } = rollout;
  const old = oldSideOf(rollout);
  const doubt =
    emptiness(seen) ?? (await doubtOf(workload, rollout, old ? holdOf(rollout) !== undefined : isPromoted(rollout)));
  const state = { serving: doubt === undefined, ...(doubt && { detail: `${workload.subject} ${doubt}` }) };
  if (old) {
    const split = { value: buildOf(seen.images).value, id: latest?.hash, traffic: trafficOf(rollout), ...state };
    return duringStep({ ...(await buildWithDigest(workload, seen, old.images)), id: old.hash }, split);
  }
  const build = { ...(await buildWithDigest(workload, seen, seen.images)), id: latest?.hash, ...state };
  const isOther = stable && stable.available > 0 && !agree(seen.images, stable.images);
  return isOther ? { ...build, served: await buildWithDigest(workload, seen, stable.images) } : build;
}

/** Why the pods of the latest template do not serve. `isAtRest` says that the Rollout is where it is meant to be. */
async function doubtOf(workload: Workload, rollout: Rollout, isAtRest: boolean): Promise<string | undefined> {
  const { seen, latest } = rollout;
  const pods = await podsOf(workload, rollout);
  const trouble = new PodTroubles().in(pods, seen.images);
  if (!isAtRest || !latest || latest.available < Math.max(latest.wanted * ENOUGH, 1) || trouble?.failing) {
    return [wordsFor(rollout), trouble?.detail].filter(Boolean).join('; ');
  }
  const restarts = restartsIn(pods);
  return restarts && `keeps restarting: ${restarts}`;
}

function trafficOf({ status, fullWeight, sides, latest }: Rollout): number {
  if (fullWeight !== undefined) return (status.canary.weights?.canary.weight ?? 0) / fullWeight;
  return (latest?.available ?? 0) / (sides.reduce((sum, { available }) => sum + available, 0) || 1);
}
