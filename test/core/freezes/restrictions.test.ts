import { describe, expect, test } from '@jest/globals';
import { planOf } from '../../../config/plan.js';
import { editsTo } from '../../../core/freezes/edits.js';
import { screen } from '../../../core/freezes/entry.js';
import { heldBy } from '../../../core/freezes/restrictions.js';
import { narrow } from '../../../core/plan/narrow.js';
import { planReturn } from '../../../core/plan/return.js';
import { beginDeploy, endDeploy } from '../../../core/rollout/changes/deploy.js';
import { entryRulesOf, holdAtEntry } from '../../../core/rollout/gates/entry.js';
import { applyEntryChange, mayAskInVain } from '../../../core/rollout/gates/restrictions.js';
import { allWaves } from '../../../core/rollout/wave-state.js';
import { pipelineWith } from '../../config/support.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const NOON = Date.parse('2030-01-07T12:00:00Z');
const term = { at: '2030-01-01T00:00:00.000Z', until: null, by: 'dana', reason: 'audit' };
const hours = (from, to) => [{ from, to, timezone: 'UTC' }];

const shop = (prod = {}, more = {}) =>
  pipelineWith({
    cells: ['a', 'b', 'c'].map((id) => ({ id })),
    bake: '1h',
    hotfix: true,
    waves: [
      { name: 'first', cells: ['a'] },
      { name: 'prod', ...prod },
    ],
    ...more,
  });

test.each([
  [{}, 'frozen', 'pinned'],
  [{ hotfix: true }, 'none', 'pinned'],
  [{ force: true }, 'frozen', 'pinned'],
  [{ isChosen: true }, 'frozen', 'pinned'],
  [{ kind: 'catch-up', force: true, isChosen: true }, 'frozen', 'pinned'],
  [{ force: true, isChosen: true }, 'frozen', 'none'],
])('for %j, a frozen cell is %s and a pinned cell is %s', (intent, frozen, pinned) => {
  const held = { freezes: [{ ...term, cells: ['a'] }], pins: [{ ...term, cell: 'b' }] };
  expect(['a', 'b'].map((id) => heldBy(held, 'shop', { id }, intent, NOON).is)).toEqual([frozen, pinned]);
});

describe('an edit', () => {
  const blackouts = [{ from: '2030-01-07', to: '2030-01-07', timezone: 'UTC' }];
  const restrictionOn = (before, after, intent) => {
    const snapshot = narrow(before, intent);
    return editsTo(snapshot, snapshot.waves[1], after, intent, NOON)(snapshot.cells[1])?.is;
  };

  test.each([
    ['nothing', [{ approval: true }], [{ approval: true }], {}, undefined],
    ['an exclusion', [], [{}, { exclude: ['b'] }], {}, 'removed'],
    ['an exclusion, for a hotfix', [], [{}, { exclude: ['b'], hotfix: undefined }], { hotfix: true }, 'removed'],
    ['a blackout', [], [{ blackouts }], {}, 'new-window'],
    ['nothing, after an override of a blackout', [{ blackouts }], [{ blackouts }], { ignoreWindows: true }, undefined],
    [
      'a narrower window, after an override',
      [],
      [{ windows: hours('09:00', '11:00') }],
      { ignoreWindows: true },
      undefined,
    ],
    ['a blackout, for a hotfix', [], [{ blackouts }], { hotfix: true }, undefined],
    ['a blackout, for a bootstrap', [], [{ blackouts }], { kind: 'bootstrap' }, undefined],
    [
      'a narrower window',
      [{ windows: hours('09:00', '17:00') }],
      [{ windows: hours('09:00', '11:00') }],
      {},
      'new-window',
    ],
    ['a window that is still open', [], [{ windows: hours('09:00', '17:00') }], {}, undefined],
    ['an approval', [], [{ approval: true }], {}, 'new-approval'],
    ['an approval that has been given', [], [{ approval: true }], { approvedAt: 0 }, undefined],
    ['no approval', [{ approval: true }], [], {}, undefined],
    ['a renamed wave', [{ approval: true }], [{ name: 'rest', approval: true }], {}, undefined],
  ])('of %s', async (_, before, after, intent, restriction) => {
    expect(restrictionOn(await shop(...before), await shop(...after), intent)).toBe(restriction);
  });

  test('of a blackout holds a wave that has had an override, until it gets another', async () => {
    const windows = hours('09:00', '11:00');
    const [before, after] = await Promise.all([shop({ windows }), shop({ windows, blackouts })]);
    const rollout = started(prepared(before));
    const wave = allWaves(rollout)[1];
    const screened = () => {
      const { intent, ignoreWindows } = entryRulesOf(rollout, wave);
      const editOn = editsTo(before, wave.plan, after, { ...intent, ignoreWindows }, NOON);
      return screen([{ id: 'b' }], wave.plan, (id) => editOn({ id }) ?? { is: 'none', bypassed: [] });
    };
    Object.assign(wave.run, { step: { is: 'deploying' }, overrides: { window: true } });
    holdAtEntry(rollout, wave, screened().hold, 0, NOON);
    expect([wave.run.step.closedGate, screened().hold.kind]).toEqual(['window', 'new-window']);

    wave.run.overrides = { window: true };
    expect(screened()).toEqual({ free: [{ id: 'b' }] });
  });

  test.each([
    [{ by: ['ops'] }, { by: ['ops'], count: 2 }, 'new-approval'],
    [{ by: ['ops', 'dev'] }, { by: ['ops'] }, 'new-approval'],
    [{ self: true }, {}, 'new-approval'],
    [{ by: ['ops'], count: 2 }, { by: ['ops', 'dev'], self: true }, undefined],
  ])('of an approval from %j to %j', async (before, after, restriction) => {
    const pipeline = await shop();
    const asking = (rule) => ({
      ...pipeline,
      waves: pipeline.waves.with(1, { ...pipeline.waves[1], approval: { rules: [rule] } }),
    });
    expect(restrictionOn(asking(before), asking(after), {})).toBe(restriction);
  });
});

