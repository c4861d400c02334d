import { describe, expect, test } from '@jest/globals';
import { ecs } from '../../../../drivers/aws/ecs/target.js';
import { contextOf, targetContract } from '../../common/target-contract.js';
import { driving } from '../driving.js';
import { refuse } from '../strict/server.js';
import { definitionOf, ecsCell, settings } from './cell.js';

const { platform, aws, cell, service, serving, configure, deployByHand, lag, ...target } = ecsCell();
const { current, deploy, restore, waitsWith } = target;
const first = () => [...platform.definitions.values()][0];
const CONTENDED = 'Too many concurrent attempts to create a new revision of the specified family.';

const KEPT = {
  cpu: '256',
  taskRoleArn: 'role',
  enableFaultInjection: false,
  ephemeralStorage: { sizeInGiB: 30 },
  newerThanTheSdk: { mode: 'on' },
};

describe.each([
  ['rolling', {}],
  ['blue/green', { strategy: 'BLUE_GREEN', bakeTimeInMinutes: 5 }],
])('%s', (_, config) => {
  const open = () => {
    configure(config);
    Object.assign(first(), KEPT, { tags: [{ key: 'team', value: 'payments' }] });
    const context = { cell: { ...contextOf().cell, ...cell } };
    const changes = () => service().records.length;
    return { settings, context, initial: 'app:1', build: (kind) => `app:${kind}`, serving, changes };
  };

  targetContract('ecs', ecs, open, {
    strand: () => (deployByHand('app:broken', 1), 'app:broken'),
    otherSettings() {
      const { taskDefinitionArn, revision, ...definition } = platform.definition(service().taskDefinition);
      const { desiredCount, deploymentConfiguration } = service();
      return JSON.parse(JSON.stringify({ definition, desiredCount, deploymentConfiguration }).replace(/app:\w+/, ''));
    },
    falter() {
      aws.next('RegisterTaskDefinition', () => refuse('ClientException', CONTENDED), 2);
      return () => aws.inputsOf('RegisterTaskDefinition').length === 3;
    },
    refuse: () => (platform.denied.add('UpdateService'), 'not authorized to perform: ecs:UpdateService'),
    answerInPart() {
      aws.instead.DescribeServices = (input, usual) => ({
        services: usual(input).services.map(({ deployments, ...rest }) => rest),
      });
    },
    lag: () => lag(3),
  });
});

describe('what serves', () => {
  test('a FAILED primary is told from the revision that serves, and a rollback returns to that one', async () => {
    deployByHand('app:broken', 1);
    const found = await current();
    expect(found).toEqual({
      value: 'app:broken',
      exact: expect.stringMatching(/checkout:2$/),
      id: 'checkout:2',
      serving: false,
      detail: 'the deployment failed: ECS deployment circuit breaker: tasks failed to start.',
      served: { value: 'app:1', exact: first().taskDefinitionArn },
    });
    await deploy('app:3');
    await restore(found.served);
    expect(service().taskDefinition).toBe(first().taskDefinitionArn);
  });

  test('behind a deployment that never ends, the last one that completed serves', async () => {
    deployByHand('app:2', 1);
    deployByHand('app:stuck', 1);
    expect(await current()).toMatchObject({ value: 'app:stuck', serving: false, served: { value: 'app:1' } });
  });

  test('the build that ECS is rolling back from is nothing to return to', async () => {
    deployByHand('app:2', 1);
    service().rollBack('ECS deployment stopped');
    expect(await current()).toMatchObject({ value: 'app:1', serving: false, served: undefined });
  });

  test('a service that is short of tasks does not serve until it has them', async () => {
    service().desiredCount = 3;
    expect(await current()).toMatchObject({ serving: false, detail: '2 of 3 tasks run checkout:1', served: undefined });
    expect(await current()).toMatchObject({ serving: true });
  });

  test('old tasks keep a build from serving, whatever the rollout state says', async () => {
    platform.frozen = true;
    deployByHand('app:2', 1);
    service().complete();
    expect(await current()).toMatchObject({ value: 'app:2', serving: false });
    await waitsWith('app:2', '2 still run another revision');
  });

  test('behind a Classic Load Balancer, the counts alone decide', async () => {
    service().loadBalancers = [{ loadBalancerName: 'classic' }];
    await deploy('app:2');
    expect(serving()).toBe('app:2');
  });
});

