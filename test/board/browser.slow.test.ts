import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from '@jest/globals';
import axeCore from 'axe-core';
import { startBoard } from '../support/board.js';
import { launchBrowser } from '../support/browser.js';
import { allOn, waves } from '../support/cells.js';
import { eventually } from '../support/wait.js';
import { isBaking, startWorld } from '../support/world.js';

let world;
let board;
let browser;
let page;
/** Script errors, breaches of the content security policy, and requests to anywhere but loopback. */
let faults;

beforeAll(async () => {
  [world, browser] = await Promise.all([startWorld(), launchBrowser()]);
  board = await startBoard(world, { args: ['--ui-url', 'http://127.0.0.1:8233'] });
}, 600_000);
afterAll(async () => {
  await Promise.all([board?.stop(), browser?.close()]);
  await world?.close();
});
beforeEach(async () => {
  faults = [];
  page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => line.text().includes('Content Security Policy') && faults.push(line.text()));
  page.on('request', (request) => request.url().startsWith('http://127.0.0.1:') || faults.push(request.url()));
});
afterEach(async () => {
  await page.close();
  expect(faults).toEqual([]);
});

const button = (name) => page.getByRole('button', { name });
const shows = (text, within = page) => within.getByText(text).filter({ visible: true }).first().waitFor();
const cell = (name) => page.getByRole('link', { name, exact: true });
const needs = () => page.getByRole('region', { name: /^Needs a person/ });

/** The board finds a pipeline at once when it has a workflow, and otherwise within a minute. */
async function announce({ name }) {
  await world.bakewave.freeze(name, { reason: 'to start its workflow' });
  await world.bakewave.unfreeze(name);
  return name;
}

async function confirm(reason) {
  await page.getByLabel('Reason').fill(reason);
  await page.keyboard.press('Enter');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
}

