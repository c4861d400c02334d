import { expect, test } from '@jest/globals';
import { cellOf } from '../../../core/rollout/cell-state.js';
import { beginRestore } from '../../../core/rollout/changes/restore.js';
import { beginWithdrawal, endWithdrawal, nextWithdrawals } from '../../../core/rollout/changes/withdraw.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { end } from '../../../core/rollout/end.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { deferUnsplittable } from '../../../core/rollout/split.js';
import { stopOf } from '../../../core/rollout/state.js';
import { statusOf } from '../../../core/rollout/status.js';
import { applyReport, watchPlanOf } from '../../../core/rollout/watch.js';
import { activeWaves } from '../../../core/rollout/wave-state.js';
import { advance, hasWaitingCells } from '../../../core/rollout/waves.js';
import { fileOf } from '../../model/world.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const STEPS = [{ traffic: 0.1 }, { traffic: 0.5, approval: {} }, { traffic: 1 }];
const shifted = (traffic) => ({ result: { is: 'done', buildId: '8', split: { traffic, oldId: '7' } } });
const waveOf = (rollout) => activeWaves(rollout)[0];
const goOn = (rollout) => advance(rollout, waveOf(rollout), 0);
const command = (rollout, name, input) => applyCommand(rollout, name, input, 0);
const report = (rollout, verdict) => applyReport(rollout, { memory: rollout.watch.memory, evidence: {}, verdict }, 0);

function deploying(cells = ['a'], wave = {}) {
  const file = fileOf({ waves: [cells], steps: [STEPS] });
  const rollout = started(prepared({ ...file, waves: [{ ...file.waves[0], ...wave }] }));
  goOn(rollout);
  return rollout;
}

function baking(found) {
  const rollout = deploying();
  deployTo(rollout, 'a', { ...shifted(0.125), now: 5, ...found });
  goOn(rollout);
  return rollout;
}

test('a cell is watched at the share that its platform confirmed, with both builds named', () => {
  const [cell] = watchPlanOf(baking()).cells;
  expect(cell).toMatchObject({
    updatedAt: 5,
    split: { traffic: 0.125, since: 5, new: { artifact: 'v2', id: '8' }, old: { artifact: 'v1', id: '7' } },
  });
});

test('the outcome gives the share of a split cell, for `bakewave cells`', () => {
  expect(outcomeOf(baking()).cells).toMatchObject([{ id: 'a', traffic: 0.125 }]);
});

test('skip-bake ends one step only, and each step has a bake of its own', () => {
  const rollout = baking();
  const [first] = watchPlanOf(rollout).bakes;
  command(rollout, 'skip-bake');
  expect(statusOf(rollout)).toMatchObject({ state: 'awaiting-approval', passed: ['bypassed: the bake of w0 at 10%'] });
  command(rollout, 'approve');
  expect(deployTo(rollout, 'a', shifted(0.5))).toMatchObject({ traffic: 0.5, isSplit: true });
  goOn(rollout);
  expect(watchPlanOf(rollout).bakes[0].id).not.toBe(first.id);
});

test('`verify` waits for all of the traffic', () => {
  const rollout = deploying(['a'], { verify: {}, steps: [{ traffic: 0.1 }, { traffic: 1 }] });
  const states = [shifted(0.1), {}].map((result) => {
    deployTo(rollout, 'a', result);
    goOn(rollout);
    const { state } = statusOf(rollout).waves[0];
    goOn(rollout);
    return state;
  });
  expect(states).toEqual(['baking', 'verifying']);
});

test('a resume after somebody moved the traffic repeats the last share, and not the one that awaits approval', () => {
  const rollout = baking();
  command(rollout, 'skip-bake');
  report(rollout, { is: 'changed', cell: 'a', reason: 'a: moved', since: 5 });
  expect(statusOf(rollout).state).toBe('halted');
  command(rollout, 'resume');
  expect(deployTo(rollout, 'a', shifted(0.1)).traffic).toBe(0.1);
});

