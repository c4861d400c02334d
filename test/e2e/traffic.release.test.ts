import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { definitionOf } from '../drivers/aws/ecs/cell.js';
import { StrictEcs } from '../drivers/aws/strict/ecs.js';
import { StrictLambda } from '../drivers/aws/strict/lambda.js';
import { strictAws } from '../drivers/aws/strict/server.js';
import { machineOf, startMachinesApi, TOKEN } from '../drivers/fly/machines-api.js';
import { rolloutManifest, StrictRollout } from '../drivers/kubernetes/argo-rollouts.js';
import { withAccess } from '../support/access.js';
import { splitting } from '../support/split.js';
import { cellsOf, startWorld } from '../support/world.js';

// Whole rollouts with steps, through a real worker, against the stand-in of each platform that moves traffic itself.

const KEY = 'the-signing-key-'.padEnd(40, '0');
const [lambda, ecs] = [new StrictLambda(), new StrictEcs()];
strictAws({ ...lambda.operations, ...ecs.operations });
const servers = [];
let world;

beforeAll(async () => (world = await startWorld({ env: { FLY_API_TOKEN: TOKEN } })));
afterAll(() => Promise.all([world?.close(), ...servers.map((server) => server.close())]));

/** Each starts on app:1. `shareOf` gives the share of the requests that an image answers. */
const PLATFORMS = {
  Lambda() {
    lambda.reset('app:1');
    return {
      target: { type: 'lambda', function: 'checkout', alias: 'live' },
      shareOf(image) {
        const { FunctionVersion, RoutingConfig } = lambda.alias;
        const [[other, weight] = [FunctionVersion, 0]] = Object.entries(RoutingConfig?.AdditionalVersionWeights ?? {});
        const runs = (version) => Number(lambda.versions[version].code === image);
        return runs(other) * weight + runs(FunctionVersion) * (1 - weight);
      },
    };
  },

  ECS() {
    const service = ecs.create('checkout', definitionOf('app:1'));
    Object.assign(service.deploymentConfiguration, {
      strategy: 'LINEAR',
      linearConfiguration: { stepPercent: 25, stepBakeTimeInMinutes: 0 },
      lifecycleHooks: [{ targetType: 'PAUSE', lifecycleStages: ['PRE_PRODUCTION_TRAFFIC_SHIFT'] }],
    });
    return {
      target: { type: 'ecs', cluster: 'main', service: 'checkout', container: 'app' },
      shareOf(image) {
        const serving = new Set(service.traffic.map((arn) => ecs.imageOf(arn)));
        if (serving.size === 1 || !serving.has(image)) return Number(serving.has(image));
        const share = service.records[0].targetServiceRevision.requestedProductionTrafficWeight / 100;
        return ecs.imageOf(service.taskDefinition) === image ? share : 1 - share;
      },
    };
  },

  async Fly() {
    const api = await startMachinesApi(['m0', 'm1', 'm2', 'm3'].map((id) => machineOf(id, 'app:1')));
    servers.push(api);
    return {
      target: { type: 'fly', app: 'shop', apiUrl: api.url, smokeTime: '0s' },
      shareOf: (image) => api.machines.filter(({ config }) => config.image.split('@')[0] === image).length / 4,
    };
  },

  async 'Argo Rollouts'() {
    const argo = new StrictRollout(rolloutManifest());
    const server = await argo.serve();
    servers.push(server);
    const kubeconfig = join(world.root, randomUUID());
    const config = {
      clusters: [{ name: 'c', cluster: { server: server.url } }],
      contexts: [{ name: 'east', context: { cluster: 'c' } }],
      'current-context': 'east',
    };
    writeFileSync(kubeconfig, JSON.stringify(config));
    return {
      target: { type: 'kubernetes', rollout: 'catalog', namespace: 'shop', kubeconfig },
      shareOf: (image) => argo.shareOf(image),
    };
  },
};

