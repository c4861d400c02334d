import { afterAll, expect, test } from '@jest/globals';
import { kubernetes } from '../../../drivers/kubernetes/target.js';
import { eventually } from '../../support/wait.js';
import { finding, planWith, shiftContract, shiftTo } from '../common/shift-contract.js';
import { contextOf } from '../common/target-contract.js';
import { createApp, manifest, NEEDED, OPTIONAL, STEPS } from './app.js';
import { startControlPlane } from './control-plane.js';
import { crashing, waiting } from './kubelet.js';

const controllers = 'deployment,replicaset,garbagecollector';
const plane = await startControlPlane({ controllerFlags: { controllers } });
afterAll(() => plane.close());

async function openCell(more = {}) {
  const roles = [...NEEDED, ...OPTIONAL, ...STEPS];
  const app = await createApp(plane, { seesPods: true, roles, spec: { replicas: 3 }, ...more });
  const deployments = app.path.replace(/\/catalog$/, '');
  const all = async () => (await plane.api('GET', deployments)).items;
  if (!more.roles) await app.answers(404, `${app.path}-bakewave`);
  return {
    ...app,
    ...{ deployments, all, initial: 'app:1', steps: [0.05, 0.5], realSteps: [0.25, 0.5] },
    build: (kind) => ({ good: 'app:2', other: 'app:3', broken: 'app:crashing', stuck: 'app:stuck' })[kind],
    changes: async () => (await all()).reduce((sum, { metadata }) => sum + metadata.generation, 0),
    async shareOf(image) {
      const ready = (await app.pods()).filter(({ status }) => status.conditions?.[0].status === 'True');
      return ready.filter(({ spec }) => spec.containers[0].image === image).length / ready.length;
    },
    async leftovers() {
      const [first, ...others] = await all();
      return [...others, ...Object.keys(first.metadata.labels ?? {})];
    },
    shift: (image, traffic, keys) =>
      kubernetes.shift({ ...app.settings, ...keys }, shiftTo(image, traffic), contextOf()),
  };
}

shiftContract('a Deployment', kubernetes, openCell, { concurrent: true });

test.concurrent('the second Deployment is behind the same Service, and nothing else claims it', async () => {
  const labels = {
    team: 'shop',
    'app.kubernetes.io/instance': 'shop',
    'app.kubernetes.io/managed-by': 'Helm',
    'argocd.argoproj.io/instance': 'shop',
    'kustomize.toolkit.fluxcd.io/name': 'shop',
  };
  const annotations = { 'argocd.argoproj.io/tracking-id': 'shop:apps/Deployment', 'meta.helm.sh/release-name': 'shop' };
  const pod = { containers: [{ name: 'app', image: 'app:1', env: [{ name: 'GREETING', value: 'Grüße' }] }] };
  const cell = await openCell({ metadata: { labels, annotations }, pod });
  const before = await cell.read();
  await cell.shift('app:2', 0.25);

  const [first, second] = await cell.all();
  expect([first.spec, first.metadata.generation]).toEqual([before.spec, before.metadata.generation]);
  expect(second.metadata.labels).toEqual({ team: 'shop', 'bakewave/side': 'new' });
  expect(Object.keys(second.metadata.annotations)).toEqual(['deployment.kubernetes.io/revision']);
  expect(second.spec.template.spec).toEqual(
    JSON.parse(JSON.stringify(first.spec.template.spec).replace('app:1', 'app:2')),
  );
  const { id, split } = await cell.current();
  const hashes = (await cell.pods()).map(
    ({ metadata }) => `${metadata.labels.app} ${metadata.labels['pod-template-hash']}`,
  );
  expect(hashes.toSorted()).toEqual([id, id, id, split.id].map((hash) => `catalog ${hash}`).toSorted());

  await plane.api('DELETE', cell.path);
  await eventually(async () => (await cell.all()).length === 0);
});

test.concurrent("a crash loop of the new build is the second Deployment's, and not the first's", async () => {
  const cell = await openCell();
  await cell.shift('app:flaky', 0.25);
  plane.kubelet.troubles.set('app:flaky', crashing(3));
  const { split } = await eventually(async () => {
    const found = await cell.current();
    return found.split.detail?.includes('restart') && found;
  });
  expect(split).toMatchObject({ serving: false, detail: expect.stringContaining('catalog-bakewave') });
  await cell.deploy('app:1');
  expect([await cell.serving(), await cell.generation()]).toEqual(['app:1', 1]);
});

test.concurrent('the second Deployment stays until the first has taken over, or is rolled back', async () => {
  const cell = await openCell();
  await cell.shift('app:slow', 0.25);
  const stop = new AbortController();
  const log = (line) => line.startsWith('setting the image') || stop.abort();
  plane.kubelet.troubles.set('app:slow', waiting('ContainerCreating'));
  await expect(cell.deploy('app:slow', { context: { signal: stop.signal, log } })).rejects.toBeDefined();
  expect(await cell.all()).toHaveLength(2);
  expect(await cell.current()).toMatchObject({ value: 'app:slow', serving: false, served: { value: 'app:1' } });
  await cell.deploy('app:1', { action: 'rollback' });
  expect([await cell.serving(), await cell.leftovers()]).toEqual(['app:1', []]);
});

test.concurrent('a long name is shortened', async () => {
  const cell = await openCell();
  const name = 'catalog'.repeat(9);
  await plane.api('POST', cell.deployments, manifest({ metadata: { name } }));
  await cell.shift('app:2', 0.5, { deployment: name, kubeconfig: plane.admin });
  const second = (await cell.all()).find(({ metadata }) => metadata.ownerReferences);
  expect(second.metadata.name).toMatch(/^catalog\w{47}-bakewave$/);
});

test.concurrent('a Deployment that only has the same name is neither used nor removed', async () => {
  const cell = await openCell();
  await plane.api('POST', cell.deployments, manifest({ metadata: { name: 'catalog-bakewave' } }));
  expect(await cell.preflight(planWith(0.25))).toEqual([finding('problem', 'another Deployment has it')]);
  await expect(cell.shift('app:2', 0.25)).rejects.toMatchObject({ unchanged: true });
  await cell.shift('app:2', 0);
  expect((await cell.all()).map(({ spec }) => spec.replicas)).toEqual([3, 2]);
});

test.concurrent.each([
  [
    { roles: [...NEEDED, ...OPTIONAL] },
    0.25,
    finding('problem', '`create`, `patch`, `delete` on the Deployment catalog-bakewave'),
  ],
  [{ spec: { replicas: 1 } }, 0.05, finding('problem', 'too few replicas for a step of 5%')],
  [{ spec: { strategy: { type: 'Recreate' } } }, 0.5, finding('problem', 'strategy Recreate')],
  [{}, 0.9, finding('problem', 'keep each step at 75% or less')],
  [{}, 0.05, finding('warning', 'the step of 5% gets about 25%')],
])('the preflight of steps (%#)', async (app, share, found) => {
  expect(await (await openCell(app)).preflight(planWith(share))).toEqual([found]);
});
