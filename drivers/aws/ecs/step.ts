import type { DeploymentConfiguration, DeploymentLifecycleHook, Service } from '@aws-sdk/client-ecs';
import { formatDuration } from '../../../core/common/duration.js';
import { DriverError } from '../../../io/error.js';
import { fingerprint } from '../../../io/fingerprint.js';
import { percentOf, unheldShares, withoutNoise } from '../../common/share.js';
import type { Plan, Split } from '../../common/target.js';
import { refusedWith } from '../errors.js';
import { ecsIn } from '../services.js';
import { imageOf, readDefinition, revisionWith, withImage } from './definition.js';
import { hasAllTasks, progressOf, servingInstead } from './deployment.js';
import { nameOf, othersOf, primaryOf, revisionOf, type ServiceRef, subject } from './service.js';
import { hasShifted, readTraffic, type Traffic } from './traffic.js';

const STAGE = 'PRE_PRODUCTION_TRAFFIC_SHIFT';
/**
 * The stages at which a deployment may be held. The SDK's list of stages lacks the hook's own stage, so the next stage
 * counts too. No other PAUSE hook can be at that next stage.
 */
const HELD_AT: string[] = [STAGE, 'PRODUCTION_TRAFFIC_SHIFT'];
/**
 * Distinguishes a step's task definition from one that somebody else deploys. The tag's value does not match a later
 * copy.
 */
const TAG = 'bakewave:step';
const HOOK_MINUTES = 1440;

/** The hook that holds a canary or linear deployment before each of its steps. */
export function stepHookOf({ deploymentConfiguration: config }: Service): DeploymentLifecycleHook | undefined {
  if (config?.strategy !== 'CANARY' && config?.strategy !== 'LINEAR') return undefined;
  return config.lifecycleHooks?.find((hook) => hook.targetType === 'PAUSE' && hook.lifecycleStages?.includes(STAGE));
}

/** Why the service cannot give these steps, worded to follow its name. */
export function whyNoSteps(service: Service, steps: NonNullable<Plan['steps']>): string | undefined {
  const hook = stepHookOf(service);
  if (!hook) {
    return `cannot hold a share of its traffic; give it the CANARY or LINEAR strategy, and a PAUSE hook at ${STAGE}`;
  }
  const { action = 'ROLLBACK', timeoutInMinutes = HOOK_MINUTES } = hook.timeoutConfiguration ?? {};
  if (action !== 'ROLLBACK') {
    return "would shift more traffic by itself when its PAUSE hook times out; set the hook's timeout action to ROLLBACK";
  }
  const [limitMs, bakeMs] = [timeoutInMinutes * 60_000, Math.max(...steps.map((step) => step.bakeMs))];
  if (bakeMs >= limitMs) {
    return `rolls back after ${formatDuration(limitMs)} at its PAUSE hook, and a step bakes for ${formatDuration(bakeMs)}; raise the hook's timeoutInMinutes`;
  }
  const shares = steps.map(({ traffic }) => traffic);
  return unheldShares(shares, heldPercents(service.deploymentConfiguration), 'its canaryPercent or stepPercent');
}

/** Why no step may begin now, worded to follow the service's name. A step needs one old build to return to. */
export async function whyUnsettled(ref: ServiceRef, service: Service): Promise<string | undefined> {
  if (!servingInstead(service) || (await stepOn(ref, service))) return undefined;
  const { state, detail } = await progressOf(ref, service);
  return state === 'serving' ? undefined : `has an unfinished deployment (${detail}); let it finish, or roll it back`;
}

/** Registers the task definition for a step of this image beside the revision that the service runs. */
export async function revisionForStep(ref: ServiceRef, service: Service, image: string): Promise<string> {
  const running = await readDefinition(ref, revisionOf(service));
  const content = withImage(running, ref.container, image);
  const others = content.tags?.filter(({ key }) => key !== TAG) ?? [];
  const tags = [...others, { key: TAG, value: fingerprint(running.arn, image) }];
  return revisionWith(ref, { ...content, tags }, running);
}

