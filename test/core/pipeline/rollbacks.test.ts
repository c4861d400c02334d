import { describe, expect, test } from '@jest/globals';
import { previewOf } from '../../../core/pipeline/preview.js';
import { enqueue, settle } from '../../../core/pipeline/queue.js';
import { goodReleases, refusedBuilds, undoneBuilds } from '../../../core/pipeline/record/builds.js';
import { withUndo } from '../../../core/pipeline/record/undone.js';
import { startInfoFor } from '../../../core/pipeline/start.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { narrow } from '../../../core/plan/narrow.js';
import { beginRestore, endRestore, needsRestoring } from '../../../core/rollout/changes/restore.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { end } from '../../../core/rollout/end.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { applyPrepared, applyQueueReply, queueEntryOf } from '../../../core/rollout/queue/start.js';
import { newRollout } from '../../../core/rollout/state.js';
import { fail, succeed } from '../../../core/rollout/stop.js';
import { fileOf } from '../../model/world.js';
import { deployTo } from '../../support/rollouts.js';

// Whole rollouts against one pipeline's record, to see which build each rollback leaves on each cell.

const command = (name, input) => (rollout) => applyCommand(rollout, name, input, 0);
const abort = { upTo: ['s'], finish: command('abort') };
const leave = { upTo: ['s'], finish: command('abort', { rollback: false }) };
const failure = { upTo: ['s'], finish: (rollout) => fail(rollout, { reason: 'it is sick', cells: ['s'] }, 0) };
const skipProd = { upTo: ['s'], skip: ['a', 'b'] };

/** The cells s, a and b began on v0, and have had these good releases. `approval` guards a and b. */
function fleet(releases, { approval = true } = {}) {
  const file = fileOf({ waves: [['s'], ['a', 'b']], approval: approval ? 1 : undefined });
  const state = newPipelineState('shop');
  const cells = { s: 'v0', a: 'v0', b: 'v0' };
  let clock = 0;

  /** Gives the rollout's final status, or the reason for its refusal. The restore of `stuck` fails. */
  function play(request, { upTo, skip = [], finish = (rollout) => succeed(rollout, 0), stuck } = {}) {
    const id = `r${++clock}`;
    const rollout = newRollout(id, id, { pipeline: 'shop', ...request }, clock);
    applyPrepared(rollout, { snapshot: { pipeline: narrow(file, request) }, tuning: {}, warnings: [], reviewed: true });
    const standing = enqueue(state, queueEntryOf(rollout));
    if (standing.is !== 'holding') return standing.reason;
    applyQueueReply(rollout, { standing, grant: structuredClone(startInfoFor(state, id)) }, 0);
    if (request.kind !== 'rollback') {
      for (const cell of upTo ?? request.cells ?? Object.keys(cells)) {
        const [ran, already] = [cells[cell], cells[cell] === rollout.artifact || undefined];
        cells[cell] = deployTo(rollout, cell, { previous: { artifact: ran }, ran, already }).build.artifact;
      }
      for (const cell of skip) command('skip-cell', { cell, reason: 'maintenance' })(rollout);
      finish(rollout);
    }
    for (const cell of Object.keys(rollout.cells).filter((each) => needsRestoring(rollout, each))) {
      const change = beginRestore(rollout, cell, 0);
      if (!change) continue;
      endRestore(rollout, cell, cell === stuck ? { is: 'failed', error: 'denied' } : { is: 'done' }, 0);
      if (cell !== stuck) cells[cell] = change.build.artifact;
    }
    settle(state, outcomeOf(rollout), clock);
    end(rollout, 0);
    const { kind = 'release', artifact } = request;
    return { ...rollout.phase, id, kind, artifact, startedAt: new Date(clock).toISOString() };
  }

  const deploy = (artifact, how, more) => play({ artifact, ...more }, how);
  return {
    state,
    deploy,
    shipped: releases.map((artifact) => deploy(artifact)),
    deployTo: (artifact, ...ids) => play({ artifact, cells: ids }),
    catchUp: (ids, how) => play({ kind: 'catch-up', cells: ids }, how),
    rollback: (request, how) => play({ kind: 'rollback', ...request }, how),
    dryReturn: (to) => previewOf(state, file, [], { pipeline: 'shop', kind: 'rollback', to }, clock + 1),
    runs: () => Object.values(cells).join(' '),
    verdicts: () => ({ good: goodReleases(state), refused: refusedBuilds(state) }),
  };
}

