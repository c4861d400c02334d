import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { COMMANDS } from '../../../core/protocol/status.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { openCommands } from '../../../core/rollout/commands/refusals.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { applyQueueReply } from '../../../core/rollout/queue/start.js';
import { hasStarted, isStopped } from '../../../core/rollout/state.js';
import { stateAndReason, statusOf } from '../../../core/rollout/status.js';
import { fail, halt, haltForChange } from '../../../core/rollout/stop.js';
import { applyReport } from '../../../core/rollout/watch.js';
import { leadingWave } from '../../../core/rollout/wave-state.js';
import { advance } from '../../../core/rollout/waves.js';
import { freshMemory } from '../../../core/watch/state.js';
import { runs } from '../../properties/seed.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const wave = (name, onFailure) => ({
  ...{ name, cells: [`${name}-a`], parallel: 1, approval: {}, onFailure },
  bake: { timeMs: 1000, requests: 0 },
});
const pipeline = { waves: [wave('canary', 'halt'), wave('prod', 'rollback')] };

const HAPPENINGS = {
  start: started,
  failure: (rollout) => hasStarted(rollout) && fail(rollout, { reason: 'it broke', cells: [] }, 0),
  blindness: (rollout) => halt(rollout, 'it is blind', 0),
  step(rollout) {
    const wave = leadingWave(rollout);
    if (wave && wave.run.step.is !== 'awaiting-approval') advance(rollout, wave, 0);
  },
};

const named = fc.record({ wave: fc.constantFrom('canary', 'prod') });
const order = fc.record({
  command: fc.constantFrom(...COMMANDS),
  input: fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, named, fc.jsonValue({ maxDepth: 1 })),
});
const happening = fc.constantFrom('start', 'step', 'step', 'step', 'step', 'failure', 'blindness');

/** Gives random commands to a rollout in random states, and shows `inspect` what each did. */
function always(inspect) {
  const property = fc.property(fc.array(fc.oneof(order, happening), { maxLength: 30, size: 'max' }), (steps) => {
    const rollout = prepared(pipeline);
    for (const step of steps) {
      const before = asCarried(rollout);
      if (typeof step === 'string') HAPPENINGS[step](rollout);
      else
        inspect({
          ...step,
          before,
          answer: applyCommand(rollout, step.command, step.input, 0),
          after: asCarried(rollout),
        });
    }
  });
  fc.assert(property, runs(150));
}

const asCarried = (rollout) => JSON.parse(JSON.stringify(rollout));
const substance = ({ log, ...rest }) => rest;

test('every command goes on the record, and changes something only when it is accepted', () => {
  always(({ command, before, answer, after }) => {
    expect(after.log.audit).toHaveLength(before.log.audit.length + 1);
    expect([after.log.audit.at(-1).action, after.log.audit.at(-1).refused]).toEqual([
      command,
      answer.accepted ? undefined : answer.message,
    ]);
    expect(JSON.stringify(substance(after)) !== JSON.stringify(substance(before))).toBe(answer.accepted);
  });
});

test('a command with no input is accepted exactly when the status offers it, and abort until the rollout stops', () => {
  always(({ command, input, before, answer }) => {
    if (input === undefined) expect(answer.accepted).toBe(openCommands(before).includes(command));
    expect(openCommands(before).includes('abort')).toBe(!isStopped(before));
  });
});

test('an approval opens only the gate that is waiting, and only if it names that wave or none', () => {
  always(({ command, input, before, after }) => {
    for (const [index, { name }] of pipeline.waves.entries()) {
      if (before.waves[index].step.is === after.waves[index].step.is) continue;
      expect([before.waves[index].step.is, input?.wave ?? name]).toEqual([
        { approve: 'awaiting-approval', 'skip-bake': 'baking' }[command],
        name,
      ]);
    }
  });
});

test('no command undoes the decision to stop', () => {
  always(({ before, after }) => isStopped(before) && expect(substance(after)).toEqual(substance(before)));
});

test.each([
  ['halts for an outage while the rollout has touched no witness', false, 'halted'],
  ['rolls back when the rollout has touched a witness since the watch was briefed', true, 'rolling-back'],
])('a failure that witnesses share %s', (_title, isTouched, state) => {
  const rollout = started(prepared({ waves: ['first', 'second', 'third'].map((name) => wave(name, 'rollback')) }));
  deployTo(rollout, 'first-a');
  if (isTouched) deployTo(rollout, 'second-a');
  const verdict = {
    is: 'failed',
    reason: '503',
    check: 'health',
    cells: ['first-a'],
    witnesses: ['second-a', 'third-a'],
  };
  applyReport(rollout, { memory: freshMemory(), evidence: {}, verdict }, 2);

  expect(stateAndReason(rollout).state).toBe(state);
});

