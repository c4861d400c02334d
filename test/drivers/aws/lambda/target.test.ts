import { beforeEach, expect, jest, test } from '@jest/globals';
import { lambda } from '../../../../drivers/aws/lambda/target.js';
import { contextOf, targetContract } from '../../common/target-contract.js';
import { driving } from '../driving.js';
import { StrictLambda, UNROUTED } from '../strict/lambda.js';
import { refuse, strictAws } from '../strict/server.js';

const platform = new StrictLambda();
const aws = strictAws(platform.operations);
const settings = { function: 'checkout', alias: 'live' };
const { current, deploy, restore, waitsWith } = driving(lambda, settings);
const preflight = (value?) => lambda.preflight(settings, { value, timeoutMs: 600_000 }, contextOf());
const serving = () => platform.serving();
const addVersion = (Version, more?) => platform.addVersion(Version, `app:${Version}`, more);
const route = (FunctionVersion, AdditionalVersionWeights) =>
  Object.assign(platform.alias, { FunctionVersion, RoutingConfig: { AdditionalVersionWeights } });
const deny = (action) => () => refuse('AccessDeniedException', `not authorized to perform: lambda:${action}`, 403);
const final = (words) => ({ retry: false, message: expect.stringContaining(words) });
const finding = (kind, words) => ({ kind, message: expect.stringContaining(words) });
const IDLE = { State: 'Inactive', StateReasonCode: 'Idle', StateReason: 'The function is idle' };
const SNAP_START = { SnapStart: { ApplyOn: 'PublishedVersions' } };

beforeEach(() => platform.reset('app:1'));

const cell = { settings, initial: 'app:1', build: (kind) => `app:${kind}`, serving, changes: () => platform.writes };

targetContract('lambda', lambda, () => cell, {
  strand() {
    platform.provisioned = true;
    route('2', { 1: 1 });
    return platform.addVersion('2', 'app:crashing').code;
  },
  otherSettings() {
    const { code, CodeSha256, RevisionId, Version, ...others } = platform.versions[platform.alias.FunctionVersion];
    return { ...others, description: (platform.alias.Description ||= 'Takes real traffic') };
  },
  falter() {
    aws.next('PublishVersion', () => refuse('ServiceException', 'Try again', 500));
    return () => aws.inputsOf('PublishVersion').length === 2 && aws.inputsOf('UpdateFunctionCode').length === 1;
  },
  refuse() {
    aws.instead.UpdateFunctionCode = deny('UpdateFunctionCode');
    return 'not authorized to perform: lambda:UpdateFunctionCode';
  },
  answerInPart() {
    aws.instead.GetFunction = (input, usual) => ({ ...usual(input), Code: { Error: { Message: 'Not retrieved' } } });
  },
  lag() {
    const [alias, latest] = structuredClone([platform.alias, platform.latest]);
    aws.next('GetAlias', () => alias, 4);
    aws.next('GetFunctionConfiguration', () => latest, 3);
  },
});

test('a zip is reported as it was deployed, even when its code was already published', async () => {
  platform.reset('s3://builds/old.zip');
  expect(await current()).toEqual({ value: '1', exact: '1', id: '1', serving: true });
  await deploy('s3://builds/a/new.zip?versionId=7');
  expect(aws.inputsOf('UpdateFunctionCode')).toMatchObject([{ S3Key: 'a/new.zip', S3ObjectVersion: '7' }]);
  const recorded = await current();
  await deploy('s3://builds/b/new.zip');
  expect(await current()).toEqual({ value: 's3://builds/b/new.zip', exact: '2', id: '2', serving: true });
  await restore(recorded);
  expect(await current()).toEqual({ value: 's3://builds/a/new.zip?versionId=7', exact: '2', id: '2', serving: true });
  expect(platform.versions[2].Architectures).toEqual(['arm64']);
});

test("a version number only moves the alias, and the alias's own description survives", async () => {
  addVersion('7');
  platform.alias.Description = 'Takes real traffic';
  const recorded = await current();
  await deploy('7');
  expect([await current(), platform.writes]).toEqual([{ value: '7', exact: '7', id: '7', serving: true }, 1]);
  await restore(recorded);
  expect(platform.alias).toMatchObject({ FunctionVersion: '1', Description: 'Takes real traffic' });
});

test('what was recorded on the alias is not believed once somebody else has moved it', async () => {
  platform.reset('s3://builds/old.zip');
  await deploy('s3://builds/new.zip');
  platform.alias.FunctionVersion = '1';
  expect(await current()).toMatchObject({ value: '1' });
});

