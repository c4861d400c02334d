import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { enqueue, settle } from '../../../core/pipeline/queue.js';
import { isGoodRelease } from '../../../core/pipeline/record/builds.js';
import { queueEntryFor } from '../../../core/pipeline/rollouts.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { waiveApproval } from '../../../core/plan/inherit.js';
import { narrow } from '../../../core/plan/narrow.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { applyInstructions } from '../../../core/rollout/queue/instructions.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { isHeld } from '../../../core/rollout/state.js';
import { stateAndReason } from '../../../core/rollout/status.js';
import { activeWaves } from '../../../core/rollout/wave-state.js';
import { advance } from '../../../core/rollout/waves.js';
import { pipelineWith } from '../../config/support.js';
import { runs } from '../../properties/seed.js';
import { prepared, started } from '../../support/rollouts.js';

const CELLS = ['a', 'b', 'c', 'd'];
const STRICT = { by: ['security'], count: 2 };

/** `ann.security` is ann, in the group security. */
function from(account) {
  const [name, ...groups] = account.split('.');
  return { person: { name, names: [name, `${name}-dev`], groups } };
}

/** One wave for each cell, with these keys. */
function pipelineOf(keys, more = {}) {
  return pipelineWith({
    cells: CELLS.map((id) => ({ id })),
    target: { type: 'command', deploy: 'true', shift: 'true' },
    hotfix: true,
    waves: CELLS.map((id) => ({ name: id, cells: [id], ...keys[id] })),
    ...more,
  });
}

function begin(pipeline, request = {}, grant = {}) {
  const rollout = started(prepared(narrow(pipeline, request), { by: 'author', ...request }), grant);
  proceed(rollout);
  return rollout;
}

/** Goes on until a wave deploys or waits for approval. */
function proceed(rollout) {
  for (const wave of activeWaves(rollout)) if (wave.run.step.is === 'pending') advance(rollout, wave, 0);
  if (activeWaves(rollout).some(({ run }) => run.step.is === 'pending')) proceed(rollout);
}

const send = (rollout, command, account, input = { reason: 'why' }) =>
  applyCommand(rollout, command, input, 0, undefined, account && from(account));
const approves = (rollout, ...accounts) => accounts.map((account) => send(rollout, 'approve', account).accepted);
const stateOf = (rollout) => stateAndReason(rollout).state;

test.each([
  [true, ['author', 'AUTHOR', 'other'], [false, false, true]],
  [{ self: true }, ['author'], [true]],
  [{ count: 2 }, ['one', 'One', 'author', 'two'], [true, false, false, true]],
  [{ count: 2, self: true }, ['author', 'author', 'one'], [true, false, true]],
  [{ by: ['x', 'y'], self: true }, ['author', 'one.z', 'one.y'], [false, false, true]],
])('an approval of %j from %j', async (approval, accounts, accepted) => {
  const rollout = begin(await pipelineOf({ a: { approval } }));
  expect(approves(rollout, ...accounts)).toEqual(accepted);
  expect(stateOf(rollout)).toBe('running');
});

test('the deployer cannot approve under another name, nor through a catch-up that someone else starts', async () => {
  const pipeline = await pipelineOf({ a: { approval: true } });
  expect(approves(begin(pipeline, { by: 'author-dev' }), 'author')).toEqual([false]);
  const catchUp = begin(pipeline, { kind: 'catch-up', cells: ['a'], by: 'job' }, { releasedBy: 'author' });
  expect(approves(catchUp, 'author', 'job', 'other')).toEqual([false, false, true]);
});

test('without --access anyone may approve, unless the approval has groups or a count', async () => {
  expect(approves(begin(await pipelineOf({ a: { approval: true } })), undefined)).toEqual([true]);
  const strict = begin(await pipelineOf({ a: { approval: STRICT } }));
  expect(send(strict, 'approve').message).toContain('the worker has no --access');
});

test('a wave that inherits an approval needs its own and the inherited one, and a person counts for both', async () => {
  const pipeline = await pipelineOf({ a: { approval: STRICT }, b: { approval: { by: 'payments' } } });
  const rollout = begin(pipeline, { cells: ['b'] });
  expect(stateAndReason(rollout).reason).toContain('it needs 1 approval by payments, and 2 approvals by security');
  expect(approves(rollout, 'one.payments.security', 'two.payments')).toEqual([true, false]);
  expect(stateOf(rollout)).toBe('awaiting-approval');
  expect([approves(rollout, 'two.security'), stateOf(rollout)]).toEqual([[true], 'running']);
});

test('the lanes of a wave are approved together, by as many people as it asks for', async () => {
  const cells = CELLS.map((id, index) => ({ id, region: index < 2 ? 'east' : 'west' }));
  const waves = [{ name: 'prod', lanes: 'region', size: [1], approval: { count: 2 } }];
  const rollout = begin(await pipelineOf({}, { cells, waves }));
  const [east, west] = activeWaves(rollout).map(({ plan }) => ({ wave: plan.name }));
  const accepted = [east, west].map((input) => send(rollout, 'approve', 'one', input).accepted);
  expect([accepted, stateOf(rollout)]).toEqual([[true, false], 'awaiting-approval']);
  approves(rollout, 'two');
  expect(activeWaves(rollout).map(({ run }) => run.step.is)).toEqual(['deploying', 'deploying']);
});

