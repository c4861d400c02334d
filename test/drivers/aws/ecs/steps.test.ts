import { beforeEach, expect, test } from '@jest/globals';
import { ecs } from '../../../../drivers/aws/ecs/target.js';
import { finding, planWith, shiftContract } from '../../common/shift-contract.js';
import { contextOf } from '../../common/target-contract.js';
import { ecsCell, settings } from './cell.js';

const { platform, aws, cell, service, serving, configure, deployByHand, ...target } = ecsCell();
const { current, deploy, shift, preflight, waitsWith } = target;
const HOOK = { targetType: 'PAUSE', lifecycleStages: ['PRE_PRODUCTION_TRAFFIC_SHIFT'] };
const CANARY = { strategy: 'CANARY', canaryConfiguration: { canaryPercent: 5, canaryBakeTimeInMinutes: 0 } };
const LINEAR = { strategy: 'LINEAR', linearConfiguration: { stepPercent: 25, stepBakeTimeInMinutes: 0 } };
const hookThat = (timeoutConfiguration) => ({ lifecycleHooks: [{ ...HOOK, timeoutConfiguration }] });
const percent = () => service().records[0].targetServiceRevision.requestedProductionTrafficWeight;

beforeEach(() => void configure({ ...CANARY, lifecycleHooks: [HOOK] }));

shiftContract('ecs', ecs, () => {
  configure(LINEAR);
  const settle = () => Array.from({ length: 5 }, () => service().step());
  return {
    settings,
    context: { cell: { ...contextOf().cell, ...cell }, usesSteps: true },
    initial: 'app:1',
    steps: [0.25, 0.5],
    build: (kind) => `app:${kind}`,
    serving,
    changes: () => service().records.length,
    shareOf: (value) => (settle(), platform.imageOf(service().taskDefinition) === value ? percent() / 100 : 0),
    leftovers: () => (settle(), service().deployments.slice(1)),
  };
});

test("a canary is held at its share, and each side is named by its task definition's revision", async () => {
  expect(await preflight(planWith(0.05))).toEqual([]);
  await shift('app:2', 0.05);
  expect(await current()).toMatchObject({ id: 'checkout:1', split: { id: 'checkout:2', traffic: 0.05 } });
  await deploy('app:2');
  expect([serving(), service().records.length]).toEqual(['app:2', 2]);
});

test('a weight that lags behind the next pause does not make it pass the step', async () => {
  let stale = 3;
  aws.instead.DescribeServiceDeployments = (input, usual) => {
    const reply = structuredClone(usual(input));
    const [{ targetServiceRevision, lifecycleHookDetails }] = reply.serviceDeployments;
    const isNextPause = percent() === 5 && lifecycleHookDetails?.length > 0;
    if (isNextPause && stale-- > 0) targetServiceRevision.requestedProductionTrafficWeight = 0;
    return reply;
  };
  await shift('app:2', 0.05);
  expect([percent(), stale < 0]).toEqual([5, true]);
});

test('when the hook times out, the cell is reported as back on the old build', async () => {
  await shift('app:2', 0.05);
  service().pass(1440);
  service().step();
  await shift('app:2', 0);
  expect(await current()).toEqual({ value: 'app:1', exact: expect.anything(), id: 'checkout:1', serving: true });
});

test('only a pipeline with steps continues the hook in a plain deploy', async () => {
  await waitsWith('app:2', 'at PRE_PRODUCTION_TRAFFIC_SHIFT');
  expect(aws.inputsOf('ContinueServiceDeployment')).toEqual([]);
  await deploy('app:2', { usesSteps: true });
  expect(serving()).toBe('app:2');
});

test('a deployment that somebody else has started is no step, and is left alone', async () => {
  deployByHand('app:7', 4);
  expect(await current()).toEqual(expect.objectContaining({ value: 'app:7', served: expect.anything() }));
  expect(await preflight(planWith(0.05))).toEqual([finding('problem', 'has an unfinished deployment')]);
  await expect(shift('app:2', 0.05)).rejects.toMatchObject({ unchanged: true });
  await shift('app:2', 0);
  expect(service().records[0].status).toBe('IN_PROGRESS');
});

test.each([
  [{ strategy: 'ROLLING', lifecycleHooks: [] }, [0.05], 'give it the CANARY or LINEAR strategy'],
  [{ lifecycleHooks: [] }, [0.05], 'a PAUSE hook at PRE_PRODUCTION_TRAFFIC_SHIFT'],
  [{}, [0.05, 0.25], 'holds only at 5%, so it cannot give a step of 25%'],
  [LINEAR, [0.3], 'holds only at 25%, 50%, 75%'],
  [hookThat({ action: 'CONTINUE' }), [0.05], 'timeout action to ROLLBACK'],
  [hookThat({ timeoutInMinutes: 30 }), [0.05], "raise the hook's timeoutInMinutes"],
])('with %j, the steps %j are refused', async (config, shares, words) => {
  configure(config);
  expect(await preflight(planWith(...shares))).toEqual([finding('problem', words)]);
});

test('the preflight warns of a wait of the service itself', async () => {
  configure({ canaryConfiguration: {} });
  expect(await preflight(planWith(0.05))).toEqual([finding('warning', 'set canaryBakeTimeInMinutes to 0')]);
});
