import type { TargetDriver } from '../common/target.js';
import { deployRollout, shiftRollout } from './argo/change.js';
import { installedOn as installedOnRollout } from './argo/state.js';
import { deployWorkload, shiftDeployment } from './change.js';
import { installedOn } from './installed.js';
import { targetSchema, workloadAt, type WorkloadLocation } from './location.js';
import { preflight } from './preflight.js';
import { ONLY_DEPLOYMENTS } from './second-deployment.js';
import { Workload } from './workload.js';

/**
 * Sets a container's image in a Deployment, StatefulSet, DaemonSet or Argo Rollout, which must exist.
 *
 * ```yaml
 * target: { type: kubernetes, context: '${{ cell.id }}', namespace: shop, deployment: catalog, container: [app, migrate] }
 * ```
 *
 * ## Deploying
 *
 * The target patches the images of the named containers, and then waits as `kubectl rollout status` does. Unlike kubectl,
 * it fails if the workload is paused or has no replicas, or if someone else changes the image meanwhile. A patch that the
 * API server refuses has changed nothing, and does not count against the build.
 *
 * While no new pod is ready, these troubles fail the deploy early:
 *
 * | trouble | the deploy fails |
 * | --- | --- |
 * | an invalid image name, or a fourth crash | at once |
 * | a missing image | after 20 seconds |
 * | any other failure to pull or start | after a minute |
 *
 * Anything else waits for the progress deadline, or for `timeout` if the workload has no deadline. Keep `timeout` above
 * `progressDeadlineSeconds`.
 *
 * A workload serves once its rollout is complete. After that it may lack a quarter of its replicas, as it often does under
 * an autoscaler. It does not serve while a container has restarted twice or more, and the last restart was within five
 * minutes.
 *
 * The update strategy `OnDelete` and a `partition` are refused, since they leave pods on the old build. A DaemonSet waits for
 * every node that it fits, so a dead node holds up its deploy.
 *
 * ## Traffic steps with a Deployment
 *
 * For a wave's `steps`, the target runs the new build in a second Deployment, such as `catalog-bakewave` beside `catalog`. Its
 * pods have all the labels of the first's pods, and `bakewave/side: new`, so the same Services send them requests. No router
 * is needed, and the share is approximate. `side.id` is the label `pod-template-hash`.
 *
 * The first Deployment keeps all of its pods, so that it can take all of the traffic back at once. The second has at least
 * that share of the first's replicas, rounded up, and more if their share of all the pods stays within the step. Beside 10
 * replicas, `[5%, 25%, 50%]` adds 1, 3 and 10 pods. The last step updates the first Deployment, and then removes the second.
 * A rollback removes the second, whose pods stop as they do in a rolling update.
 *
 * - An autoscaler keeps scaling the first Deployment for the whole load. The second is sized when each step starts.
 * - A disruption budget counts the pods of both Deployments.
 * - Argo CD, Flux and Helm leave the second Deployment alone, since it has none of their labels or annotations. It is deleted
 *   with the first, which has the label `bakewave/split` during a step.
 *
 * The preflight refuses a step above 75%, a step below 50% beside a single replica, the strategy `Recreate`, and an unfinished
 * rollout. A StatefulSet or DaemonSet has no steps.
 *
 * ## Argo Rollouts
 *
 * With `rollout: catalog`, the target steers a Rollout that has the canary strategy and its own `template`. The Rollout owns the
 * percentages and the router. Each of the wave's `steps` must be a weight at which the Rollout pauses for ever, so this
 * strategy gives `steps: [5%, 25%]`:
 *
 * ```yaml
 * strategy:
 *   canary:
 *     steps: [{ setWeight: 5 }, { pause: {} }, { setWeight: 25 }, { pause: {} }]
 * ```
 *
 * The target ends each such pause when the wave goes on, and ends all of them in a wave without `steps`. The Rollout's own
 * analyses and timed pauses still run, within `timeout`. If the Rollout aborts, the deploy fails. `side.id` is the label
 * `rollouts-pod-template-hash`.
 *
 * A rollback during a step aborts the Rollout, and then restores its image. A later rollback restores the image and promotes it
 * fully, which skips every step.
 *
 * ## Rolling back
 *
 * A rollback gives each named container the image that it had. If the workload was stuck on an earlier change, the
 * rollback returns to the image of the old pods, which kept the traffic. If someone has given any of the named containers
 * another image since the deploy, the cell counts as changed by hand. Other containers are never changed.
 *
 * If the workload ran a movable tag such as `latest`, the rollback adds the digest that its pods had pulled. That needs
 * `list` on pods, and every ready pod on the same digest. Otherwise the rollout warns that the tag may have moved.
 *
 * A StatefulSet stays stuck on a bad pod even after its template is restored. The target therefore deletes a pod that is
 * not ready and belongs to another revision. It never deletes a ready pod or a volume.
 *
 * ## Workloads that another tool manages
 *
 * Helm, Argo CD, Flux and operators put their own image back, and the preflight warns of them. Use the [`helm`](helm.md)
 * or [`git`](git.md) target for such a workload, or tell the other tool to ignore the image. In Argo CD, that is
 * `ignoreDifferences` with `RespectIgnoreDifferences=true`. An admission webhook that rewrites the workload's image fails
 * the deploy.
 *
 * ## Permissions
 *
 * A Deployment needs this role:
 *
 * ```sh
 * kubectl -n shop create role bakewave --verb=get,patch --resource=deployments.apps --resource-name=catalog
 * kubectl -n shop create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker
 * ```
 *
 * Add this role too, so that the worker can see pods. Without it, a bad pod shows only when the progress deadline passes,
 * a crash loop in a bake can go unseen, and a Deployment is refused while someone else's rollout is unfinished:
 *
 * ```sh
 * kubectl -n shop create role bakewave-pods --verb=list --resource=pods,replicasets.apps
 * kubectl -n shop create rolebinding bakewave-pods --role=bakewave-pods --serviceaccount=bakewave:worker
 * ```
 *
 * A StatefulSet needs these roles. Without `delete`, a stuck rollback logs a command, and waits for you to run it:
 *
 * ```sh
 * kubectl -n shop create role bakewave --verb=get,patch --resource=statefulsets.apps --resource-name=db
 * kubectl -n shop create role bakewave-pods --verb=list,delete --resource=pods
 * kubectl -n shop create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker
 * kubectl -n shop create rolebinding bakewave-pods --role=bakewave-pods --serviceaccount=bakewave:worker
 * ```
 *
 * A DaemonSet needs these roles:
 *
 * ```sh
 * kubectl -n shop create role bakewave --verb=get,patch --resource=daemonsets.apps --resource-name=agent
 * kubectl -n shop create role bakewave-pods --verb=list --resource=pods
 * kubectl -n shop create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker
 * kubectl -n shop create rolebinding bakewave-pods --role=bakewave-pods --serviceaccount=bakewave:worker
 * ```
 *
 * For `steps`, a Deployment also needs this role. A name of more than 54 characters is shortened, and the preflight gives the
 * name to use:
 *
 * ```sh
 * kubectl -n shop create role bakewave-steps --verb=get,create,patch,delete --resource=deployments.apps --resource-name=catalog-bakewave
 * kubectl -n shop create rolebinding bakewave-steps --role=bakewave-steps --serviceaccount=bakewave:worker
 * ```
 *
 * An Argo Rollout needs these roles:
 *
 * ```sh
 * kubectl -n shop create role bakewave --verb=get,patch --resource=rollouts.argoproj.io,rollouts.argoproj.io/status --resource-name=catalog
 * kubectl -n shop create role bakewave-pods --verb=list --resource=pods,replicasets.apps
 * kubectl -n shop create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker
 * kubectl -n shop create rolebinding bakewave-pods --role=bakewave-pods --serviceaccount=bakewave:worker
 * ```
 *
 * ## Signing in
 *
 * The target reads a kubeconfig as kubectl does. It never writes the file, so a refreshed OIDC token lasts only until the
 * worker stops. The kubeconfig's `proxy-url` takes precedence over the worker's proxy variables. A plugin such as
 * `aws eks get-token` must be installed on the worker. It gets no terminal, and has a minute to answer. Credentials go to
 * an `http://` server only if the kubeconfig sets `insecure-skip-tls-verify`.
 *
 * The target is tested on a real API server, controller manager and etcd (Kubernetes 1.34) with these roles, beside the
 * real kubectl. The kubelet is a stand-in, so no container has run. Argo CD, Flux and the OIDC issuer are stand-ins too.
 * No autoscaler, disruption budget or Service has been part of a test of steps.
 *
 * An Argo Rollout is tested against a stand-in, with and without a router. Its steps and rollbacks were also run once against
 * the real controller of August 2026 on that control plane, with these roles and no router.
 */
