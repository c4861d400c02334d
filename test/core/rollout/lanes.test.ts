import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { isWaiting } from '../../../core/rollout/cell-state.js';
import { restoreOrder } from '../../../core/rollout/changes/restore.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { holdAtEntry } from '../../../core/rollout/gates/entry.js';
import { beginOpeningHook, dueOpeningHook, endOpeningHook } from '../../../core/rollout/gates/hooks.js';
import { takeNotices } from '../../../core/rollout/notices.js';
import { keptCells } from '../../../core/rollout/queue/position.js';
import { mayGoOn } from '../../../core/rollout/queue/waiting.js';
import { stopOf } from '../../../core/rollout/state.js';
import { statusOf } from '../../../core/rollout/status.js';
import { fail, haltForChange } from '../../../core/rollout/stop.js';
import { applyReport, watchPlanOf } from '../../../core/rollout/watch.js';
import { activeWaves, allWaves, hasRoomFor } from '../../../core/rollout/wave-state.js';
import { advance, hasWaitingCells } from '../../../core/rollout/waves.js';
import { closePoll } from '../../../core/watch/bake-clock.js';
import { renderStatus } from '../../../views/terminal/status.js';
import { runs } from '../../properties/seed.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const bake = { timeMs: 3000, requests: 0, intervalMs: 1000, blindLimitMs: 10_000 };
const plain = { bake, share: 0.1, parallel: 1, windows: [], blackouts: [], onFailure: 'rollback' };
const check = { name: 'health', failures: 3, advisory: false };

/** Staging, then `lanes` with this many waves each, then a last wave. Each wave has one cell, with the same name. */
function shipping({ lanes = { eu: 2, us: 2 }, approval, before, maxShare, ...keys } = {}) {
  const inLanes = Object.entries(lanes).flatMap(([name, count], nth) =>
    Array.from({ length: count }, (_, index) => ({
      name: `${name}${index + 1}`,
      lane: { name, entry: 'prod', maxShare },
      approval: approval && index === 0 ? {} : undefined,
      before: before && nth + index === 0 ? [{ entry: 'prod' }] : undefined,
    })),
  );
  const waves = [{ name: 'staging' }, ...inLanes, { name: 'last' }].map((wave) => ({
    ...{ ...plain, ...keys, ...wave },
    cells: [wave.name],
  }));
  const cells = waves.map(({ name }) => ({ id: name }));
  const rollout = started(prepared({ cells, waves, checks: [check], hooks: {}, notify: [] }));
  finish(rollout, 'staging');
  return rollout;
}

/** Takes every step that needs nothing to happen. */
function settle(rollout) {
  const isOver = (wave) =>
    ['pending', 'done'].includes(wave.run.step.is) ||
    (wave.run.step.is === 'deploying' && !hasWaitingCells(rollout, wave));
  const next = () => (mayGoOn(rollout) ? activeWaves(rollout).find(isOver) : undefined);
  for (let wave = next(); wave; wave = next()) advance(rollout, wave, 0);
}

function deploy(rollout, ...ids) {
  settle(rollout);
  for (const id of ids) deployTo(rollout, id);
  settle(rollout);
}

function finish(rollout, id) {
  deploy(rollout, id);
  tell(rollout, 'skip-bake', { wave: id });
}

function tell(rollout, command, input) {
  const reply = applyCommand(rollout, command, { reason: 'why', ...input }, 0);
  settle(rollout);
  return reply;
}

/** Polls the watched cells once a second. All are healthy, except for those that `results` names. */
function watch(rollout, seconds, results = {}) {
  const { memory } = rollout.watch;
  for (let second = 0; second < seconds; second++) {
    const [plan, at] = [watchPlanOf(rollout), (memory.poll?.at ?? 0) + 1000];
    const readings = plan.cells.map(({ id }) => ({
      ...{ name: 'health', check, cell: id },
      reading: { result: results[id] ?? 'healthy', detail: '' },
    }));
    applyReport(rollout, { memory, evidence: {}, verdict: closePoll(memory, { at, plan, readings }) }, at);
    settle(rollout);
  }
}

