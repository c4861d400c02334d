import { expect, test } from '@jest/globals';
import { closePoll } from '../../../core/watch/bake-clock.js';
import { notePoll, withDraining } from '../../../core/watch/draining.js';
import { freshMemory } from '../../../core/watch/state.js';
import { countReading, onNewArtifact } from '../../../core/watch/streaks.js';

const INTERVAL = 250;
const check = { name: 'health', type: 'http', failures: 3, advisory: false };
const cell = { id: 'a', touchedAt: 0, updatedAt: 1, ran: 'v1' };
const plan = {
  ...{ artifact: 'v2', cells: [cell], intervalMs: INTERVAL, blindLimitMs: 60_000, held: false, muted: [] },
  bakes: [{ id: '0.0', wave: 'all', cells: ['a'], timeMs: 100 * INTERVAL, requests: 0 }],
};

/** Polls a cell that has just been deployed until there is a verdict. `versionAt` gives each reply's build. */
function watch(versionAt) {
  const memory = freshMemory();
  // The watch goes on polling until it hears that the cell is updated.
  for (let poll = 0; poll < 50; poll++) notePoll(memory, []);
  for (let poll = 1; ; poll++) {
    const at = poll * INTERVAL;
    const raw = { name: 'health', check, cell: 'a', reading: { result: 'healthy', version: versionAt(poll) } };
    const reading = onNewArtifact(memory, 'v2', cell, raw);
    const seen = withDraining(memory, cell, { ...raw, reading }, { artifact: 'v2', at });
    const verdict = countReading(memory, plan, seen) ?? closePoll(memory, { at, plan, readings: [seen] });
    notePoll(memory, plan.cells);
    if (verdict) return { ...verdict, poll };
  }
}
const oldWhen = (when) => watch((poll) => (when(poll) ? 'v1' : 'v2'));

test.each([
  ['every other reply', (poll) => poll % 2 === 0],
  ['one reply in four', (poll) => poll % 4 === 0],
  ['most replies', (poll) => poll % 5 !== 0],
])('old instances that give %s while they drain earn no bake, and do not halt', (_, isOld) => {
  const { is, poll } = oldWhen((poll) => poll <= 16 && isOld(poll));
  expect(is).toBe('baked');
  expect(poll).toBeGreaterThanOrEqual(116);
});

test('a cell that stays mixed halts after `blindLimit`', () => {
  expect(oldWhen((poll) => poll % 2 === 0)).toMatchObject({
    is: 'changed',
    poll: 242,
    reason: expect.stringContaining('mixed'),
  });
});

test('a cell that becomes mixed later halts after five replies', () => {
  expect(oldWhen((poll) => poll >= 30 && poll % 2 === 0)).toMatchObject({ is: 'changed', poll: 38 });
});

test('an old build that gives every reply is back, and a third build is never draining', () => {
  expect(oldWhen(() => true)).toMatchObject({ is: 'failed', poll: 22 });
  expect(watch((poll) => (poll % 2 === 0 ? 'v9' : 'v2'))).toMatchObject({ is: 'changed', poll: 10 });
});
