import { expect, test } from '@jest/globals';
import { previewOf } from '../../../core/pipeline/preview.js';
import { enqueue, queueStatusOf, settle } from '../../../core/pipeline/queue.js';
import { markRefused } from '../../../core/pipeline/record/builds.js';
import { startInfoFor } from '../../../core/pipeline/start.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { narrow } from '../../../core/plan/narrow.js';
import { isWaiting } from '../../../core/rollout/cell-state.js';
import { beginDeploy, endDeploy } from '../../../core/rollout/changes/deploy.js';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { end } from '../../../core/rollout/end.js';
import { outcomeOf } from '../../../core/rollout/queue/outcome.js';
import { applyPrepared, applyQueueReply, queueEntryOf } from '../../../core/rollout/queue/start.js';
import { newRollout } from '../../../core/rollout/state.js';
import { succeed } from '../../../core/rollout/stop.js';
import { leadingWave } from '../../../core/rollout/wave-state.js';
import { advance } from '../../../core/rollout/waves.js';
import { pipelineWith } from '../../config/support.js';

const fourWaves = (keys) =>
  pipelineWith({
    cells: ['s1', 'p1', 'p2', 'p3'].map((id) => ({ id })),
    waves: [
      { name: 'staging', cells: ['s1'], bake: '2m' },
      { name: 'canary', cells: ['p1'], bake: '5m', approval: true },
      { name: 'early', cells: ['p2'] },
      { name: 'late', cells: ['p3'] },
    ],
    ...keys,
  });

let clock = 0;

/** Takes a rollout to success, and gives each approval and bake that it waited for. */
function ship(pipeline, state, asked, skipped = []) {
  const request = { pipeline: pipeline.name, ...asked };
  const now = ++clock;
  const rollout = newRollout(`r${now}`, `r${now}`, request, now);
  applyPrepared(rollout, { snapshot: { pipeline: narrow(pipeline, request) }, tuning: {}, warnings: [] });
  enqueue(state, queueEntryOf(rollout));
  const { ticket } = rollout;
  applyQueueReply(rollout, { standing: queueStatusOf(state, ticket), grant: startInfoFor(state, ticket) }, now);
  for (const cell of skipped) applyCommand(rollout, 'skip-cell', { cell, reason: 'maintenance' }, now);
  const gates = [];
  for (let wave = leadingWave(rollout); wave; wave = leadingWave(rollout)) {
    const { plan, run } = wave;
    if (run.step.is === 'baking') gates.push(`${plan.name} ${plan.bake.timeMs / 60_000}m`);
    for (const id of plan.cells.filter((id) => run.step.is === 'deploying' && isWaiting(rollout.cells[id]))) {
      beginDeploy(rollout, wave, { id, previous: { artifact: 'v0' } }, now, now);
      endDeploy(rollout, id, { is: 'done' }, now);
    }
    if (run.step.is !== 'awaiting-approval') advance(rollout, wave, now);
    else gates.push(applyCommand(rollout, 'approve', undefined, now).message);
  }
  succeed(rollout, now);
  settle(state, outcomeOf(rollout), now);
  end(rollout, now);
  return { gates, reason: rollout.phase.reason };
}

test.each([
  [['s1'], [], ['staging 2m']],
  [['p1'], [], ['canary: approved', 'canary 5m']],
  [['p2'], [], ['early: approved', 'early 5m']],
  [['p3'], [], ['late: approved', 'late 5m']],
  [['s1', 'p3'], [], ['staging 2m', 'late: approved', 'late 5m']],
  [['p1', 'p3'], [], ['canary: approved', 'canary 5m', 'late 1m']],
  [['p2', 'p3'], [], ['early: approved', 'early 5m', 'late 1m']],
  [['p2', 'p3'], ['p2'], ['late: approved', 'late 5m']],
])('a new build for the cells %j, skipping %j, waits for %j', async (cells, skipped, gates) => {
  expect(ship(await fourWaves(), newPipelineState('app'), { artifact: 'v2', cells }, skipped).gates).toEqual(gates);
});

