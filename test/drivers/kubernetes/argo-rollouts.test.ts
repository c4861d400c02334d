import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { kubernetes } from '../../../drivers/kubernetes/target.js';
import { finding, planWith, shiftContract, shiftTo } from '../common/shift-contract.js';
import { changeTo, contextOf, targetContract } from '../common/target-contract.js';
import { rolloutManifest, StrictRollout } from './argo-rollouts.js';

const dir = mkdtempSync(join(tmpdir(), 'bakewave-argo-'));
const servers = [];
afterAll(async () => {
  await Promise.all(servers.map((server) => server.close()));
  rmSync(dir, { recursive: true });
});

const ROUTER = { trafficRouting: { nginx: { stableIngress: 'catalog' } } };
const BUILDS = { good: 'app:2', other: 'app:3', broken: 'app:crashing', stuck: 'app:stuck' };

async function openCell(canary?, spec?) {
  const argo = new StrictRollout(rolloutManifest(canary, spec));
  const server = await argo.serve();
  servers.push(server);
  const kubeconfig = join(dir, randomUUID());
  const config = {
    clusters: [{ name: 'c', cluster: { server: server.url } }],
    contexts: [{ name: 'east', context: { cluster: 'c' } }],
    'current-context': 'east',
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  const settings = { rollout: 'catalog', namespace: 'shop', kubeconfig };
  const containers = () => argo.object.spec.template.spec.containers;
  return {
    ...{ argo, settings, containers, initial: 'app:1', steps: [0.25, 0.5] },
    build: (kind) => BUILDS[kind],
    serving: () => ['app:1', ...Object.values(BUILDS)].filter((image) => argo.shareOf(image) > 0).join(),
    changes: () => argo.object.metadata.generation,
    shareOf: (image) => argo.shareOf(image),
    leftovers: () => (
      argo.settle(),
      argo
        .replicaSets()
        .filter((set) => set.spec.replicas > 0)
        .slice(1)
    ),
    setByHand(image) {
      argo.patch('', { spec: { template: { spec: { containers: [{ ...containers()[0], image }] } } } });
      argo.settle();
      return image;
    },
    statusPatches: () =>
      server.requests.filter(({ path }) => path.endsWith('/status')).map(({ body }) => JSON.parse(body).status),
    current: () => kubernetes.current(settings, contextOf()),
    preflight: (...shares) => kubernetes.preflight(settings, planWith(...shares), contextOf()),
    shift: (image, traffic) => kubernetes.shift(settings, shiftTo(image, traffic), contextOf()),
    deploy: (image, action = 'deploy') => kubernetes.deploy(settings, changeTo(image, { action }), contextOf()),
  };
}

const ONE_STEP = { steps: [{ setWeight: 25 }, { pause: {} }] };
const cases = {
  strand: (cell) => cell.setByHand('app:stuck'),
  otherSettings: ({ argo, containers }) => [argo.object.spec.strategy, containers()[0].env],
  falter({ argo }) {
    const replies = [{ status: 503 }];
    argo.instead = ({ path }) => (path.endsWith('/status') ? replies.pop() : undefined);
    return () => replies.length === 0;
  },
  refuse({ argo }) {
    argo.instead = ({ method }) => (method === 'PATCH' ? { status: 422, json: { message: 'not signed' } } : undefined);
    return 'not signed';
  },
  answerInPart: ({ argo }) => (argo.instead = () => ({ json: { ...argo.object, status: {}, items: [] } })),
  lag({ argo }) {
    const stale = Array(3).fill({ json: structuredClone(argo.object) });
    argo.instead = ({ method, path }) =>
      method === 'GET' && path.endsWith('/catalog') && argo.object.metadata.generation > 1 ? stale.pop() : undefined;
  },
};

targetContract('an Argo Rollout', kubernetes, () => openCell(ONE_STEP), cases, { concurrent: true });
shiftContract('an Argo Rollout', kubernetes, openCell, { concurrent: true });
shiftContract('an Argo Rollout with a router', kubernetes, () => openCell(ROUTER), { concurrent: true });

test.concurrent('a rollback aborts during a step, and skips the steps after the last', async () => {
  const cell = await openCell(ONE_STEP);
  await cell.shift('app:2', 0.25);
  await cell.shift('app:2', 0);
  expect(cell.statusPatches()).toEqual([{ abort: true }]);
  await cell.deploy('app:2');
  const before = cell.statusPatches().length;
  await cell.deploy('app:1', 'rollback');
  expect(cell.statusPatches().slice(before)).toContainEqual({ promoteFull: true });
  expect(cell.statusPatches().slice(before)).not.toContainEqual({ pauseConditions: null });
});

test.concurrent('a step that the Rollout has aborted does not serve, and goes no further', async () => {
  const cell = await openCell();
  await cell.shift('app:2', 0.25);
  cell.argo.patch('/status', { status: { abort: true } });
  cell.argo.settle();
  const split = { serving: false, traffic: 0, detail: expect.stringContaining('RolloutAborted') };
  expect(await cell.current()).toMatchObject({ value: 'app:1', split });
  await expect(cell.shift('app:2', 0.5)).rejects.toThrow('RolloutAborted');
  await cell.shift('app:2', 0);
  expect(await cell.current()).toMatchObject({ value: 'app:1', serving: true });
});

test.concurrent('an update that somebody else has started is no step, and is left alone', async () => {
  const cell = await openCell();
  cell.setByHand('app:7');
  expect(await cell.current()).toEqual(expect.objectContaining({ value: 'app:7', served: { value: 'app:1' } }));
  expect(await cell.preflight(0.25)).toEqual([finding('problem', 'promote or undo that update')]);
  await expect(cell.shift('app:2', 0.25)).rejects.toMatchObject({ unchanged: true });
  await cell.shift('app:7', 0);
  expect(cell.shareOf('app:7')).toBe(0.25);
});

test.concurrent.each([
  [{}, {}, 0.05, 'holds only at 25%, 50%, so it cannot give a step of 5%'],
  [{ steps: [{ setWeight: 25 }, { pause: { duration: '1h' } }] }, {}, 0.25, 'followed by `pause: {}`'],
  [{ trafficRouting: { maxTrafficWeight: 1000 } }, {}, 0.25, 'holds only at 2.5%, 5%'],
  [{}, { replicas: 1 }, 0.25, 'too few replicas'],
  [{}, { strategy: { blueGreen: {} } }, 0.25, 'lacks the canary strategy'],
])('with %j and %j, a step of %d is refused', async (canary, spec, share, words) => {
  expect(await (await openCell(canary, spec)).preflight(share)).toEqual([finding('problem', words)]);
});

test.concurrent('the preflight finds a missing permission, and a template that lives elsewhere', async () => {
  const { argo, preflight } = await openCell();
  argo.denied.add('/status');
  expect(await preflight()).toEqual([finding('problem', 'rollouts/status')]);
  argo.patch('', { spec: { template: null, workloadRef: { name: 'catalog' } } });
  expect(await preflight()).toEqual([finding('problem', 'workloadRef')]);
});
