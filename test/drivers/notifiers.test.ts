import { createHmac } from 'node:crypto';
import { afterEach, describe, expect, test } from '@jest/globals';
import { reachOf } from '../../core/protocol/notice.js';
import { github } from '../../drivers/github/notifier.js';
import { pagerduty } from '../../drivers/pagerduty/notifier.js';
import { slack } from '../../drivers/slack/notifier.js';
import { webhook } from '../../drivers/webhook/notifier.js';
import { pipelineWith } from '../config/support.js';
import { serve } from '../support/server.js';
import { GITHUB_TOKEN, LIMITS, startGitHub } from './github/api.js';
import { ROUTING_KEY, startPagerDuty } from './pagerduty/events-api.js';
import { SLACK_ERRORS, startSlack, tooFast } from './slack/webhook.js';

const COMMIT = 'a1b2c3d4'.repeat(5);
const OLD_COMMIT = 'b2c3d4e5'.repeat(5);
const SECRET = GITHUB_TOKEN;
const NOTICE = {
  id: 'ticket-3',
  event: 'halted',
  at: '2026-03-02T09:00:00.000Z',
  rollout: 'checkout-v42',
  kind: 'release',
  pipeline: 'checkout',
  artifact: 'v42',
  commit: COMMIT,
  state: 'halted',
  reason: 'prod-a: check "health" got 503',
  url: 'http://127.0.0.1:8233/namespaces/default/workflows/checkout-v42/1/user-metadata',
};

let server;
afterEach(() => server.close());

const sender = (driver, settings) => (more) =>
  driver.send(driver.schema.parse(settings(server.url)), { ...NOTICE, ...more }, new AbortController().signal);
const send = {
  github: sender(github, (apiUrl) => ({ apiUrl, repository: 'example/shop', token: SECRET })),
  pagerduty: sender(pagerduty, (url) => ({ url, routingKey: SECRET })),
  slack: sender(slack, (url) => ({ url: `${url}/services/${SECRET}` })),
  webhook: sender(webhook, (url) => ({ url, secret: SECRET, headers: { 'x-team': 'payments' } })),
};

describe.each(Object.keys(send))('%s', (type) => {
  test.each([
    [{ status: 503 }, { retry: true }],
    [
      { status: 429, headers: { 'retry-after': '7' } },
      { retry: true, retryAfterMs: 7000 },
    ],
    [{ status: 404 }, { retry: false }],
    [{ status: 307, headers: { location: '/elsewhere' } }, { retry: false }],
  ])('takes the reply %j as %j', async (reply, error) => {
    server = await serve(() => reply);
    await expect(send[type]()).rejects.toMatchObject(error);
    expect(server.requests).toHaveLength(1);
  });

  test('keeps its credential out of its errors', async () => {
    server = await serve(() => ({ status: 400, body: `bad ${SECRET}` }));
    await expect(send[type]()).rejects.toThrow(/answered 400: bad \[redacted\]$/);
  });
});

