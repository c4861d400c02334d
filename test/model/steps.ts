import { settle } from '../../core/pipeline/queue.js';
import { isWaiting } from '../../core/rollout/cell-state.js';
import { beginDeploy, endDeploy, isDeployUnwanted } from '../../core/rollout/changes/deploy.js';
import { beginRestore, endRestore, needsRestoring } from '../../core/rollout/changes/restore.js';
import { beginWithdrawal, endWithdrawal, nextWithdrawals } from '../../core/rollout/changes/withdraw.js';
import { end } from '../../core/rollout/end.js';
import {
  applyFinalCheck,
  cellsForFinalCheck,
  needsCheckAfterStop,
  succeedIfConfirmed,
} from '../../core/rollout/final-check.js';
import { claimOnly, isGranted } from '../../core/rollout/queue/instructions.js';
import { outcomeOf } from '../../core/rollout/queue/outcome.js';
import { positionOf, stampPosition } from '../../core/rollout/queue/position.js';
import { applyQueueReply } from '../../core/rollout/queue/start.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import { deferUnsplittable, mustWithdraw } from '../../core/rollout/split.js';
import { hasStarted, isStopped, stopOf } from '../../core/rollout/state.js';
import { applyReport, watchPlanOf } from '../../core/rollout/watch.js';
import { activeWaves, hasRoomFor } from '../../core/rollout/wave-state.js';
import { advance, hasWaitingCells, isComplete, returnedCells } from '../../core/rollout/waves.js';
import { beginChange, ended } from './rules.js';
import { askLedger, change, NOW, prepare } from './world.js';

// What a rollout's workflow can do next, as pairs of a name and an action. It may act on news of any age, so this allows
// more orders than the workflows do.

/** With `slowly`, a message to the pipeline is sent, handled (twice, after a crash) and answered in separate steps. */
export function* stepsOf(world, files, run, slowly) {
  const { state, changes, message } = run;
  if (run.over) return;
  const talk = TALK.map((step) => () => step(world, run, files));
  if (message) {
    yield message.turn ? ['hears', talk[2]] : ['is heard', talk[1]];
    if (message.turn && !message.repeated) yield ['is heard again', () => ((message.repeated = true), talk[1]())];
  } else if (isOutOfTouch(run)) yield ['asks', slowly ? talk[0] : () => talk.forEach((step) => step())];

  for (const id of Object.keys(changes)) {
    const { traffic } = world.cells[id].split ?? {};
    const result = { is: 'done', split: changes[id] === 'shift' ? { traffic } : undefined };
    yield [`finishes ${id}`, () => endChange(world, run, id, result)];
    const isUnwanted = isForward(changes[id]) && isDeployUnwanted(state, id);
    if (isUnwanted) yield [`breaks off ${id}`, () => endChange(world, run, id)];
  }
  for (const id of nextWithdrawals(state, (each) => each in changes))
    yield [`withdraws ${id}`, () => beginChange(world, run, beginWithdrawal(state, id, NOW))];
  yield* isStopped(state) ? stopping(world, run) : shipping(world, run);
}

export const isForward = (change) => change === 'deploy' || change === 'shift';

const TALK = [
  (_world, run) => {
    const position = stampPosition(run.state, NOW);
    Object.assign(run, { message: { position }, woken: false, reported: position && whereIs(run) });
  },
  (world, run) => (run.message.turn = askLedger(world, run, run.message.position)),
  (world, run, files) => {
    const { turn } = run.message;
    run.message = undefined;
    if (turn.grant && !isStopped(run.state)) prepare(world, files, run);
    applyQueueReply(run.state, turn, NOW);
    if (isOutOfTouch(run)) run.woken = true;
  },
];

const whereIs = ({ state }) => JSON.stringify(positionOf(state));

export function isOutOfTouch(run) {
  const { state, woken, reported } = run;
  return state.overlap ? woken || reported !== whereIs(run) : woken && !isStopped(state);
}

/** What a workflow does at once, with no one else able to tell. */
export function catchUp(run) {
  const { state } = run;
  if (run.over) return;
  const isOver = (wave) => {
    const isWaitedFor = hasWaitingCells(state, wave) || wave.plan.cells.some((id) => run.changes[id]);
    return ['pending', 'done'].includes(wave.run.step.is) || (wave.run.step.is === 'deploying' && !isWaitedFor);
  };
  for (let wave = nextWaves(state).find(isOver); wave; wave = nextWaves(state).find(isOver)) advance(state, wave, NOW);
  const isStillCleared = (wave) =>
    wave.run.step.is === 'deploying' &&
    hasRoomFor(state, wave) &&
    clearedIn(run, wave).every(({ id }) => isWaiting(state.cells[id]));
  const kept = nextWaves(state)
    .filter(isStillCleared)
    .flatMap((wave) => clearedIn(run, wave));
  run.cleared = kept.length > 0 ? kept : undefined;
  claimOnly(
    state,
    kept.map(({ id }) => id).filter((id) => state.cells[id].claim),
  );
}

function nextWaves(state) {
  return mayGoOn(state) ? activeWaves(state) : [];
}

