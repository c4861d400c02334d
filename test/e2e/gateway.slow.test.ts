import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from '../../client/index.js';
import { gzipCodec } from '../../temporal/codec.js';
import { launch } from '../cli/harness.js';
import { runUnderAct } from '../support/action.js';
import { startBoard } from '../support/board.js';
import { launchBrowser } from '../support/browser.js';
import { SIGNING_KEY, signInAt, startGateway } from '../support/gateway.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';

const ONE_CELL = { cells: [{ id: 'a', stage: 'prod' }], waves: [{ name: 'prod' }] };
const GATED = { ...ONE_CELL, waves: [{ name: 'prod', approval: true }] };

let gateway, world, board, issuer, browser, admin;
beforeAll(async () => {
  const grants = [
    { role: 'viewer', issuer: 'sso', group: 'team', pipelines: ['team-*'] },
    { role: 'deployer', issuer: 'github', claims: { repository: 'shop/payments' }, pipelines: ['payments'] },
  ];
  gateway = await startGateway(({ url }) => ({
    grants,
    issuers: [{ name: 'github', url, audience: 'ci', nameClaim: 'actor' }],
  }));
  ({ world, board, issuer } = gateway);
  [browser, admin] = await Promise.all([launchBrowser(), gateway.as('admin')]);
});
afterAll(async () => {
  await browser?.close();
  await gateway?.close();
});

const ship = async (service) => admin.wait((await admin.deploy({ pipeline: service.name, artifact: 'v2' })).id);

async function awaitingApproval(name = undefined, by = 'deployer') {
  const service = await world.service(GATED, name);
  const { id } = await (await gateway.as(by)).deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'awaiting-approval');
  return { service, id };
}