/** In light on a wide screen, and in dark on a phone, where nothing may stick out. */
async function expectAccessible() {
  await page.evaluate(axeCore.source);
  for (const [colorScheme, width] of [
    ['dark', 360],
    ['light', 1280],
  ]) {
    await page.emulateMedia({ colorScheme, reducedMotion: 'reduce' });
    await page.setViewportSize({ width, height: 900 });
    const { violations } = await page.evaluate(() => axe.run());
    expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`)).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
  }
}

test('a release appears, is approved by keyboard and reaches every cell, with no reload', async () => {
  const service = await world.service({ waves: waves({ prod: { approval: true } }) }, 'checkout');
  await page.goto(`${board.url}/?q=checkout`);
  await cell('b: build not known').waitFor();
  const id = await world.deploy(service, 'v2');
  await shows('waiting for approval', needs());
  await cell('a: v2').waitFor();
  expect(await page.title()).toBe('(1) Pipelines · bakewave');
  await expectAccessible();

  await page.getByLabel('Filter').focus();
  for (const key of ['Tab', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await shows('prod: approved');
  await cell('c: v2').waitFor();
  expect((await world.until(id, 'succeeded')).audit.at(-1)).toMatchObject({
    action: 'approve',
    wave: 'prod',
    by: 'tester',
  });

  await cell('staging: v2').focus();
  for (const key of ['ArrowRight', 'ArrowRight', 'Enter']) await page.keyboard.press(key);
  await page.waitForURL('**/cells/b');
  await shows('v1 → v2');
  await expectAccessible();

  await page.goBack();
  await page.getByLabel('Filter').fill('no-such-thing');
  await shows('No pipeline matches');
  expect(new URL(page.url()).search).toBe('?q=no-such-thing');
});

test("a release's page shows its evidence and links, and pauses, resumes and skips", async () => {
  const service = await world.service({ waves: waves({ canary: { bake: '1h' } }) }, 'search');
  const id = await world.deploy(service, 'v2', { commit: 'https://git.example.com/search/commit/9f31c2a' });
  await world.until(id, isBaking('canary'));
  await page.goto(`${board.url}/releases/${id}`);
  await page.getByRole('img', { name: 'Readings of health' }).waitFor();
  await shows(/s of 1h/);
  await shows(/^got 200/);
  expect(await page.getByRole('link', { name: '9f31c2a' }).getAttribute('href')).toContain('git.example.com');
  expect(await page.locator('main').getByRole('link', { name: 'Temporal UI' }).getAttribute('href')).toContain(id);
  await expectAccessible();

  await button('Pause').click();
  await button('Resume').click();
  await button('Pause').waitFor();
  await button('Skip: c').click();
  await confirm('down for maintenance');
  await button('Skip bake').click();
  await confirm('it looks fine');
  const { audit } = await world.until(id, 'succeeded');
  expect(audit.map(({ action }) => action)).toEqual(['deploy', 'pause', 'resume', 'skip-cell', 'skip-bake']);

  await page.getByRole('link', { name: 'search', exact: true }).click();
  await shows('c lacks v2', needs());
  await button('Catch up').click();
  await shows('v1 → v2: c');
  await confirm('it is back');
  await cell('c: v2').waitFor();
});

test('a dialog needs a reason, and Abort stops a release that has gone further meanwhile', async () => {
  const gates = { canary: { approval: true }, prod: { approval: true } };
  const service = await world.service({ waves: waves(gates) }, 'mail');
  const id = await world.deploy(service, 'v2');
  await page.goto(`${board.url}/?q=mail`);
  await needs().getByRole('button', { name: 'Abort' }).click();
  await shows('rolls back the 1 cell that it has touched');
  await page.keyboard.press('Enter');
  await expectAccessible();

  await world.bakewave.approve(id);
  await world.until(id, ({ state, wave }) => state === 'awaiting-approval' && wave === 'prod');
  await confirm('wrong build');
  expect((await world.until(id, 'aborted')).reason).toContain('wrong build');
  expect(service.fleet()).toEqual(allOn('v1'));
});

test('no action moves under a still pointer, and one that appears there needs a second click', async () => {
  const [services, ids] = [[], []];
  for (const name of ['still-a', 'still-b']) {
    const service = await world.service(
      { waves: waves({ staging: { approval: true }, canary: { approval: true } }) },
      name,
    );
    services.push(service);
    ids.push(await world.deploy(service, 'v2'));
  }
  // The page tidies up under a pointer that has been still for a minute, which a slow run must not reach.
  await page.addInitScript(() => {
    const start = setTimeout;
    window.setTimeout = (run, ms) => (ms >= 60_000 ? 0 : start(run, ms));
  });
  await page.goto(`${board.url}/?q=still-`);
  const [upper, lower] = [button('Approve still-a v2 for staging'), button('Approve still-b v2 for staging')];
  await Promise.all([upper.waitFor(), lower.waitFor()]);
  await upper.hover();
  const offset = () => lower.evaluate((element) => element.closest('li').offsetTop - element.closest('ul').offsetTop);
  const before = await offset();
  await upper.click();
  await button('Approve still-a v2 for canary').waitFor();
  await shows('still-a v2 is no longer waiting');
  expect(await offset()).toBe(before);

  await page.mouse.move(0, 0);
  await needs().locator('.settled').waitFor({ state: 'detached' });
  await lower.evaluate(
    (element) => (element.style.cssText = 'position: fixed; top: 0; left: 0; z-index: 9; border-radius: 0'),
  );
  await page.mouse.click(0, 0);
  await shows('has only just come under the pointer');
  expect((await world.bakewave.status(ids[1])).audit).toHaveLength(1);
  await page.mouse.click(0, 0);
  await world.until(ids[1], ({ wave }) => wave === 'canary');

  // The list above this button grows by one entry. Every reply from here on is live, so no notice comes or goes.
  await page.route('**/api/', async (route) => {
    await route.fulfill({ json: { ...(await board.get()), freshness: { is: 'live' } } });
  });
  await world.bakewave.abort(ids[0]);
  await world.until(ids.shift(), 'aborted');
  await page.reload();
  await button('Approve still-b v2 for canary').waitFor();
  await button('Approve still-a').waitFor({ state: 'detached' });
  await shows('Last: v2');
  await button('Freeze: still-a').hover();
  const { y } = await button('Freeze: still-a').boundingBox();
  ids.push(await world.deploy(services[0], 'v3'));
  await button('Approve still-a v3 for staging').waitFor();
  expect(Math.abs((await button('Freeze: still-a').boundingBox()).y - y)).toBeLessThan(2);
  await page.unrouteAll({ behavior: 'ignoreErrors' });
  for (const id of ids) await world.bakewave.abort(id);
});

test('a result is shown after its dialog was closed, and an unknown one is not called a refusal', async () => {
  await announce(await world.service({}, 'results'));
  await page.goto(`${board.url}/pipelines/results`);
  const results = page.getByRole('complementary', { name: 'Results' });
  for (const [answer, shown] of [
    [
      (route) => route.fulfill({ status: 409, json: { error: { code: 'refused', message: 'it may not' } } }),
      'Not done. it may not',
    ],
    [
      (route) => route.fulfill({ status: 503, json: { error: { code: 'unreachable', message: 'no worker' } } }),
      'Result not known. no worker',
    ],
    [(route) => route.abort(), 'Result not known. The board did not answer'],
  ]) {
    let held;
    await page.route('**/api/v1/freeze', (route) => (held = route));
    await button(/^Freeze: /).click();
    await page.getByLabel('Reason').fill('holidays');
    await page.keyboard.press('Enter');
    await eventually(() => held);
    await button('Close').click();
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    await answer(held);
    await shows(shown, results);
  }
  expect(await results.locator('.answer').count()).toBe(3);
});

test('after an automatic rollback, Roll back chooses nothing, and the release that it undoes says so', async () => {
  const service = await world.service({}, 'ledger');
  const good = await world.ship(service, 'v2');
  service.sickWhen(({ version }) => version === 'v3');
  await world.ship(service, 'v3');
  await page.goto(`${board.url}/pipelines/ledger`);
  await shows(/^Last: v3, rolled back/);
  await button('Roll back').click();
  await shows('v3 is already rolled back', page.getByRole('dialog'));
  expect(await page.getByLabel('What to do').evaluate(({ validity }) => validity.valid)).toBe(false);
  await page.getByLabel('What to do').selectOption({ label: 'Undo v2' });
  await confirm('v2 is bad too');
  await page.getByRole('row', { name: /undone by/ }).waitFor();
  await eventually(() => expect(service.fleet()).toEqual(allOn('v1')) ?? true);

  await page.goto(`${board.url}/releases/${good.id}`);
  await page.locator('.note', { hasText: 'Undone by' }).getByRole('link').click();
  await page.getByRole('heading', { name: 'ledger rollback to v1' }).waitFor();
});

test('Back returns to the same row, and a phone has named cells and buttons for a finger', async () => {
  const cells = Array.from({ length: 60 }, (_, index) => ({ id: `tall-${index}` }));
  await announce(await world.service({ cells, waves: [{ name: 'all' }] }, 'tall'));
  await page.setViewportSize({ width: 360, height: 400 });
  await page.goto(`${board.url}/pipelines/tall`);
  const last = cell('tall-59: build not known');
  await shows('tall-59', last);
  for (const target of [last, button('Freeze')]) expect((await target.boundingBox()).height).toBeGreaterThanOrEqual(44);

  await last.hover();
  const { y } = await last.boundingBox();
  await last.click();
  await page.getByRole('heading', { name: 'Cell tall-59' }).waitFor();
  await page.goBack();
  await eventually(async () => Math.abs((await last.boundingBox()).y - y) < 2);
  expect(await page.evaluate(() => scrollY)).toBeGreaterThan(400);
});

test.each([
  ['takes off', (url) => url.slice('/deploys'.length)],
  ['passes on', (url) => url],
])('it loads under a path prefix that a proxy %s', async (_how, pathOf) => {
  const name = await announce(await world.service());
  const proxy = createServer((incoming, response) => {
    if (!incoming.url.startsWith('/deploys/')) return response.writeHead(404).end();
    const forward = request(board.url + pathOf(incoming.url), { headers: incoming.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    forward.on('error', () => response.destroy()).end();
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  try {
    const root = `http://127.0.0.1:${proxy.address().port}/deploys/`;
    await page.goto(root);
    await page.getByRole('link', { name, exact: true }).click();
    await shows('Audit trail');
    await page.getByRole('link', { name: 'bakewave' }).click();
    await page.waitForURL(root);
  } finally {
    proxy.close().closeAllConnections();
  }
});