/** The step that the service is in, if any. `old` is the task definition that has the rest of the traffic. */
export async function stepOn(ref: ServiceRef, service: Service): Promise<{ old: string; split: Split } | undefined> {
  const primary = primaryOf(service);
  if (!stepHookOf(service) || primary?.rolloutState === 'COMPLETED' || othersOf(service).length === 0) return undefined;
  const { arn, content } = await readDefinition(ref, revisionOf(service));
  const [value, tag] = [await imageOf(ref, arn), content.tags?.find(({ key }) => key === TAG)?.value];
  const old = othersOf(service).find(({ taskDefinition = '' }) => fingerprint(taskDefinition, value) === tag);
  if (old?.taskDefinition === undefined) return undefined;
  const traffic = await readTraffic(ref, service);
  if (hasShifted(service, traffic)) return undefined;
  const percent = percentIn(traffic) ?? 0;
  const serving = percent > 0 && waitingHookIn(traffic) !== undefined && hasAllTasks(service);
  const detail = serving ? undefined : (await progressOf(ref, service)).detail;
  return { old: old.taskDefinition, split: { value, id: nameOf(primary), traffic: percent / 100, serving, detail } };
}

/**
 * Returns a function that takes each reading of a deployment, and continues the deployment until it has this share. The
 * function says whether ECS holds it there.
 */
export function steerTo(ref: ServiceRef, share: number): (service: Service, traffic: Traffic) => Promise<boolean> {
  const wanted = percentOf(share);
  let continuedAt = -1;
  return async (service, traffic) => {
    const [hookId, percent, { serviceDeploymentArn }] = [waitingHookIn(traffic), percentIn(traffic), traffic];
    if (percent !== undefined && percent > wanted) {
      throw new DriverError(`${subject(ref)} has gone on to ${percent}% of its traffic, past the step of ${wanted}%`);
    }
    if (hookId === undefined || !hasAllTasks(service)) return false;
    if (percent === wanted && share < 1) return true;
    // The weight can lag behind the hook, and continuing once too often would pass the step.
    if (share < 1 && (percent === undefined || percent <= continuedAt)) return false;
    try {
      await ecsIn(ref.location, ref).write('continueServiceDeployment', {
        serviceDeploymentArn,
        hookId,
        action: 'CONTINUE',
      });
      continuedAt = percent ?? continuedAt;
    } catch (error) {
      // A stale read can name a hook that has already been continued.
      if (!refusedWith(error, /InvalidParameterException|ClientException|ConflictException/)) throw error;
      throw new DriverError(error.message, { retry: true });
    }
    return false;
  };
}

function heldPercents({ strategy, canaryConfiguration, linearConfiguration }: DeploymentConfiguration = {}): number[] {
  if (strategy === 'CANARY') return [canaryConfiguration?.canaryPercent ?? 5];
  const size = linearConfiguration?.stepPercent ?? 10;
  return Array.from({ length: Math.ceil(100 / size) - 1 }, (_, index) => withoutNoise(size * (index + 1)));
}

function waitingHookIn({ status, lifecycleStage, lifecycleHookDetails = [] }: Traffic): string | undefined {
  if (status !== 'IN_PROGRESS' || !HELD_AT.includes(lifecycleStage ?? '')) return undefined;
  return lifecycleHookDetails.find((hook) => hook.targetType === 'PAUSE' && hook.status === 'AWAITING_ACTION')?.hookId;
}

/** The new revision's share of the production traffic, if ECS gives it. */
function percentIn({ targetServiceRevision, sourceServiceRevisions = [] }: Traffic): number | undefined {
  const isUntouched = sourceServiceRevisions.some((source) => source.requestedProductionTrafficWeight === 100);
  const weight = targetServiceRevision?.requestedProductionTrafficWeight ?? (isUntouched ? 0 : undefined);
  return weight && withoutNoise(weight);
}
