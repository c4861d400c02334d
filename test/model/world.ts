import { enqueue, queueStatusOf } from '../../core/pipeline/queue.js';
import { openRollouts } from '../../core/pipeline/rollouts.js';
import { startInfoFor } from '../../core/pipeline/start.js';
import { newPipelineState } from '../../core/pipeline/state.js';
import { narrow } from '../../core/plan/narrow.js';
import { newRecordIndex } from '../../core/record/index.js';
import { applyPrepared, applyQueueReply, queueEntryOf } from '../../core/rollout/queue/start.js';
import { hasStarted, newRollout } from '../../core/rollout/state.js';
import { buildsWith } from '../support/records.js';

// The model is one JSON value: the product's own pipeline state and rollouts, what their workflows hold beside those, and the
// cells as they really are. Only Temporal and the drivers are left out.

export const NOW = 1000;

/** `waves` is a list of lists of cells. `lanes` gives the lane of the waves that have these indexes. */
export function fileOf({ waves, approval, steps = {}, lanes = {}, maxShare, ...keys }) {
  const bake = { timeMs: 1000, requests: 0, intervalMs: 100, blindLimitMs: 1000 };
  const plain = { bake, parallel: 2, windows: [], blackouts: [], onFailure: 'rollback' };
  return {
    name: 'shop',
    cells: waves.flat().map((id) => ({ id, weight: 1 })),
    waves: waves.map((cells, at) => ({
      ...plain,
      name: `w${at}`,
      cells,
      share: 0.25,
      lane: lanes[at] && { name: lanes[at], entry: 'prod', maxShare },
      approval: [approval].flat().includes(at) ? {} : undefined,
      steps: steps[at],
    })),
    targets: [],
    checks: [{ name: 'health' }],
    hotfix: { bakeMs: 1000, approval: false },
    afterRollback: keys.overlap ? { staging: waves[0] } : undefined,
    ...keys,
  };
}

/** What a pipeline's file may be edited to. A run starts from the first. */
export const FILES = [
  fileOf({ waves: [['s'], ['c'], ['p']], overlap: true }),
  fileOf({ waves: [['s'], ['c'], ['p']] }),
  fileOf({ waves: [['s'], ['p', 'c']], overlap: 2, approval: 1 }),
];

const TWO_STEPS = [{ traffic: 0.1 }, { traffic: 0.5, approval: {} }, { traffic: 1 }];

/** The same, with traffic steps in the waves that have these indexes. */
export const STEPPED_FILES = [
  fileOf({
    waves: [['s'], ['c'], ['p']],
    overlap: true,
    steps: { 1: TWO_STEPS, 2: [{ traffic: 0.1 }, { traffic: 1 }] },
  }),
  fileOf({ waves: [['s'], ['p', 'c']], steps: { 1: TWO_STEPS } }),
];

const REGIONS = { waves: [['s'], ['e1'], ['e2'], ['u']], lanes: { 1: 'eu', 2: 'eu', 3: 'us' } };

/** The same, with lanes. */
export const LANE_FILES = [
  fileOf({ ...REGIONS, overlap: true }),
  fileOf({ ...REGIONS, overlap: 2, approval: [1, 3], maxShare: 0.25 }),
  fileOf({ ...REGIONS, lanes: { 1: 'eu', 2: 'us' }, overlap: true, steps: { 1: TWO_STEPS, 2: TWO_STEPS } }),
  fileOf({ waves: REGIONS.waves }),
];

