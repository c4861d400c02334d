import { setMaxListeners } from 'node:events';
import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { Throttle } from '../../../activities/runtime/throttle.js';

const { signal } = new AbortController();
setMaxListeners(0, signal);
let throttle, passed;
beforeEach(() => {
  jest.useFakeTimers();
  [throttle, passed] = [new Throttle(), []];
});
afterEach(() => jest.useRealTimers());

const deploy = (name, own = signal) => throttle.forDeploys(1, own).then(() => passed.push(name));
const rollout = (name) => throttle.forRollout(signal).then(() => passed.push(name));
function trips(trip, ...times) {
  for (const ms of times) for (let repeat = 0; repeat < 20; repeat++) throttle.note(trip, ms);
}

test('an idle worker holds back no deploy, and starts rollouts a few at a time', async () => {
  for (const number of [1, 2, 3, 4, 5, 6]) void Promise.all([deploy(`d${number}`), rollout(`r${number}`)]);
  await jest.advanceTimersByTimeAsync(20);
  expect(passed.toSorted().join(' ')).toBe('d1 d2 d3 d4 d5 d6 r1 r2 r3 r4');

  await jest.advanceTimersByTimeAsync(600);
  expect(throttle.waiting).toBe(0);
});

test('one that is behind holds new work back, lets rollouts in progress go first, and never stops', async () => {
  trips('question', 20, 1500);
  void Promise.all([deploy('first'), rollout('new'), deploy('second')]);
  await jest.advanceTimersByTimeAsync(500);
  expect(passed).toEqual(['first']);

  for (let second = 0; second < 4; second++) {
    trips('question', 1500);
    await jest.advanceTimersByTimeAsync(1000);
  }
  expect(passed).toEqual(['first', 'second', 'new']);
});

const ask = (ms, outcome) =>
  throttle.timed(new Promise((resolve) => setTimeout(resolve, ms)).then(outcome)).catch(() => undefined);
const fail = () => Promise.reject(new Error('no answer'));
async function rolloutsInAMinute(ms, outcome) {
  trips('question', 20);
  const asking = setInterval(() => void ask(ms, outcome), 1000);
  await jest.advanceTimersByTimeAsync(30_000);
  for (let number = 0; number < 100; number++) void rollout(number);
  await jest.advanceTimersByTimeAsync(59_000);
  clearInterval(asking);
  return passed.length;
}

test.each([
  ['are answered in 5 s', 2, 5000, undefined],
  ['time out', 2, 9000, fail],
  ['are answered at once', 100, 20, undefined],
  ['fail at once', 100, 0, fail],
])('while questions %s, %d of 100 rollouts start in a minute', async (_, started, ms, outcome) => {
  expect(await rolloutsInAMinute(ms, outcome)).toBe(started);
});

test('rollouts start at full pace again as soon as answers are quick', async () => {
  await rolloutsInAMinute(9000, fail);
  await jest.advanceTimersByTimeAsync(9000);
  trips('question', 20);
  await jest.advanceTimersByTimeAsync(25_000);
  expect(passed).toHaveLength(100);
});

test('one workflow that never answers leaves the others their pace', async () => {
  trips('question', 20);
  setInterval(() => void ask(9000, fail), 14_000);
  await jest.advanceTimersByTimeAsync(600_000);
  for (let number = 0; number < 20; number++) void rollout(number).then(() => ask(20));
  await jest.advanceTimersByTimeAsync(20_000);
  expect(passed).toHaveLength(20);
});

test('a clock that differs from the server is no delay, and a rush from the very start is', () => {
  trips('task', 60_000, 60_005);
  expect(throttle.delayMs).toBeLessThan(10);

  trips('question', 1000);
  expect(throttle.delayMs).toBeGreaterThan(800);
});

test('work that is cancelled leaves the line', async () => {
  trips('question', 20, 1500);
  const cancel = new AbortController();
  await deploy('first');
  const waiting = deploy('cancelled', cancel.signal);
  cancel.abort(new Error('called off'));

  await expect(waiting).rejects.toThrow('called off');
  expect(throttle.waiting).toBe(0);
});