describe('github', () => {
  const open = async () => (server = await startGitHub([COMMIT, OLD_COMMIT]));
  const states = () => server.deployments.map((deployment) => deployment.states);
  const ended = { event: 'ended', state: 'succeeded' };
  const V41 = { id: 'first-1', rollout: 'checkout-v41', artifact: 'v41', commit: OLD_COMMIT, ...ended };
  const ROLLBACK = {
    ...{ id: 'third-1', rollout: 'undo', kind: 'rollback', artifact: 'v41', undone: 'v42', commit: undefined },
    ...{ at: '2026-03-02T10:00:00.000Z', ...ended },
  };

  test('gives each rollout one deployment, with a status for each notice', async () => {
    const { deployments } = await open();
    await send.github({ state: 'running' });
    await send.github({ rollout: 'another', state: 'superseded' });
    await send.github();
    await send.github({ state: 'rolled-back' });
    expect(states()).toEqual([['in_progress', 'pending', 'failure'], ['inactive']]);
    expect(deployments[0]).toMatchObject({ ref: COMMIT, environment: 'production' });
    expect(deployments[0].statuses[1]).toMatchObject({ description: `Halted: ${NOTICE.reason}`, log_url: NOTICE.url });
  });

  const STAGED = { s1: 'staging', p1: 'prod', p2: 'prod' };
  test.each([
    ['production', STAGED, { s1: 'updated' }, []],
    ['production', STAGED, { s1: 'updated', p1: 'skipped', p2: 'skipped' }, ['inactive']],
    ['production', STAGED, { s1: 'updated', p1: 'updated', p2: 'skipped' }, ['success']],
    ['Staging', STAGED, { s1: 'updated' }, ['success']],
    ['shop-staging', STAGED, { p1: 'updated' }, []],
    ['production', { s1: 'pre-prod', p1: 'prod-eu', p2: 'prod-us' }, { s1: 'updated' }, []],
    ['production', { s1: 'pre-prod', p1: 'prod-eu', p2: 'prod-us' }, { p1: 'updated' }, ['success']],
    ['shop', { s1: 'beta', p1: 'gamma' }, { s1: 'updated' }, []],
    ['production', { s1: undefined, p1: undefined }, { s1: 'updated' }, ['inactive']],
    ['production', { s1: undefined, p1: undefined }, { s1: 'updated', p1: 'updated' }, ['success']],
  ])('marks %s of the cells %j a success only if it got the build: %j', async (environment, fleet, done, expected) => {
    await open();
    const cells = Object.entries(fleet).map(([id, stage]) => ({ id, stage }));
    const stages = reachOf(cells, [{ cells: Object.entries(done).map(([id, state]) => ({ id, state })) }]);
    const settings = (apiUrl) => ({ apiUrl, repository: 'example/shop', token: SECRET, environment });
    await sender(github, settings)({ ...ended, stages });
    expect(states().flat()).toEqual(expected);
  });

  test('is told of the end of a rollout, whatever `on` lists', async () => {
    await open();
    const { notify } = await pipelineWith({
      notify: [{ type: 'github', repository: 'example/shop', token: 'x', on: 'started' }],
    });
    expect(notify[0].on).toEqual(['started', 'ended']);
  });

  test('finds its deployment on a later page', async () => {
    const { deployments } = await open();
    await send.github();
    for (let id = 2; id <= 150; id += 1) deployments.push({ ...deployments[0], id, payload: '', states: [] });
    await send.github(ended);
    expect(deployments[0].states).toEqual(['pending', 'success']);
  });

  test('takes the artifact when it is a commit, and otherwise asks for one', async () => {
    const { deployments } = await open();
    await send.github({ commit: undefined, artifact: 'a1b2c3d' });
    await expect(send.github({ commit: undefined, artifact: '20260302' })).rejects.toThrow('--commit');
    await expect(send.github({ commit: 'c'.repeat(40) })).rejects.toThrow('No ref found');
    expect(deployments.map(({ ref }) => ref)).toEqual(['a1b2c3d']);
  });

  test('fits a long reason into a description, without secrets', async () => {
    const { deployments } = await open();
    await send.github({ reason: `${SECRET}\n${'🔥'.repeat(200)}` });
    expect(deployments[0].statuses[0].description).toMatch(/^Halted: \[redacted\] .*…$/);
  });

  test.each([
    [LIMITS.retryAfter(7), 7000],
    [LIMITS.spent(Math.ceil(Date.now() / 1000) + 3000), 20 * 60_000],
    [LIMITS.secondary(403), 60_000],
    [LIMITS.secondary(429), 60_000],
  ])('waits out the rate limit %j', async (reply, leastMs) => {
    (await open()).before = () => reply;
    const error = await send.github().catch((thrown) => thrown);
    expect(error.retry).toBe(true);
    expect(error.retryAfterMs).toBeGreaterThanOrEqual(leastMs);
  });

  test('shows a rollback of an image on the commit that it returns to, and retires the undone release', async () => {
    await open();
    for (const notice of [V41, ended, { ...ROLLBACK, event: 'started', state: 'rolling-back' }, ROLLBACK])
      await send.github(notice);
    expect(states()).toEqual([['success'], ['success', 'inactive'], ['in_progress', 'success']]);
    expect(server.deployments[2].sha).toBe(OLD_COMMIT);
  });

  test('does so for releases that 0.1.0 announced', async () => {
    await open();
    for (const notice of [V41, ended]) await send.github(notice);
    for (const deployment of server.deployments) deployment.payload = { rollout: deployment.payload.rollout };
    await send.github(ROLLBACK);
    expect(server.live()).toEqual([OLD_COMMIT, OLD_COMMIT]);
  });

  test('finishes a deployment that 0.1.0 began', async () => {
    await open();
    await send.github();
    server.deployments[0].payload = { rollout: NOTICE.rollout };
    await send.github(ended);
    expect(states()).toEqual([['pending', 'success']]);
  });

  test.each([
    ['succeeded', 'inactive'],
    ['rollback-failed', 'error'],
  ])('marks the undone release when no commit is known for a rollback that ends %s', async (state, status) => {
    await open();
    await send.github(ended);
    await send.github({ ...ROLLBACK, state });
    expect(states()).toEqual([['success', status]]);
  });

  test.each([
    ['was begun', [{ event: 'started', state: 'running' }], []],
    ['was never heard of', [V41], [OLD_COMMIT, OLD_COMMIT]],
  ])('does not show as live a release that %s, when its success comes after its rollback', async (_, first, live) => {
    await open();
    for (const notice of [...first, ROLLBACK, ended]) await send.github(notice);
    expect(server.live()).toEqual(live);
  });

  test('gives a new deployment to an undone release that ships again under the same id', async () => {
    await open();
    const again = { ...ended, id: 'fourth-1', at: '2026-03-02T11:00:00.000Z' };
    for (const notice of [V41, ended, ROLLBACK, again]) await send.github(notice);
    expect(states()).toEqual([['success'], ['success', 'inactive'], ['success'], ['success']]);
  });

  test('shows a bootstrap on the commit of its release', async () => {
    await open();
    await send.github(V41);
    await send.github({ ...V41, id: 'second-1', rollout: 'new-cell', kind: 'bootstrap', commit: undefined });
    expect(server.live()).toEqual([OLD_COMMIT, OLD_COMMIT]);
  });
});

