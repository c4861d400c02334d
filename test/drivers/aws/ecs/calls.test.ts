import { afterEach, expect, jest, test } from '@jest/globals';
import pLimit from 'p-limit';
import { limits } from '../../../../drivers/aws/ecs/limits.js';
import { ecs } from '../../../../drivers/aws/ecs/target.js';
import { contextOf } from '../../common/target-contract.js';
import { driving } from '../driving.js';
import { RATE_LIMITS } from '../strict/ecs.js';
import { refuse } from '../strict/server.js';
import { definitionOf, ecsCell, settings } from './cell.js';

const { platform, aws, cell, current } = ecsCell();
const currentOf = (service, more) => driving(ecs, { ...settings, service, ...more }, cell).current();
const count = (operation) => aws.inputsOf(operation).length;

/** Services whose images differ with `index % images`. */
function fleet(size, images) {
  const arns = Array.from(
    { length: images },
    (_, at) => platform.register(definitionOf(`app:${at}`)).taskDefinitionArn,
  );
  return Array.from({ length: size }, (_, at) => platform.create(`shop-${at}`, arns[at % images]).serviceName);
}

afterEach(() => jest.useRealTimers());

test('1,000 cells, asked 50 at a time, cost a call for every ten and one for each task definition', async () => {
  const names = fleet(1000, 3);
  await Promise.all(names.slice(0, 9).map((name) => currentOf(name)));
  expect([count('DescribeServices'), count('DescribeTaskDefinition')]).toEqual([1, 3]);

  const limit = pLimit(50);
  const found = await Promise.all(names.map((name) => limit(() => currentOf(name))));
  expect(found.map(({ value, serving }) => serving && value)).toEqual(names.map((_, at) => `app:${at % 3}`));
  expect([count('DescribeServices'), count('DescribeTaskDefinition')]).toEqual([1 + 100, 3]);
});

test('cells that ECS is baking share the calls about their traffic', async () => {
  const names = fleet(40, 1);
  const next = platform.register(definitionOf('app:next')).taskDefinitionArn;
  for (const service of platform.services.slice(1)) {
    service.deploymentConfiguration = { strategy: 'BLUE_GREEN', bakeTimeInMinutes: 5 };
    service.start(next);
    while (service.records[0].lifecycleStage !== 'BAKE_TIME') service.step();
  }
  const found = await Promise.all(names.map((name) => currentOf(name)));
  expect(found).toEqual(names.map(() => ({ value: 'app:next', exact: next, id: 'checkout:3', serving: true })));
  expect(count('DescribeServices')).toBe(4);
  expect(count('DescribeServiceDeployments')).toBeLessThanOrEqual(4);
});

test.each([
  ['DescribeServices', limits.services],
  ['DescribeTaskDefinition', limits.definitions],
  ['DescribeServiceDeployments', limits.serviceDeployments],
])("1,000 calls of %s that cannot be shared never empty ECS's bucket", async (operation, limit) => {
  jest.useFakeTimers({ now: 0 });
  const { burst, perSecond } = RATE_LIMITS[operation];
  const sentAt = [];
  for (let call = 0; call < 1000; call += 1) {
    const roleArn = `arn:aws:iam::111111111111:role/cell-${call}`;
    void limit({ region: 'eu-west-1', roleArn }).then(() => sentAt.push(Date.now()));
  }
  await limit({ region: 'eu-west-2', roleArn: 'arn:aws:iam::111111111111:role/elsewhere' });
  await jest.runAllTimersAsync();
  expect(sentAt).toHaveLength(1000);
  expect(sentAt.filter((at, sent) => sent >= burst + (at / 1000) * perSecond)).toEqual([]);
});

test('a service is found by its ARN too, and clusters share no call', async () => {
  const other = platform.create('checkout', definitionOf('app:other'), { cluster: 'other' });
  const byArn = currentOf(platform.services[0].arn('service'));
  const found = await Promise.all([current(), byArn, currentOf(other.serviceName, { cluster: 'other' })]);
  expect(found.map(({ value }) => value)).toEqual(['app:1', 'app:1', 'app:other']);
  expect(count('DescribeServices')).toBe(2);
});

test('a service that is missing, or that the policy leaves out, spoils no other answer', async () => {
  const outcomes = (names) => Promise.all(names.map((name) => currentOf(name).then(({ value }) => value, String)));
  expect(await outcomes(['checkout', 'typo'])).toEqual(['app:1', expect.stringContaining('"typo" is MISSING')]);
  aws.instead.DescribeServices = (input, usual) =>
    input.services.includes('secret') ? refuse('AccessDeniedException', 'not authorized') : usual(input);
  expect(await outcomes(['checkout', 'secret'])).toEqual(['app:1', expect.stringContaining('not authorized')]);
});

test('a cell that stops asking takes no answer from the others', async () => {
  const stop = new AbortController();
  aws.next('DescribeTaskDefinition', (input, usual) => (stop.abort(new Error('cancelled')), usual(input)));
  const context = contextOf({ cell: { ...contextOf().cell, ...cell }, signal: stop.signal });
  const outcomes = await Promise.all([ecs.current(settings, context).catch(String), current()]);
  expect(outcomes).toMatchObject(['Error: cancelled', { value: 'app:1' }]);
});

test('a task definition that could not be read is asked for again', async () => {
  aws.next('DescribeTaskDefinition', () => refuse('ThrottlingException', 'Rate exceeded'));
  await expect(current()).rejects.toMatchObject({ retry: true });
  expect(await current()).toMatchObject({ value: 'app:1' });
});