test.each([
  [true, ['late: approved', 'late 2m']],
  [false, ['late 2m']],
])('a hotfix with `approval: %s` treats inherited gates as its own', async (approval, gates) => {
  const pipeline = await fourWaves({ hotfix: { approval, bake: '2m' } });
  const request = { artifact: 'v2', cells: ['p3'], hotfix: true };
  expect(ship(pipeline, newPipelineState('app'), request).gates).toEqual(gates);
});

test('the dry run and the final status name what was left out', async () => {
  const [pipeline, state] = [await fourWaves(), newPipelineState('app')];
  const request = { pipeline: 'app', artifact: 'v2', cells: ['p2'] };
  const { omitted } = previewOf(state, pipeline, [], request, 0);

  expect(omitted).toEqual([
    expect.stringMatching(/^--cells leaves out s1, p1.* p3, and so the waves staging, canary.* late$/),
    expect.stringMatching(/^early takes over the 2m bake of staging, the approval of canary.* the 5m bake of canary$/),
  ]);
  expect(ship(pipeline, state, request).reason).toContain(omitted.join('; '));
});

const withVerify = () =>
  fourWaves({
    waves: [
      { name: 'staging', cells: ['s1'], verify: 'true' },
      { name: 'canary', cells: ['p1', 'p2'], verify: 'true' },
      { name: 'late', cells: ['p3'] },
    ],
  });

test('the dry run names the `verify` of a wave that --cells empties as a bypassed gate', async () => {
  const request = { pipeline: 'app', artifact: 'v2', cells: ['p2'] };
  const { gates } = previewOf(newPipelineState('app'), await withVerify(), [], request, 0);
  expect(gates).toEqual(['the verify hook of staging']);
});

test.each([
  [['p2'], [], 'bypassed: the verify hook of staging'],
  [undefined, ['p1'], 'bypassed (maintenance): the cell p1'],
  [undefined, ['p1', 'p2'], 'bypassed (maintenance): the cell p1, the cell p2, the verify hook of canary'],
])('with --cells %j and the skipped cells %j, the final status says "%s"', async (cells, skipped, sentence) => {
  const { reason } = ship(await withVerify(), newPipelineState('app'), { artifact: 'v2', cells }, skipped);
  expect(reason.split('; ').filter((part) => part.startsWith('bypassed'))).toEqual([sentence]);
});

test('only a good release needs no new approval', async () => {
  const [pipeline, state] = [await fourWaves(), newPipelineState('app')];
  const toLate = (more) => ship(pipeline, state, { artifact: 'v2', cells: ['p3'], ...more }).gates;
  ship(pipeline, state, { artifact: 'v2', cells: ['s1', 'p1', 'p2', 'p3'] });
  expect(toLate()).toContain('late: approved');

  ship(pipeline, state, { artifact: 'v2' });
  expect(toLate()).toEqual(['late 5m']);
  expect(toLate({ kind: 'catch-up', artifact: undefined })).toEqual(['late 1m']);

  markRefused(state, ['v2']);
  expect(toLate({ force: true })).toContain('late: approved');
  expect(toLate({ force: true })).toContain('late: approved');
});

test.each([{ kind: 'catch-up' }, { kind: 'bootstrap' }, { artifact: 'v2' }])(
  'a release that skipped every cell behind an approval still needs that approval in %j',
  async (request) => {
    const [pipeline, state] = [await fourWaves(), newPipelineState('app')];
    expect(ship(pipeline, state, { artifact: 'v2' }, ['p1', 'p2', 'p3']).gates).toEqual(['staging 2m']);
    expect(ship(pipeline, state, { ...request, cells: ['p2'] }).gates).toContain('early: approved');
  },
);

test('a bake that waits for requests passes to a wave whose requests are counted', async () => {
  const pipeline = await pipelineWith({
    checks: [
      { type: 'command', run: 'true' },
      { type: 'prometheus', cells: ['a', 'b'], url: 'http://a', query: 'up{cell="${{ cell.id }}"}', requestsPer: '1s' },
    ],
    waves: ['a', 'b', 'c'].map((name) => ({ name, cells: [name], bake: { requests: name === 'a' ? 100 : 0 } })),
  });
  expect(['b', 'c'].map((id) => narrow(pipeline, { cells: [id] }).waves[0].bake.requests)).toEqual([100, 0]);
});
