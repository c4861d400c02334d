import { deploy } from '../helm/deploy.js';
import { preflight } from '../helm/preflight.js';
import { Release } from '../helm/release.js';
import { installed } from '../helm/serving.js';
import { schema, type Settings } from '../helm/settings.js';
import { orProblem } from './findings.js';
import type { TargetDriver } from './target.js';

/**
 * Sets one value of a Helm release, with the worker's own `helm`: 3.14 or later, or 4.
 *
 * ```yaml
 * target: { type: helm, context: '${{ cell.id }}', release: catalog, chart: oci://charts.example.com/catalog, value: image.tag }
 * ```
 *
 * It runs `helm upgrade --reset-then-reuse-values`, so the release keeps its other values and its chart's version. A
 * folder that has changed under the same version is deployed as it is. The value must exist, and while it is empty the
 * build is the chart's `appVersion`. It then waits for the release's workloads [as the `kubernetes` target
 * does](kubernetes.md#deploying). Helm's output may hold secrets, so only errors are quoted.
 *
 * A rollback is `helm rollback` to the recorded revision. If someone has changed other values or the chart since, it is an
 * upgrade with the old value, which keeps their change. A release that this pipeline's killed Helm left pending is mended
 * by itself, and its pods may restart twice. Any other pending release is refused, with the command that clears it.
 *
 * For a private chart, run `helm registry login`, or `helm repo add` with `chart: name/chart`, as the worker's user.
 * With `repository`, Helm sends no stored login. A login in an address is refused, since it would show in the list of
 * processes. `HELM_NAMESPACE` and the like are ignored.
 *
 * ## Limits
 *
 * - It installs nothing, passes no other flags, and waits for no other kind, such as an Argo Rollout. For those, use a
 *   `command` target.
 * - A hook's Job outlives a cancel or a `timeout`, so give it an `activeDeadlineSeconds`.
 * - A path through a list sets the whole list, since Helm merges none.
 * - Helm reads a stored number back as a float, so a million that was given with `--set` may render as `1e+06`.
 *
 * ## Permissions
 *
 * Helm keeps a release in Secrets whose names cannot be known ahead, so the worker can read every Secret of the namespace.
 * It also needs `get` and `patch` on each kind in the chart:
 *
 * ```sh
 * kubectl -n shop create role bakewave-helm --verb=get,list,create,update,delete --resource=secrets
 * kubectl -n shop create role bakewave --verb=get,patch --resource=deployments.apps,services
 * kubectl -n shop create role bakewave-pods --verb=list --resource=pods,replicasets.apps
 * kubectl -n shop create rolebinding bakewave-helm --role=bakewave-helm --serviceaccount=bakewave:worker
 * kubectl -n shop create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker
 * kubectl -n shop create rolebinding bakewave-pods --role=bakewave-pods --serviceaccount=bakewave:worker
 * ```
 *
 * Hooks need `create`, `delete`, `get`, `list`, `watch` and `patch` on their kinds, a new chart version `create` and `delete`
 * on what it adds or drops, and a StatefulSet `delete` on its pods.
 *
 * Tested with the real Helm 3.19 and 4.2 on a real control plane, with these roles. The kubelet and the registries are stand-ins.
 */
export const helm: TargetDriver<Settings> = {
  schema,
  placedBy: ['context', 'kubeconfig', 'namespace', 'release', 'value'],
  current: async (settings, context) => installed(new Release(settings, context)),
  deploy: async (settings, change, context) => deploy(new Release(settings, context), change),
  preflight: (settings, plan, context) => orProblem(() => preflight(new Release(settings, context), plan)),

  starter: `# Upgrades a release that is installed already, with the worker's own helm. The artifact is the image's tag.
context: \${{ cell.id }} # in the worker's kubeconfig
namespace: shop
release: shop
chart: oci://charts.example.com/shop # or a folder such as ./chart, or a name with \`repository\`
value: image.tag # the release keeps its other values
# version: 1.4.0 # of the chart; without it, each release keeps the version that it has
timeout: 15m`,
};