test('a release that a sick cell blocks needs a person, who can leave the cell out or deploy anyway', async () => {
  const service = await world.service({}, 'blocked');
  service.sickWhen(({ cell, version }) => ['staging', 'c'].includes(cell) && version === 'v1');
  const id = await world.deploy(service, 'v2');
  await page.goto(`${board.url}/pipelines/blocked`);
  await needs().getByRole('button', { name: 'Deploy anyway' }).click();
  await confirm('v2 is the fix');
  await needs().getByRole('button', { name: 'Skip c' }).click();
  await confirm('it is being rebuilt');
  await world.until(id, 'succeeded');
  expect(service.fleet()).toEqual({ ...allOn('v2'), c: 'v1' });
});

test('a failed rollback is repaired, and a pipeline is frozen, from the page', async () => {
  const service = await world.service({}, 'images');
  service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
  const repair = service.mark('fail', 'rollback', 'a');
  await world.ship(service, 'v2');
  repair();
  await page.goto(`${board.url}/pipelines/images`);
  await shows('rollback failed', needs());
  await expectAccessible();
  await needs().getByRole('button', { name: 'Roll back' }).click();
  await confirm('the disk has room again');
  await needs().waitFor({ state: 'detached' });
  await cell('a: v1').waitFor();

  await button(/^Freeze: /).click();
  await confirm('holidays');
  await button('Unfreeze').click();
  await shows('no longer frozen');
  expect((await world.bakewave.pipeline('images')).audit.map(({ action }) => action)).toEqual(['freeze', 'unfreeze']);
});

