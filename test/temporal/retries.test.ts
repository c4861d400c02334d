import { expect, test } from '@jest/globals';
import { LATE_QUERY } from '../../core/protocol/commands.js';
import { createRetries } from '../../temporal/retries.js';

const exhausted = (details, binary = '') => ({ code: 8, details, metadata: { get: () => [Buffer.from(binary)] } });

test.each([
  ['consistent query buffer is full, this may be caused by too many queries', ''],
  ['Update-with-Start could not be executed.', 'limit on number of concurrent in-flight updates has been reached (10)'],
])('a workflow that is busy (%s) is asked again soon, and often', (details, binary) => {
  const { options } = createRetries();
  expect(options.retryableDecider(50, exhausted(details, binary))).toBe(true);
  expect(options.delayFunction(50, exhausted(details, binary))).toBeLessThan(500);
});

test('a rate limit gets few tries, ever further apart and at no fixed times', () => {
  const { options } = createRetries();
  const limited = exhausted('namespace rate limit exceeded');
  const delays = (attempt) => Array.from({ length: 20 }, () => options.delayFunction(attempt, limited));
  expect(new Set(delays(1)).size).toBeGreaterThan(10);
  expect(Math.min(...delays(3))).toBeGreaterThan(Math.max(...delays(1)));
  expect(options.retryableDecider(5, limited)).toBe(false);
});

test('nothing is tried again once the connection is closing', async () => {
  const { options, end } = createRetries();
  await end();
  expect(options.retryableDecider(1, exhausted('consistent query buffer is full'))).toBe(false);
});

test('under a rate limit a busy workflow is not asked over and over, which would starve its worker', () => {
  const { options } = createRetries();
  options.retryableDecider(1, exhausted('namespace rate limit exceeded'));
  expect(options.retryableDecider(1, exhausted('consistent query buffer is full'))).toBe(false);
});

test('a query that was overtaken is asked again, unlike any other that fails', () => {
  const { options } = createRetries();
  const failed = (details) => ({ ...exhausted(details), code: 3 });
  expect(options.retryableDecider(3, failed(LATE_QUERY))).toBe(true);
  expect(options.retryableDecider(1, failed('Workflow did not register a handler for it'))).toBe(false);
});