const steps = (rollout) => activeWaves(rollout).map(({ plan, run }) => `${plan.name} ${run.step.is}`);
const waveNamed = (rollout, name) => allWaves(rollout).find(({ plan }) => plan.name === name);
const hold = (rollout, name, kind, blindMs = 0) =>
  holdAtEntry(rollout, waveNamed(rollout, name), { kind, cell: name, reason: `${name} is ${kind}` }, blindMs, 0);

describe('bakes', () => {
  test('each have a clock of their own, which only their own lane and earlier entries can hold up', () => {
    const rollout = shipping();
    deploy(rollout, 'eu1', 'us1');
    watch(rollout, 4, { eu1: 'no-data' });
    expect(steps(rollout)).toEqual(['eu1 baking', 'us2 deploying']);
    deploy(rollout, 'us2');
    watch(rollout, 5, { staging: 'no-data' });
    expect(steps(rollout)).toEqual(['eu1 baking', 'us2 baking']);
    watch(rollout, 1);
    expect(steps(rollout)).toEqual(['eu2 deploying']);
  });

  test('that are due together pass in one poll', () => {
    const rollout = shipping();
    deploy(rollout, 'eu1', 'us1');
    watch(rollout, 4);
    expect(steps(rollout)).toEqual(['eu2 deploying', 'us2 deploying']);
  });

  test('start over on resume only in the lane that failed', () => {
    const rollout = shipping({ onFailure: 'halt' });
    deploy(rollout, 'eu1', 'us1');
    watch(rollout, 2);
    fail(rollout, { reason: 'sick', cells: ['us1'] }, 0);
    expect(statusOf(rollout)).toMatchObject({ state: 'halted', wave: 'us1' });
    expect(tell(rollout, 'resume').message).toBe('resumed; the bake of us1 starts over');
    expect(['eu1', 'us1'].map((name) => waveNamed(rollout, name).run.bake.bakedMs)).toEqual([1000, 0]);
  });
});

describe('a lane that cannot enter a cell', () => {
  test('blocks the rollout only when no other lane can go on, and has its notice at once', () => {
    const rollout = shipping({ lanes: { eu: 1, us: 1 } });
    const events = () => takeNotices(rollout, statusOf(rollout), 0).map(({ notice }) => notice.event);
    events();
    hold(rollout, 'eu1', 'unhealthy');
    const status = statusOf(rollout);
    expect([status.state, status.waves[1].blockedBy]).toEqual(['running', { kind: 'unhealthy', cell: 'eu1' }]);
    expect(status.reason).toContain('--entry --wave eu1');
    expect([events(), events()]).toEqual([['blocked'], []]);
    finish(rollout, 'us1');
    expect(statusOf(rollout)).toMatchObject({ state: 'blocked', wave: 'eu1' });
  });

  test('halts for blindness only when no other lane would lose by it', () => {
    const rollout = shipping();
    hold(rollout, 'us1', 'window');
    hold(rollout, 'eu1', 'blind', bake.blindLimitMs);
    expect(statusOf(rollout).state).toBe('blocked');
    hold(rollout, 'us1', 'blind', bake.blindLimitMs);
    expect(statusOf(rollout).state).toBe('halted');
  });
});

