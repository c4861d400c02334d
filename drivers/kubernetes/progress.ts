import { plural } from '../../core/common/text.js';
import { excerpt } from '../../io/text.js';
import { withoutObjects } from '../common/quoted-objects.js';
import { conditionOf, type WorkloadState } from './objects.js';

const STALLED = 'ProgressDeadlineExceeded';
/** The share of its replicas that a workload must have available while it scales or replaces a pod. */
export const ENOUGH = 0.75;

type Progress = { state: 'complete' } | { state: 'waiting' | 'failed'; detail: string };

/** The verdict of `kubectl rollout status`, in its order, except that a paused rollout fails where kubectl would hang. */
export function progressOf(workload: WorkloadState): Progress {
  if (!isObserved(workload)) return { state: 'waiting', detail: 'has a change that its controller has not seen yet' };
  const obstacle = conditionOf(workload, 'ReplicaFailure');
  const because = obstacle ? `: ${excerpt(withoutObjects(obstacle.message))}` : '';
  const lack = shortfall(workload);
  if (stallOf(workload) !== undefined) {
    return { state: 'failed', detail: `passed its progress deadline${lack ? ` with ${lack}` : ''}${because}` };
  }
  if (lack === undefined) return { state: 'complete' };
  if (workload.spec.paused) return { state: 'failed', detail: `is paused with ${lack}; run kubectl rollout resume` };
  const hold = holdOn(workload);
  return { state: 'waiting', detail: `has ${lack}${because}${hold ? `, and ${hold}` : ''}` };
}

/** Why the workload's controller would leave pods on their old template, and how to fix that. */
export function holdOn({ spec: { updateStrategy } }: WorkloadState): string | undefined {
  if (updateStrategy.type === 'OnDelete') {
    return 'has the update strategy OnDelete, so a pod gets a new image only when somebody deletes it; use RollingUpdate';
  }
  const { partition } = updateStrategy.rollingUpdate;
  if (partition === 0) return undefined;
  return `has a partition of ${partition}, so the pods below it keep their image; set updateStrategy.rollingUpdate.partition to 0`;
}

/** Why the workload wants no pods, if that is so. */
export function emptiness({ kind, spec }: WorkloadState): string | undefined {
  if (spec.replicas > 0) return undefined;
  return kind === 'DaemonSet' ? 'fits no node' : 'has 0 replicas';
}

/** `emptiness`, worded as the reason to refuse a deploy. */
export function nothingRuns(workload: WorkloadState): string | undefined {
  const empty = emptiness(workload);
  const fix = workload.kind === 'DaemonSet' ? 'check its node selector and tolerations' : 'scale it up';
  return empty && `${empty}, so nothing would run the build; ${fix}, or exclude the cell`;
}

/** Whether its rollout is over, and it only lacks a few pods. Under an autoscaler a large one nearly always does. */
export function isScaling(workload: WorkloadState): boolean {
  const { kind, spec, status } = workload;
  const isOver =
    kind === 'Deployment'
      ? conditionOf(workload, 'Progressing')?.reason === 'NewReplicaSetAvailable' &&
        conditionOf(workload, 'Available')?.status === 'True'
      : status.currentRevision === status.updateRevision;
  return (
    isObserved(workload) &&
    isOver &&
    status.replicas === status.updatedReplicas &&
    status.availableReplicas >= spec.replicas * ENOUGH
  );
}

/** Whether pods of an earlier template may be taking traffic. */
export function hasOldPods(workload: WorkloadState): boolean {
  const { replicas, updatedReplicas, availableReplicas } = workload.status;
  return availableReplicas > 0 && (replicas > updatedReplicas || !isObserved(workload));
}

export function isObserved({ metadata, status }: WorkloadState): boolean {
  return status.observedGeneration >= metadata.generation;
}

/** When its progress deadline passed, if that is on record. */
export function stallOf(workload: WorkloadState): string | undefined {
  const progressing = conditionOf(workload, 'Progressing');
  return progressing?.reason === STALLED ? (progressing.lastUpdateTime ?? '') : undefined;
}

/**
 * Hides an old stall. The controller keeps one on record until the next change progresses, but it is not that change's.
 */
export function withoutStall(workload: WorkloadState, old: string | undefined): WorkloadState {
  if (stallOf(workload) !== old) return workload;
  const conditions = workload.status.conditions.filter(({ reason }) => reason !== STALLED);
  return { ...workload, status: { ...workload.status, conditions } };
}

/** The least time that a rollout takes, since each batch of pods must stay ready for `minReadySeconds`. */
export function shortestRolloutMs({ kind, spec }: WorkloadState): number {
  const { replicas, minReadySeconds } = spec;
  const strategy = kind === 'Deployment' ? spec.strategy : spec.updateStrategy;
  const { maxSurge, maxUnavailable } = strategy.rollingUpdate;
  const unavailable = podsIn(maxUnavailable, replicas, kind === 'Deployment' ? Math.floor : Math.ceil);
  const batch = Math.max(1, podsIn(maxSurge, replicas, Math.ceil) + unavailable);
  return (strategy.type === 'Recreate' ? 1 : Math.ceil(replicas / batch)) * minReadySeconds * 1000;
}

/** Whether a Deployment's rolling update may take all of its pods down at once. */
export function mayHaveNoPodReady({ spec: { strategy, replicas } }: WorkloadState): boolean {
  const { maxSurge, maxUnavailable } = strategy.rollingUpdate;
  // Kubernetes lets one pod go when both numbers round to zero.
  const least = podsIn(maxSurge, replicas, Math.ceil) === 0 ? 1 : 0;
  return strategy.type !== 'Recreate' && Math.max(least, podsIn(maxUnavailable, replicas, Math.floor)) >= replicas;
}

/** A number of pods, or a percentage of the replicas, as a number. */
function podsIn(share: string | number, replicas: number, round: (exact: number) => number): number {
  return typeof share === 'number' ? share : round((parseFloat(share) * replicas) / 100);
}

function shortfall({ kind, spec: { replicas: wanted }, status }: WorkloadState): string | undefined {
  const { replicas, updatedReplicas: updated, availableReplicas: available } = status;
  const noun = kind === 'DaemonSet' ? 'pod' : 'replica';
  if (updated < wanted) return `${updated} of ${plural(wanted, noun)} updated`;
  if (replicas > updated) return `${plural(replicas - updated, `old ${noun}`)} still running`;
  if (available < updated) return `${available} of ${plural(updated, `updated ${noun}`)} available`;
  return undefined;
}
