import { expect, test } from '@jest/globals';
import { closePoll } from '../../../core/watch/bake-clock.js';
import { freshMemory } from '../../../core/watch/state.js';
import { noteResume } from '../../../core/watch/streaks.js';

const reading = { result: 'healthy', detail: 'is worse', suspect: true, inconclusive: true };
const readings = [{ name: 'errors (compare)', check: { name: 'errors' }, cell: 'a', reading }];
const poll = (memory, plan) =>
  closePoll(memory, { at: 1, plan: { cells: [{ id: 'a' }], bakes: [], intervalMs: 1000, ...plan }, readings });

test.each([
  ['running', {}, 'inconclusive'],
  ['paused', { held: true }, 'inconclusive'],
  ['already halted', { held: true, halted: true }, undefined],
  ['waiting for that cell to recover after a hand-back', { cells: [{ id: 'a', returned: true }] }, undefined],
])('an inconclusive comparison, in a rollout that is %s (%j), gives the verdict %s', (_, plan, verdict) => {
  expect(poll(freshMemory(), plan)?.is).toBe(verdict);
});

test('only the resume from its own halt accepts what a comparison found', () => {
  const memory = freshMemory();
  poll(memory, { held: true, halted: true });
  noteResume(memory, { resumedAt: 10 });
  expect(memory.acceptedAt).toBeUndefined();
  poll(memory, {});
  noteResume(memory, { resumedAt: 20 });
  noteResume(memory, { resumedAt: 30 });
  expect(memory.acceptedAt).toEqual({ errors: 20 });
});