const FROZEN = { id: 'f-1', event: 'frozen', at: NOTICE.at, pipeline: 'checkout', reason: 'year end', by: 'dana' };
const sendAsItIs = (driver, settings, notice) =>
  driver.send(driver.schema.parse(settings), notice, new AbortController().signal);

describe('pagerduty', () => {
  const page = sender(pagerduty, (url) => ({ url, routingKey: ROUTING_KEY }));

  test('keeps one incident for each rollout, until that rollout is resolved', async () => {
    const { incidents } = (server = await startPagerDuty());
    await page({ by: 'dana', approvedBy: ['lee'] });
    await page({ id: 'ticket-5', event: 'rollback-failed', state: 'rollback-failed' });
    await page({ id: 'other-4', event: 'failed-late', state: 'succeeded' });
    await page({ id: 'ticket-0', event: 'resolved' });
    expect(incidents).toMatchObject([
      { isOpen: false, triggers: [{ severity: 'error' }, { severity: 'critical' }] },
      { isOpen: true, triggers: [{ summary: `Failed late: checkout v42. ${NOTICE.reason}` }] },
    ]);
    expect(incidents[0].triggers[0].custom_details.about).toBe('checkout-v42, deployed by dana, approved by lee');
  });

  test('fits any reason, and quotes no key in it', async () => {
    server = await startPagerDuty();
    await page({ reason: `${ROUTING_KEY} ${'🔥'.repeat(300_000)}` });
    expect(server.incidents[0].triggers[0].summary).toMatch(/^Halted: checkout v42\. \[redacted\] 🔥+…$/u);
  });

  test.each(['', '/', '/v2/enqueue'])('pages nobody for a moment, at the path "%s"', async (path) => {
    const { url, incidents, changes } = (server = await startPagerDuty());
    for (const notice of [FROZEN, { ...NOTICE, event: 'approved' }, NOTICE])
      await sendAsItIs(pagerduty, { url: url + path, routingKey: ROUTING_KEY }, notice);
    expect(changes.map(({ summary }) => summary.split('.')[0])).toEqual(['Frozen: checkout', 'Approved: checkout v42']);
    expect(incidents).toHaveLength(1);
  });
});