test("a halt's page offers no skip of the failed bake, and the clock of the release behind it runs", async () => {
  const service = await world.service({ waves: waves({ canary: { bake: '1h', onFailure: 'halt' } }) }, 'video');
  service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
  const id = await world.deploy(service, 'v2');
  expect((await world.until(id, 'halted')).actions).toContain('skip-bake');
  await page.goto(`${board.url}/releases/${id}`);
  await button('Resume').waitFor();
  expect(await button('Skip bake').count()).toBe(0);

  await page.goto(`${board.url}/releases/${await world.deploy(service, 'v3')}`);
  await shows(`waiting for ${id}`);
  const soFar = () => page.locator('dt:text-is("So far") + dd').innerText();
  const first = await soFar();
  await eventually(async () => (await soFar()) !== first);
});

test('outside text stays text, and a read-only board has no buttons', async () => {
  const markup = '<img src=x onerror=alert(1)>';
  const service = await world.service({ waves: waves({ canary: { approval: true } }) }, 'blog');
  const id = await world.deploy(service, markup, {
    id: `a/b ${markup}`,
    commit: 'javascript:alert(1)',
    reason: markup,
  });
  await page.setExtraHTTPHeaders({ 'X-Forwarded-For': '192.0.2.1' });
  await world.until(id, 'awaiting-approval');
  for (const path of ['/?q=blog', '/cells/staging', `/releases/${encodeURIComponent(id)}`]) {
    await page.goto(board.url + path);
    await shows(markup);
    await shows('read-only');
    expect(await page.locator('main img, button, a[href^="javascript"]').count()).toBe(0);
  }
});

test('it says when the workers, Temporal or the board itself are gone, and recovers', async () => {
  const own = await startBoard(world);
  const alert = page.getByRole('alert');
  try {
    await page.goto(own.url);
    await shows(/^Live$/);
    await world.workers[0].stop();
    await shows('no worker', alert);
    await expectAccessible();

    await world.restartTemporal(() => shows('Temporal at', alert));
    await world.startWorker();
    await shows(/^Live$/);
    await world.bakewave.freeze((await world.service()).name, { reason: 'after the outage' });
    await shows('after the outage');
  } finally {
    await own.stop();
  }
  await shows('the board does not answer', alert);
  await eventually(async () => (await page.title()).startsWith('Stale'));
  await shows('after the outage');
});