export const kubernetes: TargetDriver<WorkloadLocation> = {
  schema: targetSchema,
  locatedInCellBy: ['deployment', 'statefulSet', 'daemonSet', 'rollout', 'namespace', 'context', 'kubeconfig'],
  takes: 'image',
  preflight,

  async current(settings, context) {
    const workload = new Workload(settings, context);
    return workload.kind === 'Rollout' ? installedOnRollout(workload) : installedOn(workload, context);
  },

  async deploy(settings, change, context) {
    const workload = new Workload(settings, context);
    await (workload.kind === 'Rollout' ? deployRollout : deployWorkload)(workload, change, context);
  },

  async shift(settings, shift, context) {
    const workload = new Workload(settings, context);
    await (workload.kind === 'Rollout' ? shiftRollout : shiftDeployment)(workload, shift, context);
  },

  shares(settings) {
    const { kind } = workloadAt(settings);
    if (kind === 'Deployment') return { are: 'approximate', why: 'a step gets that share of the pods, rounded up' };
    if (kind === 'Rollout')
      return { are: 'approximate', why: 'a Rollout without a router gives that share of the pods' };
    return { are: 'unsupported', why: ONLY_DEPLOYMENTS };
  },

  starter: `# Sets a container's image. If Helm, Argo CD or Flux owns the workload, use the helm or git target.
context: \${{ cell.id }} # in the worker's kubeconfig
namespace: shop
deployment: shop # or statefulSet, or daemonSet
container: app # needed when the pod has several
image: images.example.com/shop:\${{ artifact }} # so the artifact is a tag
timeout: 15m # longer than the Deployment's progress deadline`,
};