/** `pass` gets each request's path, and gives the address to send it to. `isCut` drops an answer instead of passing it on. */
async function startProxy(pass, isCut = (_path) => false) {
  const proxy = createServer((incoming, response) => {
    const { method, headers, url } = incoming;
    const forward = request(pass(url), { method, headers, agent: false }, (answer) => {
      if (isCut(url)) return answer.resume().on('end', () => response.destroy());
      answer.on('error', () => response.destroy()).pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    response.on('close', () => forward.destroy());
    incoming.pipe(
      forward.on('error', () => (response.headersSent ? response.destroy() : response.writeHead(502).end())),
    );
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${proxy.address().port}`, close: () => proxy.close().closeAllConnections() };
}

async function newPage() {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  return page;
}

test.concurrent(
  "under act, the Action deploys with the job's own token, and asks for a new one each time",
  async () => {
    const service = await world.service(ONE_CELL, 'payments');
    // As in GitHub's docs, "OpenID Connect reference": a bearer token, `audience` added to the query, and `{ value }`.
    const github = await serve(async ({ query, headers }) => {
      if (!/^bearer job-key$/i.test(headers.authorization) || query.get('api-version') !== '2.0')
        return { status: 401 };
      const claims = { aud: query.get('audience'), actor: 'merger', repository: 'shop/payments' };
      return { json: { value: await issuer.token('job', claims) } };
    });
    const env = {
      ACTIONS_ID_TOKEN_REQUEST_URL: `${github.url}/?api-version=2.0`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: 'job-key',
    };
    const steps = [{ uses: './', with: { server: board.url, audience: 'ci', pipeline: service.name, artifact: 'v2' } }];
    const { code, output } = await runUnderAct(world.root, { deploy: { env, steps } }).finally(github.close);
    expect([code, output]).toEqual([0, expect.stringContaining('Job succeeded')]);
    expect(await admin.status(service.name)).toMatchObject({ state: 'succeeded', audit: [{ by: 'merger' }] });
    expect(github.requests.length).toBeGreaterThan(1);
    expect(issuer.issued.filter((token) => output.includes(token))).toEqual([]);
  },
  300_000,
);

test.concurrent(
  'the CLI gives the same JSON and exit codes as against Temporal, and names a missing role',
  async () => {
    const service = await world.service(ONE_CELL);
    const { code, json } = await gateway.cli('deployer', 'deploy', service.name, 'v2', '--wait', '--json');
    expect([code, json.state, json.audit[0].by]).toEqual([0, 'succeeded', 'deployer@example.com']);
    await eventually(async () => (await admin.list({ pipeline: service.name }))[0]?.endedAt);
    for (const args of [
      ['list', service.name],
      ['status', 'nothing'],
    ]) {
      const [remote, direct] = [await gateway.cli('viewer', ...args, '--json'), await world.cli(...args, '--json')];
      expect([remote.code, remote.json]).toEqual([direct.code, direct.json]);
    }
    expect(await admin.audit({ pipeline: service.name, to: new Date(0) })).toEqual({ entries: [] });
    expect(await admin.catchUp(service.name)).toBeNull();

    expect(await gateway.cli('deployer', 'rollback', service.name)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('needs the operator role'),
    });
    await expect(connect({ server: board.url, token: await issuer.token('admin', { exp: 1 }) })).rejects.toThrow(
      'expired',
    );
  },
);

test.concurrent(
  'a start whose answer is lost is repeated, and starts one rollout; a command is not repeated',
  async () => {
    const service = await world.service(GATED);
    const seen = [];
    const proxy = await startProxy(
      (path) => board.url + path,
      (path) => !path.endsWith('hello') && !seen.includes(path) && seen.push(path) > 0,
    );
    try {
      const client = await connect({ server: proxy.url, token: await issuer.token('deployer') });
      const { id } = await client.deploy({ pipeline: service.name, artifact: 'v2' });
      expect(await eventually(async () => (await admin.list({ pipeline: service.name }))[0]?.id)).toBe(id);
      expect((await admin.status(service.name)).others).toBeUndefined();
      await expect(client.pause(id)).rejects.toMatchObject({
        code: 'unreachable',
        message: expect.stringContaining('may still'),
      });
      expect(seen).toEqual(['/api/v1/deploy', '/api/v1/pause']);
    } finally {
      proxy.close();
    }
  },
);

test.concurrent('a wait times out with the status, and outlasts the gateway that it began on', async () => {
  const { service, id } = await awaitingApproval();
  await expect(admin.wait(id, { timeoutMs: 1 })).rejects.toMatchObject({ code: 'timeout', status: { id } });

  const doomed = await startBoard(world);
  let target = doomed.url;
  const proxy = await startProxy((path) => target + path);
  try {
    const client = await connect({ server: proxy.url, token: () => issuer.token('viewer') });
    const [states, outages] = [[], []];
    const watched = (async () => {
      for await (const { state } of client.watch(service.name, { onOutage: (error) => outages.push(error?.code) }))
        states.push(state);
    })();
    const waited = client.wait(id);
    await eventually(() => states.length > 0);
    await doomed.stop('SIGKILL');
    await eventually(() => outages.length > 0);
    await admin.approve(id);
    target = board.url;
    await watched;
    expect([states.at(-1), (await waited).state]).toEqual(['succeeded', 'succeeded']);
    expect([outages[0], outages.at(-1)]).toEqual(['unreachable', undefined]);
  } finally {
    proxy.close();
    await doomed.stop();
  }
});

test.concurrent('a viewer of some pipelines is told nothing of the others', async () => {
  const [own, other] = [await world.service(ONE_CELL, 'team-blog'), await world.service(ONE_CELL, 'hidden')];
  const [, { id }] = await Promise.all([ship(own), ship(other)]);
  const [client, token] = [await gateway.as('team'), await issuer.token('team')];
  const get = async (path) =>
    (await fetch(`${board.url}/api${path}`, { headers: { authorization: `Bearer ${token}` } })).text();
  const reads = [
    ...['list', 'audit', 'stats', 'cells'].map((method) => async () => JSON.stringify(await client[method]())),
    ...['/', '/cells/a', '/audit', '/audit.csv', '/stats'].map((path) => () => get(path)),
    () => client.cells('team-blig').catch(({ message }) => message),
  ];
  for (const read of reads) {
    const told = await eventually(async () => /.*team-blog.*/s.exec(await read())?.[0]);
    expect(told).not.toContain('hidden');
  }
  for (const path of ['/audit', '/audit.csv', '/stats']) {
    const told = await get(`${path}?pipeline=hidden`);
    expect([told.includes('needs the viewer role'), told.includes(id)]).toEqual([true, false]);
  }
  await expect(client.status(id)).rejects.toThrow('needs the viewer role');
  for (const path of [`/releases/${id}`, '/pipelines/hidden'])
    await eventually(async () => JSON.parse(await get(path)).view.page === 'missing');
});

test.concurrent('a person signs in behind a proxy, approves what waits for them, and signs out', async () => {
  const [{ id }] = await Promise.all([awaitingApproval('checkout'), awaitingApproval('own-release', 'operator')]);
  // Each request goes to the other replica, and one of the two has a newer key as well.
  const replica = await startBoard(world, { env: { BAKEWAVE_SIGNING_KEY: `${SIGNING_KEY},new-${SIGNING_KEY}` } });
  let requests = 0;
  const proxy = await startProxy((path) => (requests++ % 2 === 0 ? board : replica).url + path);
  const [root, page] = [`${proxy.url}/deploys/`, await newPage()];
  try {
    await page.goto(`${root}releases/${id}`);
    await page.waitForURL(`${issuer.url}/**`);
    await signInAt(page, 'operator');
    await page.getByText('operator@example.com').waitFor();
    expect(page.url()).toBe(`${root}releases/${id}`);
    const cookie = (await page.context().cookies(root)).find(({ name }) => name === 'bakewave');
    expect(cookie).toMatchObject({ path: '/deploys/', httpOnly: true, sameSite: 'Lax' });
    for (const token of issuer.issued) expect(cookie.value + (await page.content())).not.toContain(token);

    for (const origin of [{}, { origin: 'http://other.example.com' }]) {
      const headers = { cookie: `bakewave=${cookie.value}`, 'content-type': 'application/json', ...origin };
      const forged = await fetch(`${root}api/v1/approve`, { method: 'POST', headers, body: JSON.stringify([id]) });
      expect(forged.status).toBe(403);
    }

    await page.goto(root);
    await page.getByRole('button', { name: /^Approve own-release/, disabled: true }).waitFor();
    await page.getByText('operator@example.com started this release').waitFor();
    await page.getByRole('link', { name: /awaiting your approval/ }).click();
    await page.waitForURL(/q=awaiting/);
    await page
      .getByRole('button', { name: /^Approve checkout/ })
      .first()
      .press('Enter');
    const { audit } = await world.until(id, 'succeeded');
    expect(audit.find(({ action }) => action === 'approve').by).toBe('operator@example.com');

    await page.getByRole('button', { name: 'Sign out' }).press('Enter');
    await page.waitForURL(`${root}auth/signed-out`);
    expect(await page.evaluate(async (url) => (await fetch(url)).status, `${root}api/`)).toBe(401);
  } finally {
    await page.close();
    proxy.close();
    await replica.stop();
  }
});

test.concurrent('a sign-in returns only to the board, and a button that a viewer may not press says why', async () => {
  await awaitingApproval('search');
  const page = await newPage();
  await page.goto(`${board.url}/auth/login?to=${encodeURIComponent('//other.example.com/')}`);
  // So many groups need several cookies.
  issuer.changes.joiner = { groups: ['viewer', ...Array.from({ length: 200 }, () => randomUUID())] };
  await signInAt(page, 'joiner');
  await page.waitForURL(`${board.url}/`);
  const button = page.getByRole('button', { name: /^Approve search/, disabled: true });
  expect(await button.getAttribute('title')).toContain('needs the operator role');
  await button.press('Enter');
  await page.getByRole('complementary', { name: 'Results' }).getByText('needs the operator role').waitFor();
  await page.close();

  const stray = await fetch(`${board.url}/auth/callback?code=1&state=2`);
  expect([stray.status, await stray.text()]).toEqual([409, expect.stringContaining('not started in this browser')]);
});

test.concurrent('`login` uses the device flow, is renewed by itself, and ends with `logout`', async () => {
  const { name } = await world.service(ONE_CELL);
  const login = await launch(['login', '--server', board.url], world.env).says(/Your code is/);
  const page = await newPage();
  await page.goto(/open (\S+)/.exec(login.stderr)[1]);
  await page.getByRole('button', { name: 'Continue' }).click();
  await signInAt(page, 'ann.operator');
  expect(await login.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('as ann.operator@example.com') });
  await page.close();

  const folder = join(world.env.XDG_CONFIG_HOME, 'bakewave/logins');
  const file = join(folder, readdirSync(folder)[0]);
  const stored = JSON.parse(readFileSync(file, 'utf8'));
  issuer.issued.push(stored.token);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  expect(await gateway.cli(undefined, 'freeze', name)).toMatchObject({ code: 0 });

  issuer.changes['ann.operator'] = { groups: ['viewer'] };
  writeFileSync(file, JSON.stringify({ ...stored, expiresAt: 0 }));
  for (const late of await Promise.all([1, 2].map(() => gateway.cli(undefined, 'unfreeze', name))))
    expect(late).toMatchObject({ code: 2, stderr: expect.stringContaining('has the viewer role') });

  const { refreshToken } = JSON.parse(readFileSync(file, 'utf8'));
  expect(await gateway.cli(undefined, 'logout')).toMatchObject({ code: 0, stderr: '' });
  expect(await gateway.cli(undefined, 'list')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('bakewave login'),
  });
  const renewal = await fetch(`${board.url}/auth/token`, {
    method: 'POST',
    body: JSON.stringify({ issuer: 'sso', refreshToken }),
  });
  expect((await renewal.json()).error.message).toContain('invalid_grant');
});

test.concurrent("a client of the gateway does not load Temporal's SDK", async () => {
  const probe = join(world.root, 'probe.cjs');
  writeFileSync(
    probe,
    "process.on('exit', () => console.error('loaded', Object.keys(require.cache).filter((file) => /temporalio/.test(file)).length))",
  );
  const variables = { NODE_OPTIONS: `--require "${probe}"`, BAKEWAVE_TOKEN: await issuer.token('viewer') };
  expect(await world.cliWith(variables, 'list', '--server', board.url)).toMatchObject({
    code: 0,
    stderr: 'loaded 0\n',
  });
});

test.concurrent('too many sign-in attempts are refused, and hold up nobody who has a token', async () => {
  const headers = { 'x-forwarded-for': '192.0.2.1', authorization: `Bearer ${await issuer.token('viewer')}` };
  const post = async (path) => (await fetch(board.url + path, { method: 'POST', headers, body: '[]' })).status;
  await eventually(async () => (await Promise.all(Array(20).fill('/auth/token').map(post))).includes(429));
  expect(await post('/api/v1/list')).toBe(200);
});

test("export and import use the caller's file, and never a path on the gateway", async () => {
  const call = async (account, method, body, headers = {}) => {
    const authorization = `Bearer ${await issuer.token(account)}`;
    const reply = await fetch(`${board.url}/api/v1/${method}`, {
      method: 'POST',
      headers: { authorization, ...headers },
      body,
    });
    return [reply.status, await reply.text()];
  };
  await admin.freeze((await world.service(ONE_CELL)).name);
  const file = join(world.root, 'backup.jsonl');
  expect(await call('admin', 'export', JSON.stringify([file]))).toEqual([
    200,
    expect.stringContaining('bakewave-export'),
  ]);
  expect(existsSync(file)).toBe(false);

  const exported = await admin.export(file);
  expect((await admin.import(file)).pipelines).toHaveLength(exported.pipelines.length);
  const named = { 'bakewave-arguments': encodeURIComponent(JSON.stringify([file])) };
  expect(await call('admin', 'import', '', named)).toEqual([
    409,
    expect.stringContaining(`${file}, so nothing was changed: it is empty`),
  ]);
  await expect((await gateway.as('operator')).import(file)).rejects.toThrow('needs the admin role');
  expect(await call('admin', 'status', ' '.repeat(1024 * 1024 + 1))).toEqual([413, expect.stringContaining('limit')]);
});

test('no token is in any history or log', async () => {
  const texts = [board.log(), ...world.workers.map((worker) => worker.log())];
  for await (const { workflowId, runId } of world.client.workflow.list()) {
    const { events } = await world.client.workflow.getHandle(workflowId, runId).fetchHistory();
    texts.push(await textOf(events));
  }
  const all = texts.join('\n');
  expect(all).toContain('admin@example.com');
  expect(issuer.issued.filter((token) => all.includes(token))).toEqual([]);
});

/** Every string in a history, with its payloads decompressed. */
async function textOf(value) {
  if (typeof value !== 'object' || value === null) return String(value);
  if (value.metadata?.encoding) return Buffer.from((await gzipCodec.decode([value]))[0].data ?? []).toString();
  return (await Promise.all(Object.values(value).map(textOf))).join(' ');
}
