import { expect, test } from '@jest/globals';
import { applyInstructions } from '../../../core/rollout/queue/instructions.js';
import { activeWaves } from '../../../core/rollout/wave-state.js';
import { advance, isComplete } from '../../../core/rollout/waves.js';
import { deployTo, prepared, started } from '../../support/rollouts.js';

const QUIET = { record: {}, served: {}, bad: [], granted: [], asked: {}, given: {}, returns: {}, changing: [] };
const waveOf = (name) => ({ name, cells: [name], bake: { timeMs: 1000, requests: 0 } });

test('a cell that a later release hands back untouched is deployed, although its wave has passed', () => {
  const rollout = started(prepared({ waves: [waveOf('staging'), waveOf('prod')], checks: [] }));
  const takeSteps = (count) => Array.from({ length: count }, () => advance(rollout, activeWaves(rollout)[0], 0));
  applyInstructions(rollout, { ...QUIET, given: { staging: { id: 'later', artifact: 'v3' } } }, 0);
  takeSteps(4);
  deployTo(rollout, 'prod');
  takeSteps(2);
  expect(isComplete(rollout)).toBe(true);

  applyInstructions(rollout, QUIET, 0);
  expect(activeWaves(rollout)).toMatchObject([{ plan: { name: 'staging' }, run: { step: { is: 'deploying' } } }]);
  deployTo(rollout, 'staging');
  takeSteps(3);
  expect(isComplete(rollout)).toBe(true);
});
