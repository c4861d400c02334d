import { movableTagOf } from '../../core/plan/build.js';
import { DriverError } from '../../io/error.js';
import { repositoryOf } from '../common/repository.js';
import type { Installed } from '../common/target.js';
import { agree, buildOf, type Images, imagesIn } from './images.js';
import { conditionOf } from './objects.js';
import { isReady, PodTroubles, restartsIn } from './pods.js';
import { emptiness, hasOldPods, isScaling, progressOf } from './progress.js';
import { type Seen, unseen, type Workload } from './workload.js';

/** Why the workload does not serve what it is set to run. */
export async function doubtOf(workload: Workload, seen: Seen): Promise<string | undefined> {
  const empty = emptiness(seen);
  if (empty) return empty;
  const progress = progressOf(seen);
  const isOver = progress.state === 'complete' || isScaling(seen);
  const pods = await workload.pods(seen).catch((error: unknown) => {
    // A list that fails for now must not vouch for the pods.
    if (!(error instanceof DriverError) || (isOver && error.retry)) throw error;
    return undefined;
  });
  // Once a rollout is over, every pod is of the build.
  const restarts = pods && restartsIn(pods);
  const restarting = restarts && `keeps restarting: ${restarts}`;
  if (progress.state === 'complete') return restarting;
  const trouble = pods && new PodTroubles().in(pods, seen.images);
  if (isOver && !trouble?.failing) return restarting;
  return `${progress.detail}${trouble ? `; ${trouble.detail}` : ''}`;
}

/** The images that take the traffic: those of its old pods while it has any, or else its own. */
export async function imagesInService(workload: Workload, seen: Seen): Promise<Images | undefined> {
  const old = await servedImages(workload, seen);
  return old === 'hidden' || seen.status.availableReplicas === 0 ? undefined : (old ?? seen.images);
}

/** The name that the pods of its current template have in common: their `pod-template-hash`, or their revision. */
export async function idOf(workload: Workload, seen: Seen, mayList = false): Promise<string | undefined> {
  if (seen.kind !== 'Deployment') return seen.status.updateRevision || undefined;
  // Only this message names the ReplicaSet without another call, and another permission.
  const named = /"[^"]+-(\w+)"/.exec(conditionOf(seen, 'Progressing')?.message ?? '')?.[1];
  if (named !== undefined || !mayList) return named;
  const pods = await workload.pods(seen).catch(unseen);
  const pod = pods?.find(({ spec }) => agree(seen.images, imagesIn(spec, seen.images.keys())));
  return pod?.metadata.labels['pod-template-hash'];
}

/** What the role has to list, for `servedImages` to see the old pods. */
export function listedFor({ kind }: Seen): string {
  return kind === 'Deployment' ? 'replicasets' : 'pods';
}

/** The other images that take the most traffic, if any do. `hidden` when the role does not show which they are. */
export async function servedImages(workload: Workload, seen: Seen): Promise<Images | 'hidden' | undefined> {
  if (!hasOldPods(seen)) return undefined;
  // ReplicaSets are asked first, since an admission webhook may have rewritten the images of pods.
  const groups =
    (await workload.replicaSets(seen))?.map(({ metadata, spec, status }) => ({
      metadata,
      spec: spec.template.spec,
      ready: Math.max(status.readyReplicas, status.availableReplicas),
    })) ?? (await workload.pods(seen))?.map((pod) => ({ ...pod, ready: Number(isReady(pod)) }));
  // The workload counts pods that are available, so a list without one is incomplete.
  if (!groups?.some(({ ready }) => ready > 0)) return 'hidden';

  const others = groups
    .map((group) => ({ ...group, images: imagesIn(group.spec, seen.images.keys()) }))
    .filter(({ ready, images }) => ready > 0 && !agree(images, seen.images))
    .toSorted((a, b) => (a.metadata.creationTimestamp ?? '').localeCompare(b.metadata.creationTimestamp ?? ''));
  const total = (images: Images): number =>
    others.reduce((sum, other) => sum + (agree(other.images, images) ? other.ready : 0), 0);
  return others.map(({ images }) => images).toSorted((a, b) => total(b) - total(a))[0];
}

/** The build that these images make. For a movable tag, it includes the digest if all the ready pods have the same one. */
export async function buildWithDigest(
  workload: Workload,
  seen: Seen,
  images: Images,
): Promise<Pick<Installed, 'value' | 'exact' | 'digest'>> {
  const build = buildOf(images);
  if (build.exact !== undefined || movableTagOf(build.value, true) === undefined) return build;
  const pods = (await workload.pods(seen).catch(unseen)) ?? [];
  const pulled = pods
    .filter((pod) => isReady(pod) && agree(images, imagesIn(pod.spec, images.keys())))
    .flatMap(({ status }) => [...status.containerStatuses, ...status.initContainerStatuses])
    .flatMap(({ name, imageID }) => (images.has(name) ? imageID.replace(/^docker-pullable:\/\//, '') : []));
  const [id = '', another] = new Set(pulled);
  // An image that was loaded onto the node, or pulled under another name, has an id that its registry may not know.
  const isPullable = id.includes('@') && repositoryOf(id) === repositoryOf(build.value);
  return isPullable && another === undefined ? { ...build, digest: id.split('@')[1] } : build;
}