describe('slack', () => {
  const open = async () => (server = await startSlack());
  const sections = () => server.messages.flatMap(({ blocks }) => blocks.slice(1, -1).map(({ text }) => text.text));
  const cells = (count) => Array.from({ length: count }, (_, index) => `prod-größe-${index}`).join(', ');

  test('posts the state, the reason and the link', async () => {
    await open();
    await send.slack();
    const [{ text, blocks }] = server.messages;
    expect(text).toBe(`🚨 Halted: checkout v42. ${NOTICE.reason}`);
    expect(blocks[1].text).toMatchObject({ type: 'plain_text', text: NOTICE.reason });
    expect(blocks[2].elements[0].text).toBe(`<${NOTICE.url}|Open in the Temporal UI>`);
  });

  test('says who deployed, who approved and who froze', async () => {
    await open();
    await send.slack({ by: 'dana', approvedBy: ['lee', null] });
    await sendAsItIs(slack, { url: server.url }, FROZEN);
    expect(server.messages.map(({ text, blocks }) => [text.split('.')[0], blocks[2].elements.at(-1).text])).toEqual([
      ['🚨 Halted: checkout v42', 'checkout-v42 · deployed by dana · approved by lee, someone unknown'],
      ['🟠 Frozen: checkout', 'checkout · by dana'],
    ]);
  });

  test('lets no outside text mention anyone or outgrow a block', async () => {
    await open();
    const text = `<!channel> ${SECRET} ${'&🔥'.repeat(700)}`;
    await send.slack({ artifact: text, reason: text, rollout: text, url: `${NOTICE.url}${'x'.repeat(3000)}` });
    expect(server.requests[0].body).not.toMatch(/[<>]|\\ud/);
    expect(sections().join('')).toBe(`&lt;!channel&gt; [redacted] ${'&amp;🔥'.repeat(700)}`);
  });

  test('takes a notice with no reason', async () => {
    await open();
    await send.slack({ reason: '' });
    expect(server.messages.map(({ text }) => text)).toEqual(['🚨 Halted: checkout v42']);
  });

  test('carries a long reason whole in one message, and cuts no name in two', async () => {
    await open();
    await send.slack({ reason: cells(400) });
    expect(server.messages.map(({ text }) => text)).toEqual([`🚨 Halted: checkout v42. ${cells(400)}`]);
    expect(sections().map((text) => /^prod-.*(, |399)$/.test(text))).toEqual([true, true, true]);
  });

  test('carries a longer one in several, and repeats none when it is throttled', async () => {
    const throttles = [tooFast(1)];
    (await open()).before = () => server.messages.length === 1 && throttles.pop();
    await send.slack({ reason: cells(900) });
    expect([sections().join(''), throttles]).toEqual([cells(900), []]);
    expect(server.messages.map(({ blocks }) => blocks[0].text.text.slice(-8))).toEqual(['(1 of 2)', '(2 of 2)']);
  });

  test.each(Object.entries(SLACK_ERRORS))('reports %s in those words', async (body, status) => {
    (await open()).before = () => ({ status, body });
    const message = expect.stringContaining(body);
    await expect(send.slack()).rejects.toMatchObject({ message, retry: body === 'rollup_error' });
  });
});

test('a webhook gets the whole notice, signed together with the time of sending', async () => {
  server = await serve(() => ({ status: 204 }));
  const before = Math.floor(Date.now() / 1000);
  const more = { artifact: 'v42 "é"', undone: 'v43', reason: 'prod-a, '.repeat(10_000) };
  await send.webhook(more);
  const [{ headers, body }] = server.requests;
  const signature = createHmac('sha256', SECRET).update(`${headers['bakewave-timestamp']}.${body}`).digest('hex');
  expect(JSON.parse(body)).toEqual({ ...NOTICE, ...more });
  expect(headers).toMatchObject({ 'bakewave-signature': `sha256=${signature}`, 'x-team': 'payments' });
  expect(Number(headers['bakewave-timestamp'])).toBeGreaterThanOrEqual(before);
});
