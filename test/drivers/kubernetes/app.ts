import { randomUUID } from 'node:crypto';
import { kubernetes } from '../../../drivers/kubernetes/target.js';
import { eventually } from '../../support/wait.js';
import { changeTo, contextOf } from '../common/target-contract.js';
import { TOKEN } from './control-plane.js';
import { rolesIn } from './roles.js';

/** The role that is needed, the one that shows pods, and the one for traffic steps. */
export const [NEEDED, OPTIONAL, , , STEPS] = rolesIn('docs/reference/targets/kubernetes.md');

/** A settled Deployment on `app:1` in a namespace of its own, where the worker has the documented roles and no other. */
export async function createApp(plane, { seesPods = false, metadata, spec, pod, install, roles } = {}) {
  const namespace = `shop-${randomUUID().slice(0, 8)}`;
  const deployments = `/apis/apps/v1/namespaces/${namespace}/deployments`;
  const path = `${deployments}/catalog`;
  const pods = `/api/v1/namespaces/${namespace}/pods`;
  const settings = { deployment: 'catalog', namespace, kubeconfig: plane.kubeconfig() };
  const parse = (more) => kubernetes.schema.parse({ ...settings, ...more });

  const app = {
    namespace,
    settings,
    path,
    kubectl: (...args) => plane.kubectl('-n', namespace, ...args),
    read: () => plane.api('GET', path),
    patch: (patch) => plane.api('PATCH', path, patch),
    pods: async () => (await plane.api('GET', pods)).items,
    generation: async () => (await app.read()).metadata.generation,
    configured: async () => imagesOf((await app.read()).spec.template.spec),
    /** The images of the pods that are ready. */
    async serving() {
      const ready = (await app.pods()).filter(({ status }) => status.conditions?.[0].status === 'True');
      return [...new Set(ready.map(({ spec }) => imagesOf(spec)))].sort().join(' and ');
    },
    /** Waits until the controller has seen the last change, and the status passes this test. */
    until: (test) =>
      eventually(async () => {
        const { metadata, status } = await app.read();
        return status.observedGeneration === metadata.generation && Boolean(test(status));
      }),
    settled: () => app.until(({ conditions }) => conditions.some(({ reason }) => reason === 'NewReplicaSetAvailable')),
    stalled: () =>
      app.until(({ conditions }) => conditions.some(({ reason }) => reason === 'ProgressDeadlineExceeded')),
    /** Someone's `kubectl set image`, to an image that never starts. */
    async strand(image = 'app:no-such') {
      await app.kubectl('set', 'image', 'deployment/catalog', `app=${image}`);
      await app.until(({ replicas, updatedReplicas }) => replicas > updatedReplicas && updatedReplicas > 0);
      return image;
    },
    /** Waits until the API server answers the worker's read with this status. */
    answers: (status, at = path) =>
      eventually(async () => (await plane.send('GET', at, { token: TOKEN })).status === status),
    async revoke() {
      await app.kubectl('delete', 'rolebinding', 'bakewave');
      await app.answers(403);
    },
    grant: () => app.kubectl(...NEEDED[1]),
    /** Leaves the worker only these verbs on the Deployment. */
    async limitTo(verbs) {
      const role = `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace}/roles/bakewave`;
      await plane.api('PATCH', role, { rules: [{ apiGroups: ['apps'], resources: ['deployments'], verbs }] });
      const attempt = { token: TOKEN, body: '{}', type: 'application/merge-patch+json' };
      await eventually(async () => (await plane.send('PATCH', path, attempt)).status === 403);
    },

    current: (more) => kubernetes.current(parse(more), contextOf()),
    preflight: (plan, more) => kubernetes.preflight(parse(more), { timeoutMs: 600_000, ...plan }, contextOf()),
    deploy: (value, { action = 'deploy', exact, context, ...more } = {}) =>
      kubernetes.deploy(parse(more), changeTo(value, { action, exact }), contextOf(context)),
  };

  await plane.api('POST', '/api/v1/namespaces', { metadata: { name: namespace } });
  if (install) await install(namespace);
  else await plane.api('POST', deployments, manifest({ metadata, spec, pod }));
  await Promise.all((roles ?? [...NEEDED, ...(seesPods ? OPTIONAL : [])]).map((args) => app.kubectl(...args)));
  await Promise.all([app.settled(), app.answers(200), app.answers(seesPods ? 200 : 403, pods)]);
  return app;
}

export function manifest({ metadata, spec, pod } = {}) {
  const labels = { app: 'catalog' };
  const template = { metadata: { labels }, spec: { containers: [{ name: 'app', image: 'app:1' }], ...pod } };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name: 'catalog', ...metadata },
    spec: { replicas: 2, selector: { matchLabels: labels }, template, ...spec },
  };
}

function imagesOf({ initContainers = [], containers }) {
  return [...initContainers, ...containers].map(({ image }) => image).join();
}