test.concurrent.each(Object.keys(PLATFORMS))('%s: a bad, an aborted and a good release', async (name) => {
  const { target, shareOf } = await PLATFORMS[name]();
  const builds = ['app:1', 'app:2', 'app:3', 'app:4', 'app:5'];
  const shares = () => builds.map(shareOf);
  const service = await world.service({
    cells: [{ id: 'a' }],
    target,
    waves: [{ name: 'all', steps: ['25%', { traffic: '50%', bake: '1h' }] }],
  });
  // Every build that has a share answers in rotation.
  let replies = 0;
  service.serves = () => {
    const serving = builds.filter((build) => shareOf(build) > 0);
    return serving[(replies += 1) % serving.length];
  };
  async function holdAtHalf(artifact) {
    const id = await world.deploy(service, artifact);
    await world.until(id, (status) => status.waves[0]?.state === 'baking' && cellsOf(status).a.traffic === 0.5);
    expect(shareOf(artifact)).toBe(0.5);
    return id;
  }

  service.sickWhen(({ version }) => version === 'app:2');
  const bad = await world.until(await world.deploy(service, 'app:2'), 'rolled-back');
  expect([bad.failure.check, shares()]).toEqual(['health', [1, 0, 0, 0, 0]]);

  const aborted = await holdAtHalf('app:3');
  await world.bakewave.abort(aborted);
  await world.until(aborted, 'aborted');
  expect(shares()).toEqual([1, 0, 0, 0, 0]);

  const good = await holdAtHalf('app:4');
  await world.bakewave.skipBake(good);
  expect(cellsOf(await world.until(good, 'succeeded')).a).toMatchObject({ traffic: 1, previous: 'app:1' });
  expect(shares()).toEqual([0, 0, 0, 1, 0]);

  // A build that fails only once it has all of the traffic has no old side to return to.
  service.sickWhen(({ version }) => version === 'app:5' && shareOf(version) === 1);
  const late = await holdAtHalf('app:5');
  await world.bakewave.skipBake(late);
  await world.until(late, 'rolled-back');
  expect(shares()).toEqual([0, 0, 0, 1, 0]);
});

test.concurrent('a build whose second step the platform refuses can be deployed again', async () => {
  const service = await world.service((each) => ({
    cells: [{ id: 'a' }],
    target: splitting(each),
    waves: [{ name: 'all', steps: ['10%', '50%'] }],
  }));
  const allow = service.mark('refuse', 'shift-50', 'a');
  expect((await world.ship(service, 'v2')).state).toBe('aborted');
  expect(service.changes()).toEqual(['shift a v2 10%', 'shift a v2 50%', 'shift a v2 0%', 'rollback a v1']);

  allow();
  expect((await world.ship(service, 'v2')).state).toBe('succeeded');
});

test.concurrent("with --access, each step's approval needs its own approvers", async () => {
  const guarded = await startWorld({ workers: 0 });
  const access = await withAccess(guarded);
  try {
    await access.startWorker([KEY]);
    const steps = ['10%', { traffic: '50%', approval: { by: ['payments'] } }, { traffic: '100%', approval: true }];
    const service = await guarded.service((each) => ({
      cells: [{ id: 'a' }],
      target: splitting(each),
      waves: [{ name: 'all', steps }],
    }));
    const as = (account) => access.as(account, KEY);
    const waitsAt = (traffic) => (status) =>
      status.state === 'awaiting-approval' && cellsOf(status).a.traffic === traffic;
    const { id } = await as('deployer.operator.payments').deploy({ pipeline: service.name, artifact: 'v2' });

    await guarded.until(id, waitsAt(0.1));
    await expect(guarded.bakewave.approve(id)).rejects.toThrow('not signed');
    await expect(as('operator').approve(id)).rejects.toThrow('payments');
    await expect(as('deployer.operator.payments').approve(id)).rejects.toThrow('started');
    await as('operator.payments').approve(id);

    await guarded.until(id, waitsAt(0.5));
    expect(service.changes()).toEqual(['shift a v2 10%', 'shift a v2 50%']);
    await as('operator').approve(id);
    await guarded.until(id, 'succeeded');
  } finally {
    await access.close();
    await guarded.close();
  }
});
