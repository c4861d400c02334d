import { expect, test } from '@jest/globals';
import { LATE_QUERY } from '../../core/protocol/commands.js';
import { guard } from '../../worker/late-queries.js';

const live = (historyLength) => ({ historyLength, isReplaying: false, jobs: [{ resolveActivity: {} }] });
const replayed = (historyLength) => ({ ...live(historyLength), isReplaying: true });
const query = (historyLength, queryId = 'legacy_query') => ({
  historyLength,
  isReplaying: true,
  jobs: [{ queryWorkflow: { queryId } }],
});

const open = (historyLength, raw = {}) => ({ historyLength, raw });

/** Gives why each activation was failed, or that it ran, and how often Temporal was asked for `run`. */
async function play(activations, run, historyLimit) {
  let asked = 0;
  const describe = () => (asked++, run ? Promise.resolve(run) : Promise.reject(new Error('unavailable')));
  const activate = guard(() => Promise.resolve({ successful: {} }), { describe, historyLimit });
  const results = [];
  for (const activation of activations) results.push((await activate(activation)).failed?.failure.message ?? 'ran');
  return { results, asked };
}

test.each([
  ['a query after a task of its own', [live(3), query(3)]],
  ['a query after a replay of finished tasks', [replayed(3), replayed(9), query(11)]],
  ['a query that comes with a task', [replayed(3), query(3, 'an-id')]],
  ['a task after a replay', [replayed(3), live(9), query(9)]],
])('%s runs, and costs no call', async (_title, activations) => {
  expect(await play(activations)).toEqual({ results: activations.map(() => 'ran'), asked: 0 });
});

test.each([
  ['has a task to do', open(8, { pendingWorkflowTask: {} })],
  ['has done that task elsewhere', open(10)],
  ['cannot be looked up', undefined],
])('a query that ran the newest events is failed when the workflow %s', async (_title, run) => {
  expect((await play([live(3), replayed(8), query(8)], run)).results).toEqual(['ran', 'ran', LATE_QUERY]);
});

test.each([
  ['has closed', { ...open(12), closeTime: new Date() }],
  ['has only ended its last task since', open(9)],
  ['had the end of its last task counted into it', open(8)],
])('a workflow that %s answers, and is looked up once', async (_title, run) => {
  const played = await play([replayed(8), query(8), query(8), live(12)], run);
  expect(played).toEqual({ results: ['ran', 'ran', 'ran', 'ran'], asked: 1 });
});

test.each([
  [59, 61, 'ran'],
  [60, 61, expect.stringContaining('history limit')],
  [60, 62, 'ran'],
  [61, 61, 'ran'],
])('a limit of %i, and a step that counted 61 of %i events: the next task', async (limit, events, task) => {
  expect((await play([replayed(61), query(61), live(65)], open(events), limit)).results).toEqual(['ran', 'ran', task]);
});
