import type { Deployment, Service } from '@aws-sdk/client-ecs';
import { quote } from '../errors.js';
import { nameOf, othersOf, primaryOf, type ServiceRef } from './service.js';
import { bakesWithTraffic, hasShifted, readTraffic, shiftsTraffic, type Traffic } from './traffic.js';

/** A read that lacks a change for longer than this is not merely stale. */
export const STALE_AT_MOST_MS = 60_000;

interface Progress {
  state: 'serving' | 'waiting' | 'failed';
  detail: string;
  /** The deployment's tasks all run, but ECS does not say whether they have the traffic. */
  isBlind?: boolean;
  /** The service deployment, while the deployment is waiting. */
  traffic?: Traffic;
}

/**
 * How the deployment that was primary in `started` is doing now. It is followed by its id, because a service that ECS
 * has rolled back looks as stable as one that took the build.
 */
export async function progressOf(
  ref: ServiceRef,
  service: Service,
  started = service,
  elapsedMs = 0,
): Promise<Progress> {
  const own = service.deployments?.find(({ id }) => id === primaryOf(started)?.id);
  if (!own && elapsedMs < STALE_AT_MOST_MS && !isNewer(service, started)) {
    return { state: 'waiting', detail: 'ECS does not show the deployment yet' };
  }
  if (own?.rolloutState === 'FAILED') {
    return { state: 'failed', detail: `the deployment failed: ${quote(own.rolloutStateReason)}` };
  }
  if (own?.status !== 'PRIMARY') {
    const now = primaryOf(service);
    const reason = now?.rolloutStateReason ? `: ${quote(now.rolloutStateReason)}` : '';
    return { state: 'failed', detail: `the deployment was rolled back or replaced by ${nameOf(now)}${reason}` };
  }
  const settled = own.rolloutState === 'COMPLETED' && oldTasks(service) === 0;
  const traffic = shiftsTraffic(service) && !settled ? await readTraffic(ref, service) : {};
  const detail = factsOf(service, own, traffic);
  if (serves(service, own, traffic)) return { state: 'serving', detail };
  const isUp = own.rolloutState === 'IN_PROGRESS' && (own.runningCount ?? 0) >= wantedTasks(service, own);
  return {
    state: 'waiting',
    detail,
    traffic,
    isBlind: isUp && bakesWithTraffic(service) && traffic.status === undefined,
  };
}

/** Returns a message while ECS is baking a deployment that serves, since ECS's alarms may still roll it back. */
export function ownBakeOf(service: Service): string | undefined {
  const { enable, rollback } = service.deploymentConfiguration?.alarms ?? {};
  const isBaking = enable && rollback && primaryOf(service)?.rolloutState === 'IN_PROGRESS';
  return isBaking ? 'ECS is still baking the deployment, and its alarms may roll it back' : undefined;
}

/** The other deployment that has the traffic, while the primary one does not serve. */
export function servingInstead(service: Service): Deployment | undefined {
  const { rolloutState, runningCount = 0, taskDefinition } = primaryOf(service) ?? {};
  if (rolloutState === 'COMPLETED' && runningCount > 0) return undefined;
  const running = othersOf(service).filter((other) => other.runningCount && other.rolloutState !== 'FAILED');
  // While ECS rolls back, the deployment that it is leaving is unfinished too, and is nothing to return to.
  const unfinished = rolloutState === 'FAILED' || runningCount === 0 ? running[0] : undefined;
  const found = running.find(({ rolloutState = 'COMPLETED' }) => rolloutState === 'COMPLETED') ?? unfinished;
  return found?.taskDefinition === taskDefinition ? undefined : found;
}

/** Whether ECS completes a deployment before it has stopped the old tasks, which may then run for two weeks. */
export function defersCleanUp({ deploymentConfiguration }: Service): boolean {
  const early = deploymentConfiguration?.earlySuccessCriteria;
  return early?.enable === true && early.sourceServiceRevisionCleanup === 'DEFERRED';
}

export function hasAllTasks(service: Service): boolean {
  const own = primaryOf(service);
  return own !== undefined && (own.runningCount ?? 0) >= Math.max(wantedTasks(service, own), 1);
}

function serves(service: Service, own: Deployment, traffic: Traffic): boolean {
  const { runningCount = 0, rolloutState } = own;
  const early = service.deploymentConfiguration?.earlySuccessCriteria;
  const percent = early?.enable && rolloutState === 'COMPLETED' ? (early.healthyPercent ?? 100) : 100;
  if (runningCount < Math.max((wantedTasks(service, own) * percent) / 100, 1)) return false;
  if (hasShifted(service, traffic)) return true;
  // Behind a Classic Load Balancer there is no rollout state, and only the counts tell.
  if (rolloutState === undefined) return oldTasks(service) === 0;
  return rolloutState === 'COMPLETED' && (oldTasks(service) === 0 || defersCleanUp(service));
}

function factsOf(service: Service, own: Deployment, { lifecycleStage, statusReason, unseen }: Traffic): string {
  const { runningCount = 0, failedTasks = 0 } = own;
  const old = oldTasks(service);
  const event = service.events?.find(({ createdAt }) => time(createdAt) >= time(own.createdAt))?.message;
  const said = statusReason ?? event;
  const facts = [
    `${runningCount} of ${wantedTasks(service, own)} tasks run ${nameOf(own)}`,
    old > 0 && `${old} still run another revision`,
    failedTasks > 0 && `${failedTasks} failed to start`,
    lifecycleStage && `the deployment is at ${quote(lifecycleStage)}`,
    said && `ECS says: ${quote(said)}`,
    unseen && `cannot see whether traffic has shifted: ${unseen}`,
  ];
  return facts.filter(Boolean).join('; ');
}

function wantedTasks(service: Service, own: Deployment): number {
  return Math.max(service.desiredCount ?? 0, own.desiredCount ?? 0);
}

function oldTasks(service: Service): number {
  return othersOf(service).reduce((sum, { runningCount = 0 }) => sum + runningCount, 0);
}

/** Whether a read shows anything that happened after the deployment began. */
function isNewer({ deployments = [], events = [] }: Service, started: Service): boolean {
  const { id: own, createdAt } = primaryOf(started) ?? {};
  const known = new Set(started.deployments?.map(({ id }) => id));
  const begun = createdAt?.getTime() ?? Infinity;
  return (
    deployments.some(
      ({ id, status, updatedAt }) => time(updatedAt) > begun || (status === 'PRIMARY' && !known.has(id)),
    ) || events.some(({ message }) => own !== undefined && message?.includes(own))
  );
}

function time(date: Date | undefined): number {
  return date?.getTime() ?? 0;
}