test.each([
  [0.1, undefined],
  [0.9, { value: 'app:1', exact: '1' }],
])(
  'with a weight of %d on another version it is not serving, and only its own build is deployed',
  async (weight, served) => {
    addVersion('2');
    route('2', { 1: weight });
    const detail = expect.stringContaining(`sends ${weight * 100}% of its traffic to version 1`);
    expect(await current()).toEqual({ value: 'app:2', exact: '2', id: '2', serving: false, detail, served });
    expect(await preflight('app:3')).toEqual([finding('problem', "remove the alias's weights")]);
    await expect(deploy('app:3')).rejects.toMatchObject(final("remove the alias's weights"));
    expect(platform.writes).toBe(0);
    await deploy('app:2');
    expect(serving()).toBe('app:2');
  },
);

test('a rollback is not held up by weights, and a weight of zero is none', async () => {
  addVersion('2');
  route('1', { 2: 0 });
  const recorded = await current();
  expect(recorded).toEqual({ value: 'app:1', exact: '1', id: '1', serving: true });
  route('2', { 1: 0.5 });
  await restore(recorded);
  expect(serving()).toBe('app:1');
});

test('with provisioned concurrency, a deploy ends when the new version is warm, or has failed to be', async () => {
  platform.provisioned = true;
  await deploy('app:2');
  expect(serving()).toBe('app:2');
  await expect(deploy('app:crashing')).rejects.toMatchObject(final('FUNCTION_ERROR_INIT_FAILURE'));
  expect(await current()).toMatchObject({ value: 'app:crashing', served: { value: 'app:2', exact: '2' } });
  expect(await preflight('app:4')).toEqual([finding('warning', 'a rollback returns to the version with the traffic')]);
});

test('a failure of provisioned concurrency is not believed of the next build, and need not be readable', async () => {
  platform.provisioned = true;
  aws.instead[UNROUTED] = deny('GetProvisionedConcurrencyConfig');
  await waitsWith('app:crashing', 'does not yet send all its traffic to version 2');
  aws.instead[UNROUTED] = () => ({ Status: 'FAILED' });
  await deploy('app:3');
  expect(serving()).toBe('app:3');
});

test.each(['Inactive', 'Pending', 'Failed', 'Deactivated'])('a version that is %s does not serve', async (State) => {
  Object.assign(platform.versions[1], { State, StateReason: 'Because' });
  const detail = `version 1 of function "checkout" is ${State}: Because`;
  expect(await current()).toEqual({ value: 'app:1', exact: '1', id: '1', serving: false, detail });
  expect(await preflight()).toEqual([finding('warning', detail)]);
});

test.each([{}, SNAP_START])('an idle version %j is woken before the alias moves, and runs no code', async (more) => {
  const recorded = await current();
  await deploy('app:2');
  Object.assign(platform.versions[1], IDLE, more);
  const states = [];
  aws.next('UpdateAlias', (input, usual) => states.push(platform.versions[1].State) && usual(input));
  await restore(recorded);
  expect([states, serving(), platform.runs]).toEqual([['Active'], 'app:1', 0]);
});

test('a role that may not wake a version waits for a person to, and says how', async () => {
  addVersion('7', IDLE);
  aws.instead[UNROUTED] = deny('InvokeFunction');
  expect(await preflight('7')).toEqual([finding('warning', 'allow lambda:InvokeFunction')]);
  await waitsWith('7', 'run `aws lambda invoke --function-name checkout:7');
  expect(platform.writes).toBe(0);
});

test('a version that cannot be restored, or whose snapshot fails, gets no traffic', async () => {
  platform.reset('app:1', SNAP_START);
  addVersion('7', { State: 'Inactive', StateReasonCode: 'ImageDeleted', StateReason: 'The image is gone' });
  await expect(deploy('7')).rejects.toMatchObject(final('is Inactive: The image is gone'));
  await expect(deploy('app:crashing')).rejects.toMatchObject(final('during function initialization'));
  expect(await preflight('8')).toEqual([finding('problem', 'is Failed')]);
  expect(serving()).toBe('app:1');
});

test.each([
  { storage: 'REFERENCE', SourceKMSKeyArn: 'arn:aws:kms:us-east-1:000000000000:key/1' },
  { storage: 'COPY', SourceKMSKeyArn: undefined },
])('a zip keeps its key and its storage mode: %j', async (kept) => {
  platform.reset('s3://builds/old.zip?versionId=1', kept);
  await deploy('s3://builds/new.zip?versionId=2');
  expect(platform.versions[2]).toMatchObject({ ...kept, code: 's3://builds/new.zip?versionId=2' });
});

test('a description that leaves no room for the note is refused, and never cut', async () => {
  platform.reset('s3://builds/old.zip');
  platform.alias.Description = 'd'.repeat(223);
  await expect(deploy('s3://builds/new.zip')).rejects.toMatchObject(final('shorten its description to 222'));
  expect(platform.writes).toBe(0);
});

