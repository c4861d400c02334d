import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { evidenceAt, joinEvidence } from '../../core/checks/evidence.js';
import { renderReport } from '../../views/html/release/report.js';
import { launchBrowser } from '../support/browser.js';
import { evidenceOf, failedStatus, hugeStatus, MARKUP, minute, START, statusOf } from '../support/statuses.js';

let browser;
let page;
const requested = [];

beforeAll(async () => {
  browser = await launchBrowser();
  page = await browser.newPage();
  page.on('request', (request) => requested.push(request.url()));
}, 600_000);
afterAll(() => browser?.close());

const show = (status, evidence) => page.setContent(renderReport(status, evidence));
const box = (selector) =>
  page.locator(selector).evaluateAll((shapes) =>
    shapes.map((shape) => {
      const { x, y, width } = shape.getBBox();
      return { left: x, right: x + width, top: y };
    }),
  );

test('the report gives the verdict, the cells and the audit trail, and loads nothing', async () => {
  await show(failedStatus(), evidenceOf());
  expect(await page.title()).toBe('Rollback failed: checkout v42');
  const text = await page.innerText('main');
  expect(text).toContain('Failure prod-a: check "errors" is 0.04 (max 0.01)');
  expect(text).toMatch(/prod-a\s+canary\s+rollback failed\s+v41\s+make exited with 2\npulling v41\ndisk full/);
  expect(text).toMatch(/approve canary\s+on-call\s+staging looks fine/);
  expect(requested).toEqual([]);
});

test('a traffic step shows its share, and both builds on one chart', async () => {
  const status = statusOf();
  const steps = [0.05, 1].map((traffic) => ({ traffic, bakeMs: 60_000, approval: false }));
  const cells = [{ id: 'prod-a', state: 'deploying', traffic: 0.05, previous: 'v41' }];
  const waves = [{ ...status.waves[0], state: 'baking', steps, step: 0, cells }];
  const check = { name: 'errors', type: 'prometheus' };
  const updated = [{ name: 'errors', reading: { result: 'healthy', value: 0.02, oldValue: 0.01 } }];
  const polls = [1, 2].map((at) => evidenceAt(Date.parse(minute(at)), [check], { updated, control: [] }));
  await show({ ...status, waves }, joinEvidence(...polls, 10));

  expect(await page.innerText('main')).toMatch(/5% \(step 1 of 2\).*deploying\s+5% of its traffic/s);
  const [[fresh], [old]] = [await box('.updated .mean'), await box('.old .mean')];
  expect(fresh.top).toBeLessThan(old.top);
});

test('the failed check comes first, with updated cells over the limit at the decision and controls under it', async () => {
  await show(failedStatus(), evidenceOf());
  expect(await page.locator('h3').first().innerText()).toMatch(/^errors/);
  const [limit] = await box('.limit line');
  const [control] = await box('.control .mean');
  const [beforeBlindness, updated] = (await box('.updated .mean')).sort((a, b) => a.left - b.left);
  expect(updated.top).toBeLessThan(limit.top);
  expect(control.top).toBeGreaterThan(limit.top);
  expect(beforeBlindness.right).toBeLessThan(updated.left);
  expect((await box('.decision line')).map(({ left }) => Math.round(left))).toEqual(
    Array(3).fill(Math.round(updated.right)),
  );
});

test("a comparison's verdict stands under the plot of its check", async () => {
  const status = failedStatus();
  const comparison = {
    name: 'errors (compare)',
    advisory: false,
    results: { healthy: 0, breached: 1, 'no-data': 0, error: 0 },
    readings: [{ cell: 'prod-a', result: 'breached', detail: 'is 3.0 times its usual level' }],
  };
  await show({ ...status, checks: [...status.checks, comparison] }, evidenceOf());
  const section = page.locator('section', { hasText: 'is 3.0 times its usual level' });
  expect(await section.locator('h3').innerText()).toMatch(/^errors failed .*compared with other cells: 1 breached/);
  expect(await page.innerText('main')).not.toContain('No readings were recorded');
});

