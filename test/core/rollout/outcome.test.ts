import { expect, test } from '@jest/globals';
import { beginRestore, endRestore } from '../../../core/rollout/changes/restore.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { stopOf } from '../../../core/rollout/state.js';
import { fail } from '../../../core/rollout/stop.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const wave = (name, cells, approval) => ({
  ...{ name, cells, approval, parallel: 1, onFailure: 'rollback' },
  ...{ windows: [], blackouts: [], bake: { timeMs: 0, requests: 0 } },
});
const pipeline = { waves: [wave('staging', ['s', 't']), wave('canary', ['a'], {}), wave('prod', ['b'])] };

/** What the release reports of a cell whose deploy and restore had these results. */
function reported(deployed, restored) {
  const rollout = started(prepared(pipeline));
  deployTo(rollout, 's', { result: deployed });
  if (!stopOf(rollout)) fail(rollout, { reason: 'it is sick', cells: ['s'] }, 0);
  beginRestore(rollout, 's', 0);
  endRestore(rollout, 's', restored, 0);
  return outcomeOf(rollout).cells[0];
}

test('a cell is unchanged only if its deploy failed, and its rollback found it on the old build', () => {
  const [failed, done] = [{ is: 'failed', error: 'exit 1' }, { is: 'done' }];
  expect(reported(failed, { ...done, wasOnBuild: true }).unchanged).toBe(true);
  expect(reported(failed, done).unchanged).toBeUndefined();
  expect(reported(done, { ...done, wasOnBuild: true }).unchanged).toBeUndefined();
});

test.each([
  [{ is: 'failed', error: 'exit 1', runs: 'v2' }, 'v2'],
  [{ is: 'failed', error: '', finding: { id: 's', runs: 'v2' } }, 'v2'],
  [{ is: 'changed', runs: 'v9' }, 'v9'],
  [{ is: 'failed', error: 'exit 1' }, undefined],
])('a restore that ends with %j reports that the cell runs %s', (restored, runs) => {
  expect(reported({ is: 'done' }, restored).runs).toBe(runs);
});

test('a return to a build that lacks an approval leaves alone the cells behind that approval, and says so', () => {
  const request = { kind: 'rollback', artifact: undefined, to: 'v1' };
  const rollout = started(prepared(pipeline, request), { artifact: 'v1', onlyOn: ['s'] });

  expect(outcomeOf(rollout).cells.map(({ id }) => id)).toEqual(['s', 't']);
  expect(stopOf(rollout).reason).toMatch(/left alone, because v1 never had the approval that guards them: a, b$/);
});