function clearedIn({ cleared = [] }, { plan }) {
  return cleared.filter(({ id }) => plan.cells.includes(id));
}

function* shipping(world, run) {
  const { state } = run;
  if (!hasStarted(state)) return;
  for (const wave of nextWaves(state)) yield* stepsOfWave(world, run, wave);
  const returned = returnedCells(state).map(({ id }) => id);
  if (returned.length > 0) yield ['recovers', () => report(state, { is: 'recovered', cells: returned })];
  if (isComplete(state)) yield ['confirms', () => succeedIfConfirmed(state, checkCells(world, state), NOW)];
}

function* stepsOfWave(world, run, wave) {
  const { state } = run;
  const { is } = wave.run.step;
  const waiting =
    is === 'deploying' && hasRoomFor(state, wave) ? wave.plan.cells.filter((id) => isWaiting(state.cells[id])) : [];
  const isCleared = clearedIn(run, wave).length > 0;
  if (waiting.length > 0 && !isCleared) yield [`inspects ${waiting}`, () => inspect(world, run, wave, waiting)];
  if (isCleared && isGranted(state, waiting)) yield [`deploys ${waiting}`, () => deploy(world, run, wave)];
  if (is === 'baking') yield [`bakes ${wave.plan.name}`, () => bake(state, wave)];
}

function bake(state, { plan: { name, lane } }) {
  const { id } = watchPlanOf(state).bakes.find(({ wave }) => wave === name);
  const clock = { bake: { id, bakedMs: 0 } };
  const { memory } = state.watch;
  const timed = lane ? { ...memory, lanes: [{ lane: lane.name, ...clock }] } : { ...memory, ...clock };
  applyReport(state, { memory: timed, evidence: {}, verdict: { is: 'baked', lanes: lane && [lane.name] } }, NOW);
  state.watch.memory = memory;
}

export function report(state, verdict) {
  applyReport(state, { memory: state.watch.memory, evidence: {}, verdict }, NOW);
}

function inspect({ cells }, run, wave, ids) {
  const { artifact } = run.state;
  const found = ids.map((id) => {
    const { runs } = cells[id];
    return { id, previous: { artifact: runs }, ran: runs, already: runs === artifact || undefined };
  });
  // A workflow would have reported at once that it dropped an earlier claim, and so would now ask again.
  run.woken ||= ids.some((id) => run.state.overlap?.instructions.granted.includes(id));
  const entries = deferUnsplittable(run.state, wave, found, NOW);
  run.cleared = [...(run.cleared ?? []), ...entries].sort((a, b) => a.id.localeCompare(b.id));
  claimOnly(
    run.state,
    entries.map(({ id }) => id),
    wave,
  );
}

function deploy(world, run, wave) {
  const entries = clearedIn(run, wave);
  for (const entry of entries) beginChange(world, run, beginDeploy(run.state, wave, entry, NOW, NOW));
  run.cleared = run.cleared.filter((entry) => !entries.includes(entry));
}

export function endChange({ cells }, { state, changes }, id, result) {
  const finish = { rollback: endRestore, withdrawal: endWithdrawal }[changes[id]] ?? endDeploy;
  // As with a user's own commands, only a withdrawal or the last step ends a split, and only by finishing.
  if (result?.is === 'done' && ['withdrawal', 'deploy'].includes(changes[id])) cells[id].split = undefined;
  cells[id].writer = undefined;
  Reflect.deleteProperty(changes, id);
  finish(state, id, result, NOW);
}

function* stopping(world, run) {
  const { state, changes, message } = run;
  const due = toRestore(state).filter((id) => !changes[id] && !mustWithdraw(state, id));
  if (due.length > 0) yield [`restores ${due.at(-1)}`, () => restore(world, run, due.at(-1))];
  else if (Object.keys(changes).length + toRestore(state).length === 0 && !(message && state.overlap))
    yield ['ends', () => handOn(world, run)];
}

function toRestore(state) {
  return Object.keys(state.cells).filter((id) => needsRestoring(state, id));
}

function restore(world, run, id) {
  const planned = beginRestore(run.state, id, NOW);
  if (!planned) return;
  const { runs } = world.cells[id];
  const { overwrite, expected } = planned.guard;
  if (overwrite || expected.includes(runs)) beginChange(world, run, planned);
  else endRestore(run.state, id, { is: 'changed', runs }, NOW);
}

function handOn(world, run) {
  const { state } = run;
  if (needsCheckAfterStop(stopOf(state))) applyFinalCheck(state, checkCells(world, state), NOW);
  if (toRestore(state).length > 0) return;
  const outcome = structuredClone({ ...outcomeOf(state), position: stampPosition(state, NOW) });
  if (!change(world, state.ticket, () => settle(world.pipelineState, outcome, NOW))) {
    for (const step of TALK) step(world, run);
    return;
  }
  end(state, NOW);
  run.over = true;
  ended(world, state);
}

function checkCells({ cells }, state) {
  const astray = cellsForFinalCheck(state).filter(({ id, build }) => build && build.artifact !== cells[id].runs);
  return { cells: astray.map(({ id }) => ({ id, runs: cells[id].runs })) };
}
