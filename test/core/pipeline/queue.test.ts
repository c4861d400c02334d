import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { applyPipelineCommand } from '../../../core/pipeline/commands.js';
import { enqueue, queueStatusOf, settle } from '../../../core/pipeline/queue.js';
import { refusedBuilds } from '../../../core/pipeline/record/builds.js';
import { startInfoFor } from '../../../core/pipeline/start.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { runs } from '../../properties/seed.js';

const CELLS = ['a', 'b', 'c'];
const release = fc.record({
  kind: fc.constant('release'),
  artifact: fc.constantFrom('v1', 'v2', 'v3', 'v4'),
  sequence: fc.option(fc.nat(30), { nil: undefined, freq: 2 }),
  force: fc.constantFrom(false, false, true),
  lateBy: fc.constantFrom(0, 0, 0, 2.5),
});
const step = fc.oneof(
  { weight: 4, arbitrary: release },
  { weight: 4, arbitrary: fc.record({ finish: fc.constantFrom('succeeded', 'rolled-back'), reached: fc.nat(2) }) },
  fc.record({ kind: fc.constant('rollback'), artifact: fc.constant('') }),
  fc.record({ withdraw: fc.nat(3) }),
);

/** Plays random traffic on a pipeline's state and on the cells that it stands for, and shows `look` every step. */
function always(look) {
  const property = fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
    const fleet = Object.fromEntries(CELLS.map((cell) => [cell, 'v0']));
    const past = { tickets: [], outcomes: [], condemned: new Set(), beforeRelease: undefined };
    let state = newPipelineState('checkout');
    for (const [now, step] of steps.entries()) {
      // It is carried to the workflow's next run as JSON.
      const before = state;
      state = JSON.parse(JSON.stringify(state));
      const ticket = step.kind && {
        ticket: `t${now}`,
        id: `r${now}`,
        strict: true,
        startedAt: now - (step.lateBy ?? 0),
        ...step,
      };
      const standing = ticket && enqueue(state, ticket);
      if (ticket) past.tickets.push({ ...ticket, accepted: standing.is === 'holding' || standing.is === 'queued' });
      const outcome = step.finish ? finish(state, step, fleet, past) : withdrawal(state.queue[step.withdraw]);
      if (outcome) settle(state, past.outcomes[past.outcomes.push(outcome) - 1], now);
      const promoted = state.inFlight[0]?.ticket === before.inFlight[0]?.ticket ? undefined : state.inFlight[0];
      look({ state, before, step, ticket, standing, promoted, fleet, past });
    }
  });
  fc.assert(property, runs(150));
}

const withdrawal = (waiting) => waiting && { ticket: waiting.ticket, succeeded: false, condemned: false, cells: [] };

function finish(state, { finish, reached }, fleet, past) {
  if (!state.inFlight[0]) return undefined;
  const { ticket, goal, artifact } = state.inFlight[0];
  const outcome = { ticket, succeeded: true, condemned: false };
  if (goal === 'undo') {
    const cells = Object.entries(startInfoFor(state, ticket).undo).map(([id, previous]) => ({
      id,
      left: 'restored',
      previous,
    }));
    past.condemned.add(fleet[cells[0].id]);
    for (const { id, previous } of cells) fleet[id] = previous.artifact;
    return { ...outcome, cells };
  }
  const touch = (left) => (id) => ({ id, left, previous: { artifact: fleet[id] } });
  if (finish === 'rolled-back') {
    if (fleet.a !== artifact) past.condemned.add(artifact);
    const cells = CELLS.slice(0, reached + 1).map(touch('restored'));
    return { ticket, succeeded: false, condemned: true, failed: true, cells };
  }
  const cells = CELLS.map(touch('updated'));
  if (fleet.a !== artifact) past.beforeRelease = { ...fleet };
  for (const id of CELLS) fleet[id] = artifact;
  past.condemned.delete(artifact);
  return { ...outcome, cells };
}

test('the rollout in flight keeps the pipeline until it settles, and nobody waits for a free one', () => {
  always(({ state, before, step }) => {
    if (before.inFlight[0] && !step.finish) expect(state.inFlight[0]).toEqual(before.inFlight[0]);
    if (!state.inFlight[0]) expect(state.queue).toEqual([]);
  });
});

test('of the releases that wait, only the newest stays in the queue, and the rest learn why', () => {
  always(({ state, before, ticket, standing }) => {
    if (standing?.is !== 'queued') return;
    expect(state.queue.map(({ id }) => id)).toEqual([ticket.id]);
    for (const older of before.queue) expect(queueStatusOf(state, older.ticket).is).toBe('superseded');
  });
});

test('a release never starts once a higher sequence has been accepted', () => {
  always(({ promoted, past }) => {
    expect(past.tickets.filter(({ accepted, sequence }) => accepted && sequence > promoted?.sequence)).toEqual([]);
  });
});

test('a release with no sequence is never accepted after one that was started later', () => {
  always(({ ticket, past }) => {
    if (ticket?.kind !== 'release' || ticket.sequence !== undefined || !past.tickets.at(-1).accepted) return;
    const releases = past.tickets.filter(({ accepted, kind }) => accepted && kind === 'release');
    expect(releases.filter(({ startedAt }) => startedAt > ticket.startedAt)).toEqual([]);
  });
});

test('an artifact that was rolled back starts only by force, even if it was already waiting', () => {
  always(({ state, promoted, past }) => {
    expect(new Set(refusedBuilds(state))).toEqual(past.condemned);
    if (promoted?.goal === 'release' && !promoted.force) expect(past.condemned.has(promoted.artifact)).toBe(false);
  });
});

test('a repeated request or outcome changes nothing', () => {
  always(({ state, past }) => {
    const was = JSON.stringify(state);
    for (const { accepted, ...ticket } of past.tickets) if (accepted) enqueue(state, ticket);
    for (const outcome of past.outcomes) settle(state, outcome, 99);
    expect(JSON.stringify(state)).toBe(was);
  });
});

test('the record says what each cell runs', () => {
  always(({ state, fleet }) => {
    for (const [id, { artifact }] of Object.entries(state.cells)) expect(artifact).toBe(fleet[id]);
  });
});

test('a rollback returns the cells to the sound build that they ran before the last release, and cannot be repeated', () => {
  always(({ state, before, step, fleet, past }) => {
    if (!step.finish || before.inFlight[0]?.goal !== 'undo') return;
    if (past.condemned.has(past.beforeRelease.a)) return;
    expect(fleet).toEqual(past.beforeRelease);
    expect(state.undo).toBeNull();
  });
});

test('a freeze takes any input, is always recorded, and changes nothing when it is refused', () => {
  const until = fc.oneof(
    fc.jsonValue(),
    fc.date({ noInvalidDate: true }).map((date) => date.toISOString()),
  );
  const input = fc.oneof(fc.jsonValue(), fc.record({ until, reason: fc.jsonValue() }));
  const orders = fc.array(fc.tuple(fc.constantFrom('freeze', 'unfreeze'), input));
  const property = fc.property(orders, (all) => {
    const state = newPipelineState('checkout');
    for (const [index, [action, input]] of all.entries()) {
      const { freezes } = state;
      const { accepted } = applyPipelineCommand(state, action, input, 1000).reply;
      if (accepted) expect(state.freezes.length > 0).toBe(action === 'freeze');
      else expect(state.freezes).toBe(freezes);
      expect([state.audit[index].action, state.audit[index].refused === undefined]).toEqual([action, accepted]);
    }
  });
  fc.assert(property, runs(150));
});
