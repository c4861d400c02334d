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
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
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

test('a dialog needs a reason, can be left, and is refused if its release moves on meanwhile', async () => {
  const gates = { canary: { approval: true }, prod: { approval: true } };
  const service = await world.service({ waves: waves(gates) }, 'mail');
  const id = await world.deploy(service, 'v2');
  await page.goto(`${board.url}/?q=mail`);
  await needs().getByRole('button', { name: 'Abort' }).click();
  await shows('rolls back the 1 cell that it has touched');
  await page.keyboard.press('Enter');
  await expectAccessible();

  await world.bakewave.approve(id);
  await shows('prod: waiting for approval');
  await page.getByLabel('Reason').fill('too late');
  await page.keyboard.press('Enter');
  await shows('it has moved on', page.getByRole('dialog'));
  await page.keyboard.press('Escape');

  await button('Abort').click();
  await shows('rolls back the 2 cells that it has touched');
  await confirm('wrong build');
  expect((await world.until(id, 'aborted')).reason).toContain('wrong build');
  expect(service.fleet()).toEqual(allOn('v1'));
});

test('a failed rollback is mended, and a pipeline is frozen, from the page', async () => {
  const service = await world.service({}, 'images');
  service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v2');
  const mend = service.mark('fail', 'rollback', 'a');
  await world.ship(service, 'v2');
  mend();
  await page.goto(`${board.url}/pipelines/images`);
  await shows('rollback failed', needs());
  await expectAccessible();
  await needs().getByRole('button', { name: 'Roll back' }).click();
  await confirm('the disk has room again');
  await needs().waitFor({ state: 'detached' });
  await cell('a: v1').waitFor();

  await button(/^Freeze/).click();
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