describe('a command', () => {
  test.each([undefined, 'prod', 'us1'])('approves every lane once, given the wave %s', (wave) => {
    const rollout = shipping({ approval: true });
    expect(statusOf(rollout).reason).toBe('prod: waiting for approval to deploy to eu1, eu2, us1, us2');
    expect(tell(rollout, 'approve', { wave }).message).toBe('prod: approved');
    expect(steps(rollout)).toEqual(['eu1 deploying', 'us1 deploying']);
  });

  test('that skips the cell which asked for approval leaves the approval to ask', () => {
    const rollout = shipping({ approval: true });
    for (const cell of ['eu1', 'us1', 'us2']) tell(rollout, 'skip-cell', { cell });
    expect(steps(rollout)).toEqual(['eu2 awaiting-approval']);
    tell(rollout, 'approve');
    finish(rollout, 'eu2');
    expect(steps(rollout)).toEqual(['last deploying']);
  });

  test('is refused, with the names, when it could mean several waves', () => {
    const rollout = shipping();
    hold(rollout, 'eu1', 'window');
    hold(rollout, 'us1', 'window');
    expect(tell(rollout, 'override', { window: true }).message).toMatch(/^eu1, us1 are blocked; name one with --wave/);
    expect(tell(rollout, 'override', { window: true, wave: 'us1' }).message).toBe('us1: let go, this once');
    expect(waveNamed(rollout, 'eu1').run.overrides).toBeUndefined();
    deploy(rollout, 'eu1', 'us1');
    expect(tell(rollout, 'skip-bake').message).toMatch(/^eu1, us1 are baking; name one with --wave/);
    expect(statusOf(rollout).actions).toContain('skip-bake');
    tell(rollout, 'skip-bake', { wave: 'us1' });
    expect(tell(rollout, 'skip-bake').message).toBe('eu1: bake skipped');
  });

  test('approves a traffic step of one lane only', () => {
    const rollout = shipping({ lanes: { eu: 1, us: 1 } });
    for (const name of ['eu1', 'us1']) {
      const { index, run } = waveNamed(rollout, name);
      rollout.snapshot.pipeline.waves[index].steps = [{ traffic: 0.1 }, { traffic: 1, approval: {} }];
      Object.assign(run, { trafficStep: 1, step: { is: 'awaiting-approval', waitedMs: 0 } });
    }
    for (const wave of [undefined, 'prod']) expect(tell(rollout, 'approve', { wave }).accepted).toBe(false);
    tell(rollout, 'approve', { wave: 'us1' });
    expect(steps(rollout)).toEqual(['eu1 awaiting-approval', 'us1 deploying']);
  });

  test('resumes after a change by hand in that lane alone', () => {
    const rollout = shipping();
    for (const id of ['eu1', 'eu2', 'us1']) finish(rollout, id);
    haltForChange(rollout, { cell: 'eu1', reason: 'eu1: runs v0', runs: 'v0' }, 0);
    tell(rollout, 'resume');
    expect(steps(rollout)).toEqual(['eu1 deploying', 'us2 deploying']);
  });
});

describe('a `before` hook', () => {
  function runHook(rollout, name, result) {
    const wave = waveNamed(rollout, name);
    const call = beginOpeningHook(rollout, dueOpeningHook(rollout, wave), 0);
    endOpeningHook(rollout, wave, result, 0);
    return call;
  }

  test('is due for later cells when every cell of its entry is skipped', () => {
    const rollout = shipping({ lanes: { eu: 1 }, before: true });
    tell(rollout, 'skip-cell', { cell: 'eu1' });
    expect(runHook(rollout, 'last', {})).toEqual({ nth: 0, try: 1 });
    expect(dueOpeningHook(rollout, waveNamed(rollout, 'last'))).toBeUndefined();
  });

  test('that fails has the earlier cells restored, without blaming the build', () => {
    const rollout = shipping({ before: true });
    runHook(rollout, 'us1', { error: 'exited with 1' });
    expect(stopOf(rollout)).toMatchObject({ is: 'aborted', restore: true, reason: 'prod: exited with 1' });
    expect(stopOf(rollout).failure.faulty).toBeUndefined();
  });

  test('that fails under `onFailure: halt` runs again on resume', () => {
    const rollout = shipping({ before: true, onFailure: 'halt' });
    runHook(rollout, 'us1', { error: 'exited with 1' });
    expect(tell(rollout, 'resume').accepted).toBe(true);
    expect(runHook(rollout, 'eu1', {})).toEqual({ nth: 0, try: 2 });
  });
});

test('a newer release is kept out of a finished lane until the whole entry is done', () => {
  const rollout = shipping({ lanes: { eu: 1, us: 1 } });
  finish(rollout, 'eu1');
  expect(keptCells(rollout)).toEqual(['eu1', 'us1', 'last']);
  finish(rollout, 'us1');
  expect(keptCells(rollout)).toEqual(['last']);
});