/** Every cell has had `v0` and then `v1`. `merges` releases are to come, and `troubles` failures or actions of people. */
export function newWorld(files, { merges, troubles }) {
  const ids = files[0].cells.map(({ id }) => id);
  const each = (value) => Object.fromEntries(ids.map((id) => [id, structuredClone(value)]));
  const [v0, v1] = [{ artifact: 'v0' }, { artifact: 'v1' }];
  const state = {
    ...newPipelineState('shop'),
    builds: buildsWith({ good: ['v0', 'v1'] }),
    cells: each({ artifact: 'v1', since: '', rollout: 'v1', served: [v1, v0], rank: 1 }),
    undo: { artifact: 'v1', cells: each(v0) },
  };
  return {
    pipelineState: state,
    runs: [],
    cells: each({ runs: 'v1' }),
    file: 0,
    built: 1,
    merges,
    troubles,
    bad: [],
    excused: [],
  };
}

export function start(world, files, request) {
  const artifact = request.kind ? undefined : `v${++world.built}`;
  const number = (world.started = (world.started ?? 1) + 1);
  const id = artifact ?? `${request.kind}-${number}`;
  const state = newRollout(id, id, { pipeline: 'shop', artifact, ...request }, number * 100);
  const run = { state, changes: {}, woken: false };
  prepare(world, files, run);
  const turn = askLedger(world, run);
  if (turn.standing.is === 'refused') return;
  world.runs.push(run);
  applyQueueReply(state, turn, NOW);
}

export function prepare(world, files, run) {
  run.file = world.file;
  const { waves } = files[run.file];
  run.guarded = waves.flatMap(({ cells }, at) =>
    waves.slice(0, at + 1).some(({ approval }) => approval) ? cells : [],
  );
  applyPrepared(run.state, { snapshot: snapshotOf(files, run), tuning: {}, warnings: [], reviewed: true });
}

export function askLedger(world, { state }, position) {
  const { pipelineState } = world;
  const first = change(world, state.ticket, () =>
    enqueue(pipelineState, structuredClone({ ...queueEntryOf(state), position })),
  );
  const standing = queueStatusOf(pipelineState, state.ticket) ?? first;
  const isDue = standing.is === 'holding' && !hasStarted(state);
  return structuredClone({ standing, grant: isDue ? startInfoFor(pipelineState, state.ticket) : undefined });
}

/** As the pipeline's workflow does, this wakes every other rollout whose standing has changed. */
export function change({ pipelineState, runs }, asker, make) {
  const standing = (ticket) => JSON.stringify(queueStatusOf(pipelineState, ticket));
  const before = openRollouts(pipelineState).flatMap(({ ticket }) =>
    ticket === asker ? [] : [[ticket, standing(ticket)]],
  );
  const result = make();
  for (const [ticket, was] of before) {
    if (standing(ticket) !== was) runs.find(({ state }) => state.ticket === ticket).woken = true;
  }
  return result;
}

/** Leaves out what no decision depends on, so that two ways to one situation give one text. */
export function freeze(world) {
  const { pipelineState, runs } = world;
  const bare = ({ state, ...run }) => {
    if (run.over) return { over: true, state: { ticket: state.ticket, cells: {} } };
    const overlap = state.overlap && { ...state.overlap, changedAt: {}, reportedAt: undefined, loggedWait: undefined };
    const log = { ...state.log, events: [], audit: [], approvals: [], fullErrors: [] };
    return { ...run, state: { ...state, overlap, log, notices: { halts: 0 }, snapshot: undefined } };
  };
  const inFlight = pipelineState.inFlight.map((one) => ({
    ...one,
    position: one.position && { ...one.position, at: 0 },
  }));
  const isWanted = ({ ticket }) => runs.some(({ over, state }) => !over && state.ticket === ticket);
  const dismissed = pipelineState.dismissed.filter(isWanted);
  return JSON.stringify({
    ...world,
    pipelineState: { ...pipelineState, inFlight, dismissed, history: [], record: newRecordIndex() },
    runs: runs.map(bare),
  });
}

export function thaw(text, files) {
  const world = JSON.parse(text);
  for (const run of world.runs) if (!run.over) run.state.snapshot = snapshotOf(files, run);
  return world;
}

function snapshotOf(files, { file, state }) {
  return { id: '', pipeline: narrow(files[file], state.request) };
}