test('an UpdateFunctionCode that takes 12 seconds is sent once', async () => {
  jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate', 'performance', 'Date'] });
  aws.next('UpdateFunctionCode', (input, usual) => jest.advanceTimersByTimeAsync(12_000).then(() => usual(input)));
  await deploy('app:2').finally(() => jest.useRealTimers());
  expect([serving(), aws.inputsOf('UpdateFunctionCode').length]).toEqual(['app:2', 1]);
});

test.each([
  ['PublishVersion', 'FunctionVersionsPerCapacityProviderLimitExceededException'],
  ['UpdateFunctionCode', 'CodeStorageExceededException'],
])('a quota error from %s fails at once', async (operation, name) => {
  aws.instead[operation] = () => refuse(name, 'The quota is used up');
  await expect(deploy('app:2')).rejects.toMatchObject(final(`${name}: The quota is used up`));
  expect(aws.inputsOf(operation)).toHaveLength(1);
});

test('reading a cell makes one call under the shared limit, and one under the larger', async () => {
  await current();
  expect(aws.calls.map(({ operation }) => operation)).toEqual(['GetAlias', 'GetFunction']);
});

test("it waits out an update in progress, and never publishes somebody else's code", async () => {
  Object.assign(platform.latest, { LastUpdateStatus: 'InProgress' });
  aws.next('GetFunctionConfiguration', () => platform.latest);
  aws.next('UpdateFunctionCode', (input, usual) => {
    const reply = structuredClone(usual(input));
    Object.assign(platform.latest, { code: 'app:theirs', CodeSha256: 'theirs' });
    return reply;
  });
  await deploy('app:2');
  expect(Object.values(platform.versions).map(({ code }) => code)).toEqual(['app:1', 'app:2']);
});

test('a deploy gives way to somebody who moves the alias meanwhile, and a rollback does not', async () => {
  const recorded = await current();
  const cutIn = (FunctionVersion) => (input, usual) => {
    addVersion(FunctionVersion);
    Object.assign(platform.alias, { FunctionVersion, RevisionId: FunctionVersion });
    return usual(input);
  };
  aws.next('UpdateAlias', cutIn('7'));
  await expect(deploy('app:2')).rejects.toThrow('moved to version 7 by somebody else');
  aws.next('UpdateAlias', cutIn('8'));
  await restore(recorded);
  expect(platform.alias.FunctionVersion).toBe('1');
});

test('a version gets no traffic while it is pending', async () => {
  addVersion('7', { State: 'Pending' });
  await waitsWith('7', 'version 7 of function "checkout" is Pending');
  expect(platform.writes).toBe(0);
});

test.each([
  ['app:1', 'app:broken', 'The image manifest is not supported'],
  ['app:1', '9', 'Function not found: checkout:9'],
  ['app:1', 's3://builds/new.zip', 'takes an image URI'],
  ['s3://builds/old.zip', 'v2', 'takes a zip, as s3://bucket/key'],
  ['s3://builds/old.zip', 's3://builds', 'names no S3 object'],
  ['s3://builds/old.zip', `s3://builds/${'a'.repeat(230)}`, 'over the 230 characters'],
])('over %s, %s is a final error that leaves the alias alone', async (initial, value, message) => {
  platform.reset(initial);
  await expect(deploy(value)).rejects.toMatchObject({ retry: false, message: expect.stringContaining(message) });
  expect(serving()).toBe(initial);
  if (value !== 'app:broken') expect(await preflight(value)).toEqual([finding('problem', message)]);
});

test('an alias on $LATEST is refused, since new code would go live with no way back', async () => {
  platform.alias.FunctionVersion = '$LATEST';
  await expect(deploy('app:2')).rejects.toThrow('point it to a published version');
  expect(await preflight()).toEqual([finding('problem', 'point it to a published version')]);
  expect(platform.writes).toBe(0);
});

test.each(['GetAlias', 'GetFunction', 'GetFunctionConfiguration'])(
  'a preflight finds that %s is denied',
  async (call) => {
    aws.instead[call] = deny(call);
    expect(await preflight()).toEqual([finding('problem', `lambda:${call}; allow it`)]);
  },
);

test('a preflight does not take an outage for a problem', async () => {
  aws.next('GetAlias', () => refuse('ServiceException', 'Try again', 500));
  await expect(preflight()).rejects.toMatchObject({ retry: true });
});

test('a preflight warns of another owner, an unpinned object, and settings that would ship with the build', async () => {
  platform.reset('s3://builds/old.zip?versionId=1', { storage: 'REFERENCE' });
  expect(await preflight('s3://builds/new.zip?versionId=2')).toEqual([]);
  platform.tags = { 'aws:cloudformation:stack-name': 'shop' };
  Object.assign(platform.latest, { MemorySize: 128, Environment: { Variables: { KEY: 'hunter2' } } });
  expect(await preflight('s3://builds/new.zip')).toEqual([
    finding('warning', 'belongs to stack "shop"'),
    finding('warning', 'add ?versionId='),
    finding('warning', 'in Environment, MemorySize, and'),
  ]);
});
