import { isOwn, stateOf } from '../../core/rollout/cell-state.js';
import { hasStarted, isStopped, kindOf, undoneBy } from '../../core/rollout/state.js';
import { stateAndReason } from '../../core/rollout/status.js';
import { condemns } from '../../core/rollout/stop.js';
import { watchPlanOf } from '../../core/rollout/watch.js';

// What must hold, told from the cells as they really are. Builds are named `v1`, `v2`… in the order of their releases.

const numberOf = (artifact) => Number(artifact.slice(1));

function insist(holds, what) {
  if (!holds) throw new Error(what);
}

export function watchedBy(state) {
  const cells = hasStarted(state) ? (watchPlanOf(state)?.cells ?? []) : [];
  return cells.flatMap(({ id, updatedAt }) => (updatedAt === undefined ? [] : id));
}

export function beginChange(world, { state, changes, guarded }, { cell: id, action, build: { artifact }, traffic }) {
  const cell = world.cells[id];
  insist(!cell.writer, `${state.id} and ${cell.writer} both write ${id}`);
  if (traffic === 0) return begin(cell, state, changes, id, 'withdrawal');
  const { split } = cell;
  insist(
    !split || (split.by === state.id && action === 'deploy'),
    `${state.id} changes ${id}, which ${split?.by} has split`,
  );
  if (action === 'deploy') insistOnStepApprovals(state, id, traffic ?? 1);
  const isRepair = world.bad.includes(cell.runs) || world.excused.includes(id) || kindOf(state) === 'catch-up';
  if (action === 'deploy' && !isRepair)
    insist(numberOf(cell.runs) <= numberOf(artifact), `${state.id} deploys over the newer ${cell.runs} on ${id}`);
  const isAbandoned = world.abandoned?.some((each) => each.artifact === artifact && each.before < state.startedAt);
  // A catch-up that fails has just tried the last good build, and may know of no other.
  if (action === 'rollback' && kindOf(state) !== 'catch-up')
    insist(!isAbandoned, `${state.id} returns ${id} to ${artifact}, which was aborted`);
  if (action === 'deploy' && kindOf(state) === 'release' && !state.request.hotfix && guarded.includes(id))
    insist(
      state.waves.some(({ approved }) => approved),
      `${state.id} reaches ${id} with no approval`,
    );
  if (traffic === undefined) cell.runs = artifact;
  else cell.split = { by: state.id, artifact, traffic };
  begin(cell, state, changes, id, traffic === undefined ? action : 'shift');
}

function begin(cell, state, changes, id, change) {
  cell.writer = state.id;
  changes[id] = change;
}

function insistOnStepApprovals(state, id, traffic) {
  const { name, steps = [] } = state.snapshot.pipeline.waves.find(({ cells }) => cells.includes(id));
  for (const step of steps.filter((each) => each.approval && each.traffic <= traffic && !state.record.vetted))
    insist(
      state.approvedSteps?.includes(`${name} ${step.traffic}`),
      `${state.id} gives ${id} ${traffic} with no approval`,
    );
}

/** After every step. */
export function always(world, isSettled) {
  const runs = world.runs.filter(({ over }) => !over);
  const watched = runs.map(({ state }) => watchedBy(state));
  for (const [id, cell] of Object.entries(world.cells)) {
    const watchers = runs.filter((_, index) => watched[index].includes(id)).map(({ state }) => state);
    insist(watchers.length <= 1, `${watchers.map((state) => state.id)} all watch ${id}`);
    const [watcher] = watchers;
    const splitter = cell.split && runs.find(({ state }) => state.id === cell.split.by)?.state;
    insist(!cell.split || splitter, `${cell.split?.by} has ended, and left ${id} split`);
    if (['split', 'to-shift'].includes(splitter?.cells[id].step.is) && !isStopped(splitter))
      insist(watcher === splitter, `nobody watches the split of ${id}`);
    if (world.excused.includes(id)) continue;
    if (watcher)
      insist(
        watcher.artifact === (cell.split?.artifact ?? cell.runs),
        `${watcher.id} watches ${id}, which runs ${cell.runs}`,
      );
    if (watcher || cell.writer || !isSettled()) continue;
    const owner = runs.find(
      ({ state }) => kindOf(state) === 'release' && !isStopped(state) && state.artifact === cell.runs,
    );
    const isPassing = runs.some(({ state }) => state.cells[id]?.claim);
    if (owner && stateOf(owner.state.cells[id]) === 'updated')
      insist(isPassing, `nobody watches ${cell.runs} on ${id}`);
  }
}

export function ended(world, rollout) {
  const { id, artifact, phase: end, cells, request } = rollout;
  const [kind, undone] = [kindOf(rollout), undoneBy(rollout)];
  const isSound = (cell) => !world.excused.includes(cell);
  const astray = Object.keys(cells).filter((cell) => cells[cell].is === 'touched' && isSound(cell));
  if (end.state === 'rollback-failed')
    insist(
      astray.every((cell) => stateOf(cells[cell]) !== 'rollback-failed'),
      end.reason,
    );
  if (condemns(end.stop) && kind === 'release') world.bad.push(artifact);
  if (kind === 'release' && end.state === 'aborted')
    (world.abandoned ??= []).push({ artifact, before: world.started * 100 });
  if (kind === 'rollback' && end.state === 'succeeded' && undone) world.bad.push(undone);
  if (end.state !== 'succeeded' || (kind === 'rollback' && !request.to)) return;
  for (const cell of Object.keys(cells)) {
    const { runs } = world.cells[cell];
    if (isOwn(cells[cell])) insist(runs === artifact, `${id} succeeded with ${cell} on ${runs}`);
  }
  if (kind === 'release') world.shipped = [...(world.shipped ?? []), artifact];
}

/** Once nothing more can happen. `untroubled` says that nothing went wrong on the way. */
export function atLast(
  { runs, pipelineState: state, cells, bad, excused, built, shipped = [], left = [] },
  untroubled,
) {
  const stuck = runs.find(({ over }) => !over)?.state;
  insist(!stuck, `${stuck?.id} never ends: ${stuck && stateAndReason(stuck).reason}`);
  insist(state.inFlight.length + state.queue.length === 0, 'the line is not empty');
  for (const [id, { runs: artifact }] of Object.entries(cells)) {
    const recorded = state.cells[id].artifact;
    if (untroubled) insist(artifact === `v${built}`, `${id} ends on ${artifact}, and not on the newest build`);
    if (excused.includes(id)) continue;
    insist(recorded === artifact, `${id} runs ${artifact}, and the record says ${recorded}`);
    insist(!bad.includes(artifact), `${id} ends on ${artifact}, which was rolled back`);
    insist(
      ['v0', 'v1', ...shipped].includes(artifact) || left.includes(id),
      `${id} ends on ${artifact}, which never succeeded`,
    );
  }
}
