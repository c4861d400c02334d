import { randomUUID } from 'node:crypto';
import { eventually } from '../../support/wait.js';
import { manifest } from './app.js';
import { TOKEN } from './control-plane.js';
import { rolesIn } from './roles.js';

const [, , STATEFUL, DAEMON] = rolesIn('docs/reference/targets/kubernetes.md');
const KINDS = {
  statefulSet: { kind: 'StatefulSet', name: 'db', roles: STATEFUL },
  daemonSet: { kind: 'DaemonSet', name: 'agent', roles: DAEMON },
};

/** A settled StatefulSet or DaemonSet with two pods on `app:1`, where the worker has the documented roles. The cluster needs two nodes. */
export async function createSet(plane, key, spec = {}) {
  const { kind, name, roles } = KINDS[key];
  const namespace = `shop-${randomUUID().slice(0, 8)}`;
  const all = `/apis/apps/v1/namespaces/${namespace}/${kind.toLowerCase()}s`;
  const [path, pods] = [`${all}/${name}`, `/api/v1/namespaces/${namespace}/pods`];
  const set = {
    path,
    namespace,
    settings: { [key]: name, namespace, kubeconfig: plane.kubeconfig() },
    read: () => plane.api('GET', path),
    patch: (changes) => plane.api('PATCH', path, { spec: changes }),
    setImage: (image) => set.patch({ template: { spec: { containers: [{ name: 'app', image }] } } }),
    pods: async () => (await plane.api('GET', pods)).items,
    /** The image of each pod, marked if it is not ready. */
    images: async () =>
      (await set.pods())
        .map(
          ({ spec, status }) =>
            `${spec.containers[0].image}${status.conditions?.[0].status === 'True' ? '' : ' (not ready)'}`,
        )
        .sort(),
    /** Waits until the API server answers the worker so. */
    answers: (status, method, at, more) =>
      eventually(async () => (await plane.send(method, at, { token: TOKEN, ...more })).status === status),
    limitRole: (role, rule) =>
      plane.api('PATCH', `/apis/rbac.authorization.k8s.io/v1/namespaces/${namespace}/roles/${role}`, { rules: [rule] }),
  };

  await plane.api('POST', '/api/v1/namespaces', { metadata: { name: namespace } });
  const pod = { containers: [{ name: 'app', image: 'app:1', env: [{ name: 'GREETING', value: 'Grüße' }] }] };
  const replicas = key === 'daemonSet' ? undefined : 2;
  await plane.api('POST', all, { ...manifest({ metadata: { name }, spec: { replicas, ...spec }, pod }), kind });
  await Promise.all(roles.map((args) => plane.kubectl('-n', namespace, ...args)));
  await Promise.all([set.answers(200, 'GET', path), set.answers(200, 'GET', pods)]);
  await eventually(async () => {
    const { status } = await set.read();
    return (status.availableReplicas ?? status.numberAvailable) === 2;
  });
  return set;
}