test("a watch that has not heard of the rollout's own shift does not halt it", () => {
  const rollout = baking();
  report(rollout, { is: 'changed', cell: 'a', reason: 'a: moved', since: 1 });
  expect(statusOf(rollout).state).toBe('running');
});

test.each([
  [{ is: 'stale' }, 'running'],
  [{ is: 'changed', runs: 'by-hand' }, 'halted'],
])('an increase that ends as %j leaves the cell split, and the rollout %s', (result, state) => {
  const rollout = baking();
  command(rollout, 'skip-bake');
  command(rollout, 'approve');
  expect(deployTo(rollout, 'a', { result }).guard.overwrite).toBe(false);
  expect(statusOf(rollout).state).toBe(state);
  command(rollout, 'abort');
  expect(nextWithdrawals(rollout, () => false)).toEqual(['a']);
});

test.each([0.5, 1])('a refused increase to %d does not blame the build, and the earlier share is taken back', (to) => {
  const rollout = deploying(['a'], { steps: [0.1, 0.5, 1].map((traffic) => ({ traffic })) });
  for (const traffic of [0.1, 0.5].filter((each) => each < to)) {
    deployTo(rollout, 'a', shifted(traffic));
    goOn(rollout);
    command(rollout, 'skip-bake');
  }
  const change = deployTo(rollout, 'a', { result: { is: 'failed', error: 'denied', unchanged: true } });
  expect([change.isIncrease, stopOf(rollout).is]).toEqual([true, 'aborted']);
  expect([cellOf(rollout, 'a').spared, nextWithdrawals(rollout, () => false)]).toEqual([undefined, ['a']]);
});

test('a cell with no old side waits for the last step, and for the approvals before it', () => {
  const rollout = deploying(['a', 'b']);
  const entries = [
    { id: 'a', previous: null, empty: true },
    { id: 'b', previous: { artifact: 'v2' } },
  ];
  expect(deferUnsplittable(rollout, waveOf(rollout), entries, 0)).toEqual([]);
  goOn(rollout);
  expect(statusOf(rollout).reason).toContain('w0 at 50%: waiting for approval');
  command(rollout, 'approve');
  expect(hasWaitingCells(rollout, waveOf(rollout))).toBe(false);
  goOn(rollout);
  expect([hasWaitingCells(rollout, waveOf(rollout)), deployTo(rollout, 'a', entries[0]).traffic]).toEqual([
    true,
    undefined,
  ]);
});

test('a cell whose old build has no name is restored by the withdrawal alone', () => {
  const rollout = baking({ previous: null });
  command(rollout, 'abort');
  expect(beginWithdrawal(rollout, 'a', 0)).toMatchObject({ traffic: 0, build: { artifact: 'v2' } });
  endWithdrawal(rollout, 'a', { is: 'done' }, 0);
  expect(beginRestore(rollout, 'a', 0)).toBeUndefined();
  end(rollout, 0);
  expect(statusOf(rollout)).toMatchObject({ state: 'aborted', reason: 'aborted; 1 cell rolled back to the old build' });
});

test("one lane's step is approved without the other's", () => {
  const file = fileOf({ waves: [['a'], ['b']], steps: [STEPS, STEPS] });
  const waves = file.waves.map((wave) => ({ ...wave, lane: { name: wave.name, entry: 'prod' } }));
  const rollout = started(prepared({ ...file, waves }));
  for (const [index, id] of ['a', 'b'].entries()) {
    const next = () => advance(rollout, activeWaves(rollout)[index], 0);
    next();
    deployTo(rollout, id, shifted(0.1));
    next();
    next();
  }
  command(rollout, 'approve', { wave: 'w1' });
  expect(statusOf(rollout).waves.map(({ state }) => state)).toEqual(['awaiting-approval', 'deploying']);
});