describe('a good release that is deployed over an unproven build', () => {
  function withUnproven() {
    const shop = fleet(['v1', 'v2']);
    shop.deploy('v3', leave);
    return shop;
  }

  test.each([
    ['release', (shop) => shop.deploy('v2', abort)],
    ['catch-up', (shop) => shop.catchUp(['s'], abort)],
  ])('stays on the cell, and stays good, when its %s is aborted', (_kind, run) => {
    const shop = withUnproven();
    expect(run(shop).reason).toMatch(/1 cell rolled back to v2; s ran v3 before/);
    expect([shop.runs(), shop.verdicts()]).toEqual(['v2 v2 v2', { good: ['v2', 'v1'], refused: [] }]);

    const refusal = shop.rollback();
    expect(refusal).toMatch(/--undo v2/);
    expect(refusal).not.toMatch(/v2 is already rolled back/);
    shop.deploy('v4', { ...failure, upTo: ['s', 'a', 'b'] });
    expect(shop.runs()).toBe('v2 v2 v2');
  });

  test('is taken off the cell, and refused, when it fails', () => {
    const shop = withUnproven();
    shop.deploy('v2', failure);
    expect([shop.runs(), shop.verdicts().refused]).toEqual(['v1 v2 v2', ['v2']]);
    expect(shop.rollback()).toMatch(/v2 still runs on a, b.*--undo v2/);
  });

  test('gives way to a later good release that has served there', () => {
    const shop = withUnproven();
    shop.deploy('v1', abort);
    expect(shop.runs()).toBe('v2 v2 v2');
  });
});

describe('an older good release that was deployed again stays good', () => {
  test.each([
    ['a deploy to one cell is undone', (shop) => [shop.deployTo('v1', 'a'), shop.rollback()]],
    ['a whole deploy is aborted', (shop) => shop.deploy('v1', abort)],
    ['an unfinished deploy is undone', (shop) => [shop.deploy('v1', leave), shop.rollback()]],
  ])('when %s', (_title, run) => {
    const shop = fleet(['v1', 'v2']);
    run(shop);
    expect([shop.runs(), shop.verdicts()]).toEqual(['v2 v2 v2', { good: ['v2', 'v1'], refused: [] }]);
    expect(withUndo(shop.shipped[0], undoneBuilds(shop.state)).state).toBe('succeeded');
    expect(shop.state.history[0].undoneBy).toBeUndefined();
    shop.rollback({ undo: 'v2' });
    expect(shop.runs()).toBe('v1 v1 v1');
  });

  test('and stays on a cell that never had the later release, while its deploy reads as undone', () => {
    const shop = fleet(['v1']);
    shop.deploy('v2', { upTo: ['s', 'a'], skip: ['b'] });
    const [again, undo] = [shop.deployTo('v1', 'a'), shop.rollback()];
    expect([shop.runs(), withUndo(again, undoneBuilds(shop.state)).undoneBy]).toEqual(['v2 v2 v1', undo.id]);
    shop.rollback({ undo: 'v2' });
    expect(shop.runs()).toBe('v1 v1 v1');
  });

  test('and leaves nothing to undo once a catch-up has replaced it', () => {
    const shop = fleet(['v1', 'v2']);
    shop.deployTo('v1', 'a');
    shop.catchUp(['a']);
    expect(shop.rollback()).toMatch(/no release to undo unless you name one.*--undo v2/);
  });
});