test('a pinned cell is skipped unless the rollout has changed it, and the free cells of a wave go on', () => {
  const held = { freezes: [{ ...term, cells: ['a'] }], pins: [{ ...term, cell: 'b' }] };
  const screened = (...cells) =>
    screen(cells, { cells: ['a', 'b', 'c'] }, (id) => heldBy(held, 'shop', { id }, {}, NOON));
  expect(screened({ id: 'a' }, { id: 'b' })).toMatchObject({ change: { is: 'skip', cells: [{ id: 'b' }] } });
  expect(screened({ id: 'a' }, { id: 'c' })).toEqual({ free: [{ id: 'c' }] });
  expect(screened({ id: 'b', touched: true }).hold).toMatchObject({ kind: 'freeze', held: ['a', 'b'] });
});

test('a release whose every cell is skipped does not succeed', async () => {
  const rollout = started(prepared(await shop()));
  const skip = (index, ...ids) =>
    applyEntryChange(
      rollout,
      allWaves(rollout)[index],
      { is: 'skip', cells: ids.map((id) => ({ id, cause: 'pinned', reason: id })) },
      0,
    );
  skip(0, 'a');
  expect(rollout.phase.is).toBe('shipping');
  skip(1, 'b', 'c');
  expect(rollout.phase.stop).toMatchObject({ is: 'aborted', reason: 'no cell is left to deploy to: b, c' });
});

test.each([
  ['only pinned cells and an approval', { approval: true }, ['b', 'c'], true],
  ['a cell that is not pinned', { approval: true }, ['b'], false],
  ['no approval', {}, ['b', 'c'], false],
])('the pins are read before the approval of a wave with %s', async (_, prod, pinned, isRead) => {
  const rollout = started(prepared({ ...(await shop(prod)), pinned }));
  expect(mayAskInVain(rollout, allWaves(rollout)[1])).toBe(isRead);
});

test('a cell stays touched if a freeze stops its second deploy, so that a rollback restores it', async () => {
  const rollout = started(prepared(await shop()));
  deployTo(rollout, 'a');
  beginDeploy(rollout, allWaves(rollout)[0], { id: 'a', previous: null }, 0, 0);
  endDeploy(rollout, 'a', { is: 'stale', wasTouched: true }, 0);
  expect(rollout.cells.a).toMatchObject({ is: 'touched', rollbackTo: { build: { artifact: 'v1' } } });
});

test.each([
  ['the bad build', 'v5', {}, false],
  ['the bad build, after it skipped v4', 'v5', { neverRan: ['b'] }, false],
  ['a patch on top of v4', 'v4.1', {}, false],
  ['an older build', 'v1', { older: ['b'] }, true],
  ['a patch of its own', 'v1.1', { neverRan: ['b'] }, true],
])('`rollback --to v4`, with a pinned cell on %s', async (_, build, limits, isLeftAlone) => {
  const pipeline = { ...(await shop()), pinned: ['b'] };
  const plan = planReturn(pipeline, 'v4', { reached: ['a', 'b', 'c'], ...limits }, { a: 'v5', b: build, c: 'v4' });
  expect([...plan.leftAlone]).toEqual(isLeftAlone ? ['b'] : []);
});

test('a plan leaves out a pinned cell, and waits for a freeze that ends', async () => {
  const until = '2030-01-08T00:00:00.000Z';
  const held = { freezes: [{ ...term, until, cells: ['c'] }], pins: [{ ...term, cell: 'b' }] };
  const { waves, finishesAt } = planOf({ pipeline: await shop(), warnings: [] }, NOON, held);
  expect(waves.map(({ cells, startsAt }) => [cells, startsAt])).toEqual([
    [['a'], new Date(NOON).toISOString()],
    [['c'], until],
  ]);
  expect(finishesAt).toBe('2030-01-08T01:00:00.000Z');
});
