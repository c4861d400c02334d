import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { applyPipelineCommand } from '../../../core/pipeline/commands.js';
import { enqueue, queueStatusOf, settle } from '../../../core/pipeline/queue.js';
import { failedBuilds, refusedBuilds, shippedBuilds } from '../../../core/pipeline/record/builds.js';
import { servedOn } from '../../../core/pipeline/record/cells.js';
import { findInFlight, openRollouts } from '../../../core/pipeline/rollouts.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { parseWait } from '../../../core/protocol/queue.js';
import { FORMAT } from '../../../core/stored/format.js';
import { openPipeline, savePipeline } from '../../../core/stored/pipeline.js';

// Each file has the messages of the pipelines in test/replay/histories, and after each message the state that the
// released version's own code made of it. That state is what the version would pass to its workflow's next run.
const savedBy = (version) => JSON.parse(gunzipSync(readFileSync(`test/core/stored/pipelines/${version}.json.gz`)));
const asJson = (value) => JSON.parse(JSON.stringify(value));

function deliver(state, { message, input, now }, version) {
  if (message === 'enqueue') enqueue(state, asJson(input), version === '0.1.0' ? version : undefined);
  else if (message === 'settle') settle(state, asJson(input), now);
  else if (message !== 'waiting') applyPipelineCommand(state, message, input, now, 'one-freeze');
  else if (findInFlight(state, input.ticket)) findInFlight(state, input.ticket).waiting = parseWait(input.waiting);
}

const cellsOf = ({ cells }) => Object.entries(cells).map(([id, { artifact, since }]) => [id, artifact, since]);

/** What both formats remember. */
const factsOf = (state) => ({
  open: openRollouts(state).map(({ id, artifact }) => [id, artifact]),
  good: shippedBuilds(state),
  rolledBack: refusedBuilds(state),
  failed: failedBuilds(state),
  cells: cellsOf(state),
  undo: state.undo,
  freeze: state.freezes[0] ?? null,
  last: state.last,
});

const factsOfOld = ({ holder, inFlight = holder ? [holder] : [], queue, failed = [], ...old }) => ({
  open: [...inFlight, ...queue].map(({ id, artifact }) => [id, artifact]),
  good: old.good,
  rolledBack: old.rolledBack,
  failed,
  cells: cellsOf(old),
  undo: old.undo,
  freeze: old.freeze,
  last: old.last,
});

describe.each(['0.1.0', '0.2.0'])('a pipeline that %s saved', (version) => {
  const pipelines = savedBy(version);

  test('opens with all that it remembered, and goes on from any point as that version did', () => {
    expect(pipelines.flatMap(({ steps }) => steps).length).toBeGreaterThan(100);
    for (const { name, steps } of pipelines) {
      for (const [index, { state: old }] of steps.entries()) {
        const state = openPipeline(name, asJson(old));
        expect(factsOf(state)).toEqual(factsOfOld(old));
        for (const step of steps.slice(index + 1)) deliver(state, step, version);
        expect(factsOf(state)).toEqual(factsOfOld(steps.at(-1).state));
      }
    }
  });
});

test('each open rollout of 0.2.0 is told the same after the migration as it would have been without one', () => {
  for (const { name, steps } of savedBy('0.2.0')) {
    const replayed = newPipelineState(name);
    const statusesIn = (state) => asJson(openRollouts(state).map(({ ticket }) => queueStatusOf(state, ticket)));
    for (const step of steps) {
      deliver(replayed, step, '0.2.0');
      expect(statusesIn(openPipeline(name, step.state))).toEqual(statusesIn(replayed));
    }
  }
});

describe('a pipeline of 0.1.0', () => {
  const open = (more) =>
    openPipeline('shop', {
      ...{ name: 'shop', holder: null, queue: [], dismissed: [], newest: null, latest: null, freeze: null },
      ...{ rolledBack: [], good: [], cells: {}, undo: null, last: null, audit: [], ...more },
    });

  test('holds every cell to its highest sequence', () => {
    const state = open({ newest: { sequence: 7, id: 'seven' } });
    const entry = { ticket: 't', id: 'six', kind: 'release', artifact: 'v6', startedAt: 1, strict: true };
    expect(enqueue(state, { ...entry, sequence: 6, cells: ['b'] }).is).toBe('superseded');
  });

  test('finds what served on a cell in its undo', () => {
    const undo = { artifact: 'v2', cells: { a: { artifact: 'v1' } } };
    const state = open({ cells: { a: { artifact: null } }, undo, rolledBack: ['v2'] });
    expect(servedOn(state, 'a')).toEqual([{ artifact: 'v1' }]);
  });
});

test('the current format opens as it was saved, even with a build that is named like a member of every object', () => {
  const state = newPipelineState('shop');
  enqueue(state, { ticket: 't', id: 'r', kind: 'release', artifact: '__proto__', startedAt: 1, strict: true });
  settle(state, { ticket: 't', succeeded: true, cells: [{ id: 'a', left: 'updated', previous: null }] }, 2);
  expect(shippedBuilds(openPipeline('shop', asJson(savePipeline(state))))).toEqual(['__proto__']);
});

test.each([null, { at: '2030-01-01T00:00:00.000Z', until: null, by: 'dana', reason: 'holidays' }])(
  'the one freeze of format 3, %j, becomes a stack',
  (freeze) => {
    const { freezes, pins, ...rest } = newPipelineState('shop');
    const opened = openPipeline('shop', { format: 3, state: { ...rest, freeze } });
    expect(opened).toStrictEqual({ ...rest, freezes: freeze ? [freeze] : [], pins: [] });
  },
);

test('a newer format is refused', () => {
  expect(() => openPipeline('shop', { format: FORMAT + 1, state: {} })).toThrow(
    /^The pipeline shop was saved by a newer bakewave.*Upgrade bakewave here/,
  );
});
