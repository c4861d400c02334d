import { expect, test } from '@jest/globals';
import { applyPipelineCommand } from '../../../core/pipeline/commands.js';
import { mergedState } from '../../../core/pipeline/merge.js';
import { goodReleases, markRefused, markShipped, refusedBuilds } from '../../../core/pipeline/record/builds.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { applyTransfer, isTransfer, stateAfterRename, versionOf } from '../../../core/pipeline/transfer.js';

/** A copy that has shipped and refused these builds, and had a freeze or an unfreeze, since it parted from the other. */
function copy({ good = [], refused = [], freeze, unfreeze, shared = [] }) {
  const state = { ...newPipelineState('shop'), freezes: freeze ? [...shared, { at: freeze }] : unfreeze ? [] : shared };
  for (const artifact of good) markShipped(state, artifact, { rank: 1 });
  markRefused(state, refused);
  const releases = [...good, ...refused].map((artifact) => ({ is: 'release', builds: [artifact] }));
  return { state, own: [...releases, ...((freeze ?? unfreeze) ? [{ is: 'freeze', at: freeze ?? unfreeze }] : [])] };
}

test('what was shipped here stands, and a build that was only rolled back there is refused', () => {
  const state = mergedState(copy({ good: ['v3', 'v5'] }), copy({ good: ['v1'], refused: ['v2', 'v3'] }));
  expect([goodReleases(state), refusedBuilds(state)]).toEqual([['v5', 'v3'], ['v2']]);
});

test.each([
  [{}, { freeze: '1' }, ['1']],
  [{ freeze: '2' }, { good: ['v1'] }, ['2']],
  [{ freeze: '2' }, { freeze: '1' }, ['1', '2']],
  [{ unfreeze: '2' }, { freeze: '1' }, ['1']],
  [{ freeze: '1' }, { unfreeze: '2' }, ['1']],
  [{ shared: [{ at: '0' }] }, { unfreeze: '2' }, []],
  [{ unfreeze: '2' }, { shared: [{ at: '0' }] }, []],
  [{ shared: [{ at: '0' }], freeze: '1' }, { shared: [{ at: '0' }], freeze: '2' }, ['0', '1', '2']],
])('with %j here and %j there, the freezes are those of the times %j', (here, there, times) => {
  expect(mergedState(copy(here), copy(there)).freezes.map(({ at }) => at)).toEqual(times);
});

test.each(['freeze', 'unfreeze', 'reset-sequence'])('an old name refuses %s until it is used again', (action) => {
  const state = stateAfterRename(newPipelineState('shop'), 'store', 0);
  const { reply, entry } = applyPipelineCommand(state, action, 'why', 0);
  expect([reply.accepted, state.freezes]).toEqual([false, []]);
  expect(entry.refused).toContain(`\`bakewave ${action} store\``);

  const reused = { ...state, last: 'shop-v1', freezes: [{ at: '0', until: null }] };
  expect(applyPipelineCommand(reused, action, 'why', 0).reply.accepted).toBe(true);
});

test('a pipeline takes a state only if its own has not changed since the client read it', () => {
  const state = newPipelineState('shop');
  const replace = { version: versionOf(state), format: 3, state: copy({ refused: ['v2'] }).state };
  const transfer = { entry: { action: 'import', by: 'tester', reason: 'moving' }, replace };
  expect([isTransfer(transfer), isTransfer({ ...transfer, replace: { ...replace, state: {} } })]).toEqual([
    true,
    false,
  ]);

  const [frozen, busy] = [newPipelineState('shop'), { ...newPipelineState('shop'), queue: [{ id: 'v3' }] }];
  applyPipelineCommand(frozen, 'freeze', {}, 0);
  expect([frozen, busy, state].map((each) => applyTransfer(each, transfer, 0))).toEqual([false, false, true]);
  expect([frozen, busy, state].map(refusedBuilds)).toEqual([[], [], ['v2']]);
});
