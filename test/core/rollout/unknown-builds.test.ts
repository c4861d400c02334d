import { expect, test } from '@jest/globals';
import { applyCommand } from '../../../core/rollout/commands/apply.js';
import { haltForUnknownBuild } from '../../../core/rollout/gates/unknown-builds.js';
import { stateAndReason } from '../../../core/rollout/status.js';
import { prepared, started } from '../../support/rollouts.js';

const pipeline = { waves: [{ name: 'all', cells: ['a', 'b'], parallel: 1, bake: { timeMs: 0, requests: 0 } }] };
const RECORD = { record: { a: 'v1', b: 'v1' }, served: { a: [{ artifact: 'v0' }] }, bad: ['broken'] };

function release(builds = { a: 'v1', b: 'v1' }, grant = RECORD) {
  return { ...started(prepared(pipeline), grant), found: { builds, reported: [] } };
}

test('a build that came after the release was accepted halts it, and one resume serves for every cell', () => {
  const rollout = release();
  expect(haltForUnknownBuild(rollout, [{ id: 'a', ran: 'v3' }], 0)).toBe(true);
  expect(stateAndReason(rollout)).toMatchObject({
    state: 'halted',
    reason: expect.stringMatching(/^a runs v3, which the pipeline's record has never seen.*resume deploys v2 over v3/),
  });

  applyCommand(rollout, 'resume', undefined, 0);
  expect(haltForUnknownBuild(rollout, [{ id: 'b', ran: 'v3' }], 0)).toBe(false);
  expect(haltForUnknownBuild(rollout, [{ id: 'b', ran: 'v4' }], 0)).toBe(true);
});

test('an unknown build halts it if the cell did not answer when the release was accepted', () => {
  expect(haltForUnknownBuild(release({ a: '' }), [{ id: 'a', ran: 'v1' }], 0)).toBe(false);
  expect(haltForUnknownBuild(release({ a: '' }), [{ id: 'a', ran: 'v3' }], 0)).toBe(true);
});

test.each([
  ['was there when the release was accepted', 'by-hand', release({ a: 'by-hand' })],
  ['is the release itself', 'v2', release()],
  ['served there earlier', 'v0', release()],
  ['was rolled back', 'broken', release()],
  ['a release ahead has put there', 'v1.5', release(undefined, { record: { a: 'v1.5' } })],
  ['meets the first release of a pipeline', 'v3', release(undefined, { record: {} })],
  ['follows a change that broke off', 'v3', release(undefined, { record: { a: null } })],
  ['is on a cell that was not asked what it ran', 'v3', release({})],
])('a build that %s halts nothing', (_, ran, rollout) => {
  expect(haltForUnknownBuild(rollout, [{ id: 'a', ran }], 0)).toBe(false);
});