describe('task definitions', () => {
  test('a new revision differs from the old in the one image alone, in fields that the SDK lacks too', async () => {
    const team = { key: 'team', value: 'payments' };
    Object.assign(first(), KEPT, { tags: [team, { key: 'aws:cloudformation:stack-name', value: 'a' }], pidMode: null });
    const [proxy, app] = first().containerDefinitions;
    app.newerThanTheSdk = [1];
    await deploy('app:2');
    expect(aws.inputsOf('RegisterTaskDefinition')).toEqual([
      { ...KEPT, family: 'checkout', tags: [team], containerDefinitions: [proxy, { ...app, image: 'app:2' }] },
    ]);
  });

  test('cells of one family register one at a time, and those that want the same content share a revision', async () => {
    const names = ['same-1', 'same-2', 'own-1', 'own-2'];
    const memoryOf = (name) => (name.startsWith('own') ? name.at(-1) : undefined);
    for (const name of names) platform.create(name, { ...definitionOf('app:1'), memory: memoryOf(name) });
    await Promise.all(names.map((name) => driving(ecs, { ...settings, service: name }, cell).deploy('app:2')));
    expect(aws.inputsOf('RegisterTaskDefinition')).toHaveLength(3);
    const running = platform.services.slice(1).map(({ traffic }) => platform.definition(traffic[0]));
    expect(running.map(({ memory }) => memory)).toEqual([undefined, undefined, '1', '2']);
    expect(running.map(({ containerDefinitions }) => containerDefinitions[1].image)).toEqual(Array(4).fill('app:2'));
  });

  test('a revision that was deregistered is not shared', async () => {
    const recorded = await current();
    await deploy('app:2');
    await restore(recorded);
    platform.definition('checkout:2').status = 'INACTIVE';
    await deploy('app:2');
    expect(service().taskDefinition).toMatch(/checkout:3$/);
  });

  test('a rollback returns to a copy of a revision that was deregistered', async () => {
    const recorded = await current();
    await deploy('app:2');
    first().status = 'INACTIVE';
    await restore(recorded);
    await restore(recorded);
    expect(platform.definition('checkout:3').containerDefinitions).toEqual(first().containerDefinitions);
    expect([serving(), platform.definitions.size]).toEqual(['app:1', 3]);
  });

  test.each([
    ['that has completed', 3, undefined, 'envoy:fixed'],
    ['that is under way', 0, undefined, 'envoy:fixed'],
    ['unless the recorded state is asked for', 3, true, 'envoy:1'],
  ])("a rollback keeps someone's change to a second container %s", async (_, steps, asRecorded, image) => {
    const { exact } = await current();
    await deploy('app:2');
    const changed = definitionOf('app:2');
    changed.containerDefinitions[0].image = 'envoy:fixed';
    service().start(platform.register(changed).taskDefinitionArn);
    for (let step = 0; step < steps; step += 1) service().step();
    await deploy('app:1', { change: { action: 'rollback', exact, asRecorded } });
    expect(platform.definition(service().taskDefinition).containerDefinitions).toMatchObject([
      { image },
      { image: 'app:1' },
    ]);
  });

  test('a rollback to a revision that was deleted puts its image back', async () => {
    await deploy('app:2');
    await restore({ value: 'app:1', exact: first().taskDefinitionArn.replace(/1$/, '99') });
    expect(serving()).toBe('app:1');
  });
});

describe('a deployment that goes wrong', () => {
  /** Something happens just after the next update. */
  const afterUpdate = (act) => aws.next('UpdateService', (input, usual) => [usual(input), act()][0]);

  test('a service that rolled itself back and looks stable is a failed deploy', async () => {
    configure({ deploymentCircuitBreaker: { enable: true, rollback: true } });
    afterUpdate(() => [1, 2, 3].forEach(() => service().step()));
    await expect(deploy('app:broken')).rejects.toThrow('rolled back or replaced by checkout:1');
    expect(await current()).toMatchObject({ value: 'app:1', serving: true });
  });

  test("somebody else's later deployment is not taken for ours", async () => {
    afterUpdate(() => deployByHand('app:hotfix', 3));
    await expect(deploy('app:2')).rejects.toThrow('replaced by checkout:3');
  });

  test('a failed deployment gives its reason, and a repeat starts it afresh', async () => {
    afterUpdate(() => Object.assign(service().primary, { rolloutState: 'FAILED', rolloutStateReason: 'no capacity' }));
    await expect(deploy('app:2')).rejects.toThrow('the deployment failed: no capacity');
    await deploy('app:2');
    expect([serving(), platform.definitions.size]).toEqual(['app:2', 2]);
  });

  test("without the circuit breaker, the wait gives ECS's own words", async () => {
    configure({ deploymentCircuitBreaker: undefined });
    await waitsWith('app:broken', 'failed to start; ECS says: (service checkout) failed container health checks.');
  });

  test('a rollback is not fooled by a read from before the deploy', async () => {
    const recorded = await current();
    const stale = platform.operations.DescribeServices({ cluster: 'main', services: ['checkout'] });
    await waitsWith('app:stuck', '0 of 2 tasks run checkout:2');
    lag(1, stale);
    await restore(recorded);
    expect(service().deployments.map(({ taskDefinition }) => taskDefinition)).toEqual([recorded.exact]);
  });

  test('a denied deploy is final, and the untouched cell still counts as rolled back', async () => {
    const recorded = await current();
    platform.denied.add('UpdateService');
    await expect(deploy('app:2')).rejects.toMatchObject({ retry: false, unchanged: true });
    await restore(recorded);
  });

  test('a throttled update is waited out without registering again', async () => {
    aws.next('UpdateService', () => refuse('ThrottlingException', 'Rate exceeded', 400, { 'retry-after': '0.05' }));
    await deploy('app:2');
    expect([serving(), platform.definitions.size]).toEqual(['app:2', 2]);
  });

  test('an update in flight is seen through before a cancelled deploy stops', async () => {
    const stop = new AbortController();
    aws.next('UpdateService', async (input, usual) => {
      stop.abort();
      await current();
      return usual(input);
    });
    await expect(deploy('app:2', { signal: stop.signal })).rejects.toBeDefined();
    expect(service().records).toHaveLength(2);
  });
});