test('releases can be undone one by one, back to what the cells ran at first', () => {
  const shop = fleet(['v1', 'v2', 'v4', 'v1']);
  const builds = [undefined, 'v4', 'v2'].map((undo) => (shop.rollback({ undo }), shop.runs()));
  expect(builds).toEqual(['v4 v4 v4', 'v2 v2 v2', 'v0 v0 v0']);
});

test('the oldest good release that is remembered is not undone to a build from long before it', () => {
  const shop = fleet(Array.from({ length: 25 }, (_, index) => `v${index + 1}`));
  shop.rollback({ to: 'v6' });
  expect(shop.rollback({ undo: 'v6' })).toMatch(/^v6 cannot be undone, because no previous build is known/);
});

describe('a return to a good release', () => {
  test.each([[[]], [['v1']]])('moves no cell forward, after the releases %j', (releases) => {
    const shop = fleet(releases, { approval: false });
    shop.deploy('v2', skipProd);
    const before = shop.runs();
    expect(shop.dryReturn('v2').moves.map(({ cell }) => cell)).toEqual(['s']);
    expect(shop.rollback({ to: 'v2' }).reason).toMatch(/never had v2 or a later build: a, b; `bakewave catch-up shop`/);
    expect(shop.runs()).toBe(before);
  });

  test('reaches a skipped cell that has had a later build', () => {
    const shop = fleet(['v1'], { approval: false });
    shop.deploy('v2', skipProd);
    shop.deployTo('v3', 'a');
    shop.rollback({ to: 'v2' });
    expect(shop.runs()).toBe('v2 v2 v1');
  });

  test.each([
    [['v1'], ['v3'], 'v1'],
    [['v1'], ['v3', 'v4', 'v5', 'v6'], 'v1'],
    [[], ['v3', 'v4', 'v5', 'v6'], 'v0'],
  ])('that lacks an approval gives the guarded cells what they ran then, between %j and %j', (before, later, ran) => {
    const shop = fleet(before);
    shop.deploy('v2', skipProd);
    for (const artifact of later) shop.deploy(artifact);
    expect(shop.dryReturn('v2').moves.map(({ to }) => to)).toEqual([ran, ran, 'v2']);
    expect([shop.rollback({ to: 'v2' }).state, shop.runs()]).toEqual(['succeeded', `v2 ${ran} ${ran}`]);
  });

  test('reaches a guarded cell that was given the build later, with its approval', () => {
    const shop = fleet(['v1']);
    shop.deploy('v2', skipProd);
    shop.catchUp(['a']);
    for (const artifact of ['v3', 'v4', 'v5']) shop.deploy(artifact);
    shop.rollback({ to: 'v2' });
    expect(shop.runs()).toBe('v2 v2 v1');
  });

  test('needs --force to take a guarded cell back past a one-way build', () => {
    const shop = fleet(['v1']);
    shop.deploy('v2', skipProd, { onFailure: 'halt' });
    shop.deploy('v3');
    expect(shop.rollback({ to: 'v2' })).toMatch(/goes back past/);
    shop.rollback({ to: 'v2', force: true });
    expect(shop.runs()).toBe('v2 v1 v1');
  });

  test('that has been refused suggests a deploy with --force', () => {
    const shop = fleet(['v1', 'v2']);
    shop.rollback();
    expect(shop.rollback({ to: 'v2' })).toMatch(/`bakewave deploy shop v2 --force`/);
  });
});

test('a build that a failed undo left on a cell can be undone after other rollouts', () => {
  const shop = fleet(['v1', 'v2']);
  shop.rollback({}, { stuck: 'a' });
  shop.deployTo('v3', 'b');
  shop.rollback();
  expect(shop.runs()).toBe('v1 v2 v1');
  shop.rollback({ undo: 'v2' });
  expect(shop.runs()).toBe('v1 v1 v1');
});
