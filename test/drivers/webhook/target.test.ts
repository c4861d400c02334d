import { afterEach, expect, test } from '@jest/globals';
import { webhook } from '../../../drivers/webhook/target.js';
import { Reassigned } from '../../../io/error.js';
import { keepSecret } from '../../../io/redaction/secrets.js';
import { serve } from '../../support/server.js';
import { shiftContract, shiftTo } from '../common/shift-contract.js';
import { changeTo, contextOf, targetContract } from '../common/target-contract.js';

const servers = [];
afterEach(() => Promise.all(servers.splice(0).map((server) => server.close())));

async function serving(answer) {
  const server = await serve(answer);
  servers.push(server);
  return server;
}

/** Gives these replies in order, and then the last one again. */
const replying = (...replies) => serving(() => (replies.length > 1 ? replies.shift() : replies[0]));
const accepted = (location) => ({ status: 202, headers: { location } });
const deploy = (settings, change = changeTo('v2'), context = {}) =>
  webhook.deploy(webhook.schema.parse(settings), change, contextOf(context));

async function openCell() {
  const jobs = new Map();
  let [running, percent] = ['v1', 0];
  const { url } = await serving(({ method, path, headers, body }) => {
    const odd = cell.instead?.({ method, path });
    if (odd) return odd;
    if (path === '/current') return { json: { artifact: running } };
    if (method === 'POST') {
      const job = `/jobs/${headers['idempotency-key']}`;
      if (!jobs.has(job)) jobs.set(job, { ...JSON.parse(body), polls: 0 });
      return accepted(job);
    }
    const job = jobs.get(path);
    if (job.traffic === 0) return ((percent = 0), { json: { status: 'succeeded' } });
    if (job.polls++ === 0 || job.artifact === 'stuck') return { json: { status: 'running' } };
    if (job.artifact === 'broken') return { json: { status: 'failed' } };
    [running, percent] = job.action === 'shift' ? [running, job.traffic] : [job.artifact, 0];
    return { json: { status: 'succeeded' } };
  });
  const cell = {
    settings: { url, current: { url: `${url}/current`, json: 'artifact' } },
    initial: 'v1',
    build: (kind) => kind,
    serving: () => running,
    changes: () => jobs.size,
    steps: [0.005, 0.07],
    shareOf: () => percent / 100,
    leftovers: () => [percent].filter(Boolean),
    /** Gives this reply to the next request that `when` picks. */
    once(when, reply) {
      cell.instead = (asked) => (when(asked) ? ((cell.instead = undefined), reply) : undefined);
      return () => cell.instead === undefined;
    },
  };
  return cell;
}

targetContract('webhook', webhook, openCell, {
  strand: 'its `current` gives one name, which is what serves',
  otherSettings: 'it is sent the artifact, and holds no settings of the cell',
  falter: (cell) => cell.once(({ method }) => method === 'POST', { status: 503 }),
  refuse: (cell) => ((cell.instead = () => ({ status: 403, body: 'deploys are locked' })), 'deploys are locked'),
  answerInPart: (cell) => (cell.instead = () => ({ body: '{"artifact":"v' })),
  lag: (cell) => cell.once(({ path }) => path === '/current', { json: { artifact: 'v1' } }),
});

shiftContract('webhook', webhook, openCell);

test('a shift that is only accepted fails, since `current` cannot confirm a share', async () => {
  const { url, requests } = await replying({ status: 202 });
  const shifting = webhook.shift(webhook.schema.parse({ url, current: { url } }), shiftTo('v2', 0.07), contextOf());
  await expect(shifting).rejects.toThrow('not that the shift is done');
  expect(JSON.parse(requests[0].body)).toMatchObject({ action: 'shift', artifact: 'v2', traffic: 7 });
});

test('the change is posted as JSON, with its key', async () => {
  const { url, requests } = await replying({ status: 204 });
  const artifact = 'v2", "cell": "other';
  const change = changeTo('registry/app:v2', { artifact, action: 'rollback', idempotencyKey: 'key-1' });
  await deploy({ url, headers: { Authorization: 'Bearer abc' }, vars: { zone: 'a' } }, change);
  const headers = { authorization: 'Bearer abc', 'content-type': 'application/json', 'idempotency-key': 'key-1' };
  expect(requests).toMatchObject([{ method: 'POST', headers }]);
  expect(JSON.parse(requests[0].body)).toEqual({
    action: 'rollback',
    artifact,
    image: 'registry/app:v2',
    pipeline: 'checkout',
    rollout: 'checkout-1',
    cell: 'prod-a',
    idempotencyKey: 'key-1',
    vars: { zone: 'a' },
  });
});

test.each([
  [400, false],
  [401, false],
  [302, false],
  [409, true],
  [429, true],
  [503, true],
])('a %i is an error, and whether it is worth a retry is %s', async (status, retry) => {
  const { url, requests } = await replying({ status, headers: { location: '/elsewhere', 'retry-after': '7' } });
  await expect(deploy({ url })).rejects.toMatchObject({ retry, retryAfterMs: 7000 });
  expect(requests).toHaveLength(1);
});