test('time in which nothing was polled is left empty', async () => {
  const points = [1, 2, 3, 60, 61, 62].map((at) => ({
    at: Date.parse(minute(at)),
    polls: 1,
    updated: { breached: 0, blind: 0 },
  }));
  await show(statusOf(), { health: { type: 'http', points } });
  expect(await box('rect.healthy')).toHaveLength(2);
});

test("the colours follow the reader's light or dark setting", async () => {
  await show(statusOf(), {});
  const backgrounds = [];
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    backgrounds.push(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
  }
  expect(backgrounds).toEqual(['rgb(245, 246, 248)', 'rgb(14, 17, 22)']);
});

test('outside text stays text', async () => {
  const text = `"></title></pre>${MARKUP}`;
  const status = { ...hugeStatus(text), url: 'javascript:alert(1)' };
  await show({ ...status, waves: status.waves.slice(499, 502) }, { [text]: { ...evidenceOf().errors, type: text } });
  expect(await page.locator('img, a, script').count()).toBe(0);
  expect(await page.innerText('h1')).toContain('"></title></pre><img src=x>');
});

test('every one of 5,000 cells is in the file', () => {
  expect(renderReport(hugeStatus(''), {}).match(/"Cell">cell-/g)).toHaveLength(5000);
});

test.each([0, -3, 1e-12, 1e21, Infinity, null])('a lone value of %p is drawn without a broken number', (value) => {
  const updated = { breached: 0, blind: 0, values: { low: value, mean: value, high: value } };
  const status = statusOf({ waves: [], checks: [], asOf: minute(0) });
  const report = renderReport(status, { errors: { type: 'prometheus', points: [{ at: START, polls: 1, updated }] } });
  expect(report).toContain('<svg');
  expect(report).not.toMatch(/NaN|Infinity|undefined/);
});

test('the cell that failed comes first, though every cell is rolled back', async () => {
  const cells = Array.from({ length: 33 }, (_, index) => ({ id: `p${index}`, state: 'rolled-back', previous: 'v41' }));
  const failure = { at: minute(86), reason: 'p32: got 500', cells: ['p32'], check: 'health' };
  await show(statusOf({ state: 'rolled-back', failure, waves: [{ ...statusOf().waves[1], cells }] }), {});
  const row = page.locator('h2:text-is("Cells") + section tbody tr').first();
  expect(await row.innerText()).toMatch(/^p32\s.*failed the check "health"/s);
});

test('the report of a release that was undone links to the rollback', async () => {
  await show(statusOf({ state: 'rolled-back', undoneBy: 'checkout/undo' }), {});
  const link = page.locator('.note', { hasText: 'Undone by' }).getByRole('link');
  expect(await link.getAttribute('href')).toBe('http://127.0.0.1:8233/namespaces/default/workflows/checkout%2Fundo');
});

test.each([360, 700, 1280])(
  "at a width of %i px, a chart's text has its full size, and is all on the page",
  async (width) => {
    const narrow = await browser.newPage({ viewport: { width, height: 800 } });
    const status = failedStatus();
    for (const wave of status.waves) wave.name = `production-europe-${wave.name}`;
    await narrow.setContent(renderReport(status, evidenceOf()));
    const texts = await narrow.locator('svg text:visible').evaluateAll((all) =>
      all.map((text) => {
        const [{ left, right }, { a, d }] = [text.getBoundingClientRect(), text.getScreenCTM()];
        return { left, right, size: parseFloat(getComputedStyle(text).fontSize) * Math.min(a, d) };
      }),
    );
    await narrow.close();
    expect(texts.length).toBeGreaterThan(10);
    expect(texts.filter(({ left, right, size }) => left < 0 || right > width || size < 11.5)).toEqual([]);
  },
);

test('a release that failed late is not headed as a success', async () => {
  const afterwards = { state: 'failed', until: minute(60), reason: 'prod-a: check "health" got 503' };
  await show(statusOf({ state: 'succeeded', afterwards }), {});
  expect(await page.textContent('header.summary.bad > .badge')).toBe('failed late');
});