test('the audit says why a bootstrap of a good release is not approved again', async () => {
  const request = { kind: 'bootstrap', cells: ['a'] };
  const [wave] = narrow(await pipelineOf({ a: { approval: STRICT } }), request).waves;
  expect(waiveApproval(wave, true).passes).toEqual(['the approval of a (not asked again for a good release)']);
  expect(waiveApproval(wave, false).approval).toEqual({ rules: [STRICT] });
});

test('only `hotfix: { approval: false }` waives an approval, and the audit shows it', async () => {
  const pipeline = await pipelineOf({ a: { approval: STRICT } }, { hotfix: { approval: false } });
  const rollout = begin(pipeline, { hotfix: true, reason: 'outage' });
  expect(stateOf(rollout)).toBe('running');
  expect(rollout.log.audit).toContainEqual(expect.objectContaining({ action: 'pass', gate: 'the approval of a' }));
});

test.each([
  ['a wave', { approval: STRICT }],
  ['a traffic step', { steps: ['5%', { traffic: '50%', approval: STRICT }] }],
])('no flag and no command takes a build past the approval of %s', async (_, guard) => {
  const pipeline = await pipelineOf({ a: { approval: true }, b: guard, c: { approval: { self: true } } });
  const request = fc.record({
    cells: fc.option(fc.subarray(CELLS, { minLength: 1 }), { nil: undefined }),
    hotfix: fc.boolean(),
  });
  // Only one member of the group is willing, and the approval needs two.
  const command = fc.record({
    name: fc.constantFrom('approve', 'approve', 'skip-cell', 'skip-bake', 'override', 'pause', 'resume'),
    account: fc.constantFrom('author.security', 'one.security', 'other'),
    cell: fc.constantFrom(...CELLS),
  });
  const steps = fc.array(fc.oneof(command, fc.constant('work')), { maxLength: 60, size: 'max' });
  const property = fc.property(request, steps, (flags, given) => {
    const rollout = begin(pipeline, flags);
    for (const step of given) {
      const [wave] = activeWaves(rollout);
      if (step !== 'work') send(rollout, step.name, step.account, { cell: step.cell, reason: 'why', window: true });
      else if (wave && wave.run.step.is !== 'awaiting-approval' && !isHeld(rollout)) advance(rollout, wave, 0);
      const [now] = activeWaves(rollout);
      const isPast = now && (now.plan.name > 'b' || (now.plan.name === 'b' && (!guard.steps || now.trafficStep > 0)));
      if (isPast) expect(now.run.step.is).toMatch(/pending|awaiting-approval|done/);
    }
    // A release that ends by skipping the guarded cells is marked, so that no catch-up or `rollback --to` waives it.
    if (activeWaves(rollout).length === 0 && !flags.cells) expect(outcomeOf(rollout).unapproved).toBe(true);
  });
  fc.assert(property, runs(200));
});

describe('the approval that follows a failure', () => {
  async function afterFailure(more, request) {
    const pipeline = { ...(await pipelineOf({}, { overlap: true })), ...more };
    const rollout = started(prepared(narrow(pipeline, request), { by: 'author', ...request }));
    const lists = { bad: [], granted: [], changing: [], asked: {}, given: {}, returns: {} };
    const approval = { failure: 1, reason: 'v1 failed' };
    // The first wave is staging, which does not wait.
    send(rollout, 'skip-cell', 'author', { cell: 'a', reason: 'why' });
    for (const wave of activeWaves(rollout)) if (wave.plan.name === 'a') advance(rollout, wave, 0);
    applyInstructions(rollout, { ...lists, wave: 1, approval }, 0);
    return rollout;
  }

  test.each([
    [{ guarded: true }, 'awaiting-approval'],
    [{ guarded: true, hotfix: { bakeMs: 0, approval: false } }, 'running'],
    [{}, 'running'],
  ])('leaves a hotfix of a pipeline with %j %s', async (more, state) => {
    const rollout = await afterFailure(more, { hotfix: true, reason: 'outage' });
    expect(stateOf(rollout)).toBe(state);
    expect(rollout.log.audit.some(({ gate }) => gate === 'the approval after a failure')).toBe(state === 'running');
  });

  test.each([
    [[], false],
    [['other'], true],
  ])('makes a release that skips production a good one only if it is given: %j', async (approvers, isGood) => {
    const rollout = await afterFailure({ guarded: true }, {});
    approves(rollout, ...approvers);
    for (const cell of ['d', 'c', 'b']) send(rollout, 'skip-cell', 'author', { cell, reason: 'why' });
    const state = newPipelineState('checkout');
    const names = { ticket: 'ticket', id: 'id', kind: 'release', artifact: 'v2', startedAt: 0 };
    enqueue(state, queueEntryFor(names, rollout.request, rollout.snapshot.pipeline));
    settle(state, { ...outcomeOf(rollout), succeeded: true }, 1);
    expect(isGoodRelease(state, 'v2')).toBe(isGood);
  });
});