test('a 200 whose body reports a failure is a failure, quoted without secrets', async () => {
  keepSecret('hook-secret-value');
  const { url } = await replying({ json: { status: 'FAILED', reason: 'hook-secret-value has no quota' } });
  await expect(deploy({ url })).rejects.toThrow(/the deploy failed: .*\[redacted\] has no quota/);
});

test('a deploy that is only accepted, with no way to follow it, is not done', async () => {
  const { url } = await replying({ status: 202 });
  await expect(deploy({ url })).rejects.toThrow('gave no way to follow it');
});

test('polling outlasts a missing record, an outage and garbage, and takes the states it is given', async () => {
  const { url, requests } = await replying(
    { status: 201, json: { job: { href: '/jobs/1' } } },
    { status: 404 },
    { status: 502 },
    { body: '<html>' },
    { json: { job: { phase: 'Live' } } },
  );
  await deploy({ url, status: { link: 'job.href', json: 'job.phase', success: ['live'] } });
  expect(requests.map(({ path }) => path)).toEqual(['/', '/jobs/1', '/jobs/1', '/jobs/1', '/jobs/1']);
});

test("credentials go to a status URL on the webhook's origin, and to no other", async () => {
  const done = { json: { status: 'succeeded' } };
  const other = await replying(done);
  const home = await serving(({ method, path }) =>
    method === 'GET' ? done : accepted(`${path === '/near' ? home.url : other.url}/job`),
  );
  const url = home.url.replace('//', '//ci:pass-phrase@');
  for (const path of ['/near', '/far']) await deploy({ url: url + path, headers: { 'x-api-key': 'abc' } });
  expect(home.requests[1].headers).toMatchObject({
    'x-api-key': 'abc',
    authorization: expect.stringMatching(/^Basic/),
  });
  expect(other.requests.map(({ headers }) => [headers['x-api-key'], headers.authorization])).toEqual([
    [undefined, undefined],
  ]);
});

test('with `cancel`, a cancelled deploy is deleted before it rejects', async () => {
  const { url, requests } = await replying(accepted('/job'), { json: { status: 'running' } });
  const stop = new AbortController();
  const context = {
    signal: stop.signal,
    log: (line) => line.includes('running') && stop.abort(new Error('cancelled')),
  };
  await expect(deploy({ url, status: { cancel: true } }, changeTo('v2'), context)).rejects.toThrow('cancelled');
  expect(requests.at(-1)).toMatchObject({ method: 'DELETE', path: '/job' });
});

test('with `cancel`, so is one that is cancelled before the webhook has answered', async () => {
  const stop = new AbortController();
  const { url, requests } = await serving(() => (stop.abort(new Error('cancelled')), accepted('/job')));
  const deploying = deploy({ url, status: { cancel: true } }, changeTo('v2'), { signal: stop.signal });
  await expect(deploying).rejects.toThrow('cancelled');
  expect(requests.map(({ method }) => method)).toEqual(['POST', 'DELETE']);
});

test('with `cancel`, so is one that can no longer be followed', async () => {
  const { url, requests } = await replying(accepted('/job'), { status: 400 }, { status: 204 });
  await expect(deploy({ url, status: { cancel: true } })).rejects.toThrow('the status URL answered 400');
  expect(requests.map(({ method }) => method)).toEqual(['POST', 'GET', 'DELETE']);
});

test('with `cancel`, a deploy that another attempt will carry on is left running', async () => {
  const { url, requests } = await replying(accepted('/job'), { json: { status: 'running' } });
  const stop = new AbortController();
  const context = {
    signal: stop.signal,
    log: (line) => line.includes('running') && stop.abort(new Reassigned('later')),
  };
  await expect(deploy({ url, status: { cancel: true } }, changeTo('v2'), context)).rejects.toThrow('later');
  expect(requests.map(({ method }) => method)).toEqual(['POST', 'GET']);
});

test('with `current`, a deploy is done only when the cell reports the build', async () => {
  const { url, requests } = await replying({ status: 202 }, { body: 'v1' }, { body: 'v2\n' });
  await deploy({ url, current: { url: `${url}/version` } });
  expect(requests.map(({ path }) => path)).toEqual(['/', '/version', '/version']);
});

async function currentFrom(reply, json) {
  const { url } = await replying(reply);
  return webhook.current(webhook.schema.parse({ url, current: { url, json } }), contextOf());
}

test('a cell runs nothing only when `current` says so', async () => {
  expect(await currentFrom({ status: 204 }, 'version')).toBeNull();
  expect(await currentFrom({ json: { version: null } }, 'version')).toBeNull();
  await expect(currentFrom({ status: 404 })).rejects.toThrow('the `current` URL answered 404');
  await expect(currentFrom({ json: {} }, 'version')).rejects.toThrow('must give a string at "version"');
  await expect(currentFrom({ body: '{"version":1.10}' }, 'version')).rejects.toThrow('must give a string');
  await expect(currentFrom({ json: { version: 'v1' } })).rejects.toThrow('set `current.json`');
});
