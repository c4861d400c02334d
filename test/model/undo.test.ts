import { expect, test } from '@jest/globals';
import { applyCommand } from '../../core/rollout/commands/apply.js';
import { catchUp, stepsOf } from './steps.js';
import { fileOf, newWorld, NOW, start } from './world.js';

const files = [fileOf({ waves: [['s'], ['p']], overlap: true })];

/** Takes every step that needs no person, apart from those that `held` names. */
function play(world, held = /^$/) {
  for (;;) {
    const steps = world.runs.flatMap((run) =>
      [...stepsOf(world, files, run)].map(([name, act]) => [`${run.state.id} ${name}`, act]),
    );
    const [, act] = steps.find(([name]) => !held.test(name)) ?? [];
    if (!act) return;
    act();
    world.runs.forEach(catchUp);
  }
}

test('a release in flight does not return a cell to a build that a second undo has taken off', () => {
  const world = newWorld(files, { merges: 0, troubles: 0 });
  const requests = [{}, {}, {}, { kind: 'rollback', undo: 'v3' }, { kind: 'rollback', undo: 'v2' }];
  for (const request of requests) {
    start(world, files, request);
    world.runs.forEach(catchUp);
    play(world, /^v4 bakes/);
  }
  expect([world.cells.s.runs, world.cells.p.runs]).toEqual(['v4', 'v1']);
  applyCommand(world.runs.find(({ state }) => state.id === 'v4').state, 'abort', undefined, NOW);
  play(world);
  expect(world.cells.s.runs).toBe('v1');
});
