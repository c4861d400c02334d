import { describe, expect, test } from '@jest/globals';
import { enqueue, settle } from '../../../core/pipeline/queue.js';
import { goodReleases, refusedBuilds } from '../../../core/pipeline/record/builds.js';
import { servedOn } from '../../../core/pipeline/record/cells.js';
import { startInfoFor } from '../../../core/pipeline/start.js';
import { newPipelineState } from '../../../core/pipeline/state.js';

let count = 0;
const ticketFor = (artifact, more) => ({
  ticket: `t${++count}`,
  id: artifact,
  kind: 'release',
  artifact,
  startedAt: count,
  strict: true,
  ...more,
});

/** Plays one release to its end. `cells` gives, for each, how it was left and what it ran before. */
function play(state, ticket, ending, cells) {
  expect(enqueue(state, ticket).is).toBe('holding');
  const touched = Object.entries(cells).map(([id, [left, artifact]]) => ({ id, left, previous: { artifact } }));
  settle(
    state,
    {
      ticket: ticket.ticket,
      succeeded: ending === 'good',
      condemned: ending === 'bad',
      failed: ending === 'bad',
      cells: touched,
    },
    0,
  );
}

function onV1() {
  const state = newPipelineState('checkout');
  play(state, ticketFor('v1'), 'good', { a: ['updated', 'v0'], b: ['updated', 'v0'] });
  return state;
}

test('a cell that is repaired by hand after a failed rollback is no release to undo', () => {
  const state = onV1();
  play(state, ticketFor('v2'), 'bad', { a: ['unknown', 'v1'], b: ['unknown', 'v1'] });
  play(state, ticketFor('v1', { cells: ['a'] }), 'good', { a: ['updated', 'v2'] });
  expect(state.undo).toEqual({ artifact: 'v2', cells: { b: { artifact: 'v1' } } });

  play(state, ticketFor('v1', { cells: ['b'] }), 'good', { b: ['updated', 'v2'] });
  expect(enqueue(state, ticketFor('', { kind: 'rollback' })).reason).toMatch(/no release to undo/);
  expect([goodReleases(state), refusedBuilds(state)]).toEqual([['v1'], ['v2']]);
});

test('a bootstrap does not ship a good release that has since been rolled back', () => {
  const state = onV1();
  play(state, ticketFor('v1'), 'bad', { a: ['restored', 'drifted'] });
  expect(enqueue(state, ticketFor('', { kind: 'bootstrap', cells: ['new'] }))).toEqual({
    is: 'refused',
    reason: expect.stringMatching(/^v1, the last good release of checkout, has since been rolled back/),
  });
});

describe('a release that reaches the queue after a newer one for chosen cells', () => {
  function overtaken(cells) {
    const state = onV1();
    const [holder, older, newer] = [ticketFor('v2'), ticketFor('v3', { cells }), ticketFor('v4', { cells: ['a'] })];
    const [, , standing] = [holder, newer, older].map((ticket) => enqueue(state, ticket));
    return [standing.is, state.queue.map(({ id }) => id)];
  }

  test('is superseded if that one covers it', () => expect(overtaken(['a'])).toEqual(['superseded', ['v4']]));
  test('is superseded if that one has begun already', () => {
    const state = onV1();
    const [older, newer] = ['v2', 'v3'].map((artifact) => ticketFor(artifact, { cells: ['a'] }));
    expect([newer, older].map((ticket) => enqueue(state, ticket).is)).toEqual(['holding', 'superseded']);
  });

  test('goes first otherwise', () => expect(overtaken(undefined)).toEqual(['queued', ['v3', 'v4']]));
});

test('a rollout that reaches the queue late leaves the others in their order', () => {
  const state = onV1();
  enqueue(state, ticketFor('v2'));
  enqueue(state, ticketFor('v5', { sequence: 5, startedAt: 1010 }));
  enqueue(state, ticketFor('v6', { sequence: 6, startedAt: 1008, cells: ['a'] }));
  enqueue(state, ticketFor('new cell', { kind: 'bootstrap', startedAt: 1009 }));
  expect(state.queue.map(({ id }) => id)).toEqual(['new cell', 'v5', 'v6']);
});

describe('order is kept for each cell', () => {
  const ship = (state, artifact, more) => {
    const cells = (more?.cells ?? ['a', 'b']).map((id) => [id, ['updated', state.cells[id].artifact]]);
    play(state, ticketFor(artifact, more), 'good', Object.fromEntries(cells));
  };

  test('an older run ships the cells that no newer one has, and no other', () => {
    const state = onV1();
    ship(state, 'v100', { sequence: 100, cells: ['a'] });
    ship(state, 'v101', { sequence: 101, cells: ['a'] });
    ship(state, 'v100', { sequence: 100, cells: ['b'] });
    expect(enqueue(state, ticketFor('v100', { sequence: 100 }))).toEqual({
      is: 'superseded',
      reason: expect.stringMatching(/^on a, its sequence 100 is lower than that of v101.*--cells$/),
    });
    expect(enqueue(state, ticketFor('v99', { sequence: 99, cells: ['b'] })).is).toBe('superseded');
    ship(state, 'v102', { sequence: 102 });
    expect(state.order.cells).toEqual({});
  });

  test('a run that is repeated after a deploy with no sequence needs --force', () => {
    const state = onV1();
    ship(state, 'v2', { sequence: 2 });
    ship(state, 'v2', { sequence: 2 });
    ship(state, 'v1');
    expect(enqueue(state, ticketFor('v2', { sequence: 2 })).reason).toMatch(/v1 \(v1\) came after it; --force/);
    ship(state, 'v2', { sequence: 2, force: true });
  });

  test('an older release that arrives after a newer one for chosen cells has ended does not undo it', () => {
    const state = onV1();
    const older = ticketFor('v2');
    ship(state, 'v3', { cells: ['a'] });
    expect(enqueue(state, older).is).toBe('superseded');
  });
});

describe('what served is kept apart from what was tried', () => {
  const servedOnA = (state) => servedOn(state, 'a').map(({ artifact }) => artifact);

  test('a build that failed and was left in place is no longer among it, until it ships', () => {
    const state = onV1();
    const ticket = ticketFor('v2');
    enqueue(state, ticket);
    const cells = [{ id: 'a', left: 'updated', previous: { artifact: 'v1' } }];
    settle(state, { ticket: ticket.ticket, succeeded: false, condemned: false, failed: true, cells }, 0);
    expect([servedOnA(state), refusedBuilds(state)]).toEqual([['v1', 'v0'], []]);

    play(state, ticketFor('v2'), 'good', { a: ['updated', 'v1'] });
    expect(servedOnA(state)).toEqual(['v2', 'v1']);
  });
});

test('going back to a good release undoes the one that last shipped, and not one that had failed since', () => {
  const state = onV1();
  play(state, ticketFor('v2'), 'good', { a: ['updated', 'v1'], b: ['updated', 'v1'] });
  play(state, ticketFor('v3'), 'bad', { a: ['restored', 'v2'] });
  const rollback = ticketFor('', { kind: 'rollback', to: 'v1' });
  enqueue(state, rollback);

  expect(startInfoFor(state, rollback.ticket).undone).toBe('v2');
});
