import { beforeEach, expect, test } from '@jest/globals';
import { lambda } from '../../../../drivers/aws/lambda/target.js';
import { finding, planWith, shiftContract } from '../../common/shift-contract.js';
import { driving } from '../driving.js';
import { StrictLambda, UNROUTED } from '../strict/lambda.js';
import { refuse, strictAws } from '../strict/server.js';

const platform = new StrictLambda();
const aws = strictAws(platform.operations);
const settings = { function: 'checkout', alias: 'live' };
const { current, deploy, shift, preflight } = driving(lambda, settings);
const weights = () => platform.alias.RoutingConfig?.AdditionalVersionWeights ?? {};

beforeEach(() => platform.reset('app:1'));

shiftContract('lambda', lambda, () => ({
  settings,
  initial: 'app:1',
  steps: [0.07, 0.25],
  build: (kind) => `app:${kind}`,
  serving: () => platform.serving(),
  changes: () => platform.writes,
  shareOf: (value) => Object.entries(weights()).find(([number]) => platform.versions[number].code === value)?.[1] ?? 0,
  leftovers: () => [...Object.keys(weights()), ...(platform.alias.Description.match(/bakewave step/) ?? [])],
}));

test("both zips are known during a step, and the alias's own description survives", async () => {
  platform.reset('s3://builds/0.zip');
  platform.alias.Description = 'Takes real traffic';
  await deploy('s3://builds/1.zip');
  await shift('s3://builds/2.zip', 0.05);
  const split = { value: 's3://builds/2.zip', id: '3' };
  expect(await current()).toMatchObject({ value: 's3://builds/1.zip', exact: '2', id: '2', split });
  await deploy('s3://builds/2.zip');
  expect(platform.alias.Description).toBe('Takes real traffic [bakewave 3=s3://builds/2.zip]');
  expect(aws.inputsOf('PublishVersion')).toHaveLength(2);
});

test('a build with the same code as the old one passes its steps on the same version', async () => {
  platform.reset('s3://builds/a/app.zip');
  await shift('s3://builds/b/app.zip', 0.05);
  expect(await current()).toMatchObject({ value: '1', split: { value: 's3://builds/b/app.zip', id: '1', traffic: 1 } });
  await deploy('s3://builds/b/app.zip');
  expect(await current()).toMatchObject({ value: 's3://builds/b/app.zip', serving: true });
});

test('weights that somebody else has set are refused, and left alone', async () => {
  platform.addVersion('2', 'app:2');
  platform.alias.RoutingConfig = { AdditionalVersionWeights: { 2: 0.1 } };
  expect((await current()).split).toBeUndefined();
  expect(await preflight(planWith(0.05))).toEqual([finding('problem', "remove the alias's weights")]);
  await expect(shift('app:3', 0.05)).rejects.toMatchObject({ unchanged: true });
  await shift('app:2', 0);
  expect([weights(), platform.writes]).toEqual([{ 2: 0.1 }, 0]);
});

test('an alias that somebody moves between the read and the write is not moved back', async () => {
  platform.addVersion('7', 'app:7');
  aws.next('UpdateAlias', (input, usual) => {
    Object.assign(platform.alias, { FunctionVersion: '7', RevisionId: 'theirs' });
    return usual(input);
  });
  await expect(shift('app:2', 0.05)).rejects.toThrow('changed by somebody else');
  expect([platform.serving(), weights()]).toEqual(['app:7', {}]);
});

test('a first step that the role may not take says nothing about the build', async () => {
  aws.instead.UpdateAlias = () => refuse('AccessDeniedException', 'not authorized', 403);
  await expect(shift('app:2', 0.05)).rejects.toMatchObject({ unchanged: true });
});

test('a step waits for provisioned concurrency', async () => {
  aws.next(UNROUTED, () => ({ Status: 'IN_PROGRESS' }), 2);
  platform.provisioned = true;
  await shift('app:2', 0.05);
  expect([aws.inputsOf(UNROUTED).length, weights()]).toEqual([3, { 2: 0.05 }]);
});

test.each([
  ['another role', () => (platform.latest.Role = 'other'), 'they differ in Role'],
  ['no room', () => (platform.alias.Description = 'x'.repeat(250)), 'no room to record both builds'],
])('a step that Lambda cannot give is refused before any change: %s', async (_, arrange, words) => {
  arrange();
  expect(await preflight({ ...planWith(0.05), value: 'app:2' })).toEqual([finding('problem', words)]);
  await expect(shift('app:2', 0.05)).rejects.toMatchObject({ unchanged: true });
  expect(platform.writes).toBe(0);
});