test.each([
  ['release', false],
  ['bootstrap', true],
])('whether a %s that had to queue is spared a search for its alarms is %s', (kind, alarmsFound) => {
  const rollout = prepared(pipeline, { kind });
  applyQueueReply(rollout, { standing: { is: 'queued', reason: 'waiting for another' } }, 0);
  expect(rollout.alarmsFound).toBe(alarmsFound);
});

test('an abort leaves the cells as they are, if a rollback would take a one-way build off them', () => {
  const oneWay = { id: 'migration', artifact: 'v2', since: ['v2', 'v3'] };
  const rollout = started(prepared(pipeline, { artifact: 'v3' }), { oneWay, strict: true });
  deployTo(rollout, 'canary-a', { ran: 'v2' });

  expect(applyCommand(rollout, 'abort', undefined, 0).message).toMatch(
    /past migration \(v2\).*rollback checkout --force/,
  );
  expect(rollout.phase.stop).toMatchObject({ is: 'aborted', restore: false });
});

describe('a deploy that fails', () => {
  function deploying(onFailure, results) {
    const rollout = started(prepared({ waves: [{ ...wave('all', onFailure), cells: ['a', 'b'] }] }));
    for (const [id, result] of Object.entries(results)) deployTo(rollout, id, { result });
    return rollout;
  }
  const refused = { is: 'failed', error: 'denied', unchanged: true };

  test('by a refusal blames no build, and leaves only the earlier cells to restore', () => {
    const outcome = outcomeOf(deploying('rollback', { a: { is: 'done' }, b: refused }));
    expect(outcome).toMatchObject({ condemned: false, failed: undefined, cells: [{ id: 'a' }] });
  });

  test('by a refusal halts under `onFailure: halt`, and is tried again under a new key', () => {
    const rollout = deploying('halt', { a: refused });
    expect(stateAndReason(rollout).state).toBe('halted');
    applyCommand(rollout, 'resume', undefined, 0);
    expect(deployTo(rollout, 'a', { now: 5 })).toMatchObject({
      try: 2,
      clearedAt: 5,
    });
  });

  test('is followed by a question to the cell only where no rollback waits for the answer', () => {
    const asks = ['halt', 'rollback'].map((onFailure) => deployTo(deploying(onFailure, {}), 'a').mayHalt);
    expect(asks).toEqual([true, undefined]);
  });

  test('shows what the cell still runs', () => {
    const { waves } = statusOf(deploying('halt', { a: { is: 'failed', error: 'broken', runs: 'v1' } }));
    expect(waves[0].cells[0]).toMatchObject({ state: 'failed', leftOn: 'v1' });
  });
});

test('a failure halts if it would send a cell that ran the build already back past a one-way build', () => {
  const grant = {
    oneWay: { id: 'migration', artifact: 'v2', since: ['v2'] },
    served: { 'all-a': [{ artifact: 'v1' }] },
  };
  const rollout = started(prepared({ waves: [wave('all', 'rollback')] }), grant);
  deployTo(rollout, 'all-a', { previous: { artifact: 'v2' }, result: { is: 'failed', error: 'broken' } });
  expect(stateAndReason(rollout)).toEqual({ state: 'halted', reason: expect.stringContaining('past migration (v2)') });
});

test('a resume finishes an earlier wave before it deploys again to a later cell that somebody changed', () => {
  const waves = ['first', 'second'].map((name) => ({ ...wave(name, 'halt'), approval: undefined }));
  const rollout = started(prepared({ waves }));
  const change = (cell) => haltForChange(rollout, { cell, reason: `${cell}: it runs v9`, runs: 'v9' }, 0);
  for (const { cells } of waves) deployTo(rollout, cells[0]);
  for (let step = 0; step < 4; step++) advance(rollout, leadingWave(rollout), 0);
  change('first-a');
  applyCommand(rollout, 'resume', undefined, 0);
  deployTo(rollout, 'first-a', { result: { is: 'failed', error: 'broken' } });
  change('second-a');
  applyCommand(rollout, 'resume', undefined, 0);
  expect(stateAndReason(rollout).reason).toBe('first: deploying to first-a');
});