test('the terminal draws lanes side by side, and many of them within its size', () => {
  const rollout = shipping();
  deploy(rollout, 'us1');
  hold(rollout, 'eu1', 'window');
  expect(renderStatus(statusOf(rollout), { columns: 80, colour: false })).toMatch(
    /│ eu +│ us\n +│ ◆ eu1 +blocked +│ ● us1 +baking\n/,
  );

  const lanes = Object.fromEntries(Array.from({ length: 100 }, (_, lane) => [`region${lane}-`, 5]));
  const lines = renderStatus(statusOf(shipping({ lanes })), { columns: 80, rows: 30, colour: false }).split('\n');
  expect([lines.length <= 30, lines.every(({ length }) => length <= 80)]).toEqual([true, true]);
  expect(lines.join('\n')).toContain('more lanes');
});

test('lanes keep their order, their approval and `maxShare`, whatever happens in whichever order', () => {
  const size = fc.integer({ min: 1, max: 3 });
  const file = fc.record({
    lanes: fc.record({ eu: size, us: size, ap: size }),
    approval: fc.boolean(),
    maxShare: fc.constantFrom(undefined, 0.1, 0.2),
  });
  const rare = fc.constantFrom('fail', 'abort', 'pause', 'resume', 'resume', 'skip-cell', 'skip-cell', 'skip-bake');
  const event = fc.oneof({ weight: 6, arbitrary: fc.constantFrom('deploy', 'watch', 'approve') }, rare);

  function happen(rollout, name, pick) {
    const waves = activeWaves(rollout);
    const wave = waves[pick % waves.length];
    const [cell] = wave.plan.cells;
    const mayDeploy = mayGoOn(rollout) && wave.run.step.is === 'deploying' && hasRoomFor(rollout, wave);
    if (name === 'deploy') return mayDeploy && isWaiting(rollout.cells[cell]) && deploy(rollout, cell);
    if (name === 'watch') return watch(rollout, 2);
    if (name === 'fail') return rollout.cells[cell].is === 'touched' && fail(rollout, { reason: '', cells: [cell] }, 0);
    return tell(rollout, name, name === 'skip-cell' ? { cell } : {});
  }

  function inspect(rollout, { approval, maxShare = 1 }) {
    const waves = allWaves(rollout);
    const begun = waves.filter(({ run }) => run.startedAt !== undefined);
    const early = begun.filter(({ index, plan }) =>
      waves
        .slice(0, index)
        .some((other) => other.run.step.is !== 'done' && (!plan.lane || plan.lane.name === other.plan.lane?.name)),
    );
    expect(early).toEqual([]);
    expect(begun.filter(({ run }) => run.step.is !== 'done').length).toBeLessThanOrEqual(maxShare * 10);
    expect(rollout.log.approvals.length).toBeLessThanOrEqual(Number(approval));
    if (begun.length > 1) expect(rollout.log.approvals).toHaveLength(Number(approval));
  }

  const property = fc.property(
    file,
    fc.array(fc.tuple(event, fc.nat(2)), { maxLength: 60, size: 'max' }),
    (keys, events) => {
      const rollout = shipping(keys);
      // Once the random events are over, people let it finish.
      const rest = Array.from({ length: 200 }, (_, at) => [['resume', 'approve', 'deploy', 'watch'][at % 4], at >> 2]);
      for (const [name, pick] of [...events, ...rest]) {
        if (stopOf(rollout) || activeWaves(rollout).length === 0) break;
        happen(rollout, name, pick);
        inspect(rollout, keys);
      }
      const touched = Object.keys(rollout.cells).filter((id) => rollout.cells[id].is === 'touched');
      const restored = restoreOrder(rollout).flatMap(({ cells }) => cells);
      if (stopOf(rollout)) expect([mayGoOn(rollout), restored.sort()]).toEqual([false, touched.sort()]);
      else expect(activeWaves(rollout)).toEqual([]);
    },
  );
  fc.assert(property, runs(50));
});
