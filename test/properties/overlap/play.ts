import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { memoOf } from '../../../client/read/list.js';
import { isOpen } from '../../../temporal/session.js';
import { CELLS, waves } from '../../support/cells.js';
import { eventually } from '../../support/wait.js';
import { breachesOf, restrict, RESTRICTIONS } from './restrictions.js';
import { brokenIn } from './rules.js';

const STUCK_MS = 400_000;
const reason = 'an incident';

const oneOf = (...values) => fc.noBias(fc.constantFrom(...values));
const cell = oneOf(...CELLS.map(({ id }) => id));
const actionOf = (...kinds) =>
  fc.record({
    is: oneOf(...kinds),
    /** Counted in changes to cells, so that it falls in the same place on a busy machine. */
    after: oneOf(0, 1, 1, 2, 3),
    isBad: oneOf(false, false, true),
    cell,
  });

const action = actionOf(
  ...Array(6).fill('release'),
  'hotfix',
  'abort',
  'pause',
  'undo',
  'return',
  'skip',
  'catchUp',
  'edit',
);

/** What is done to one pipeline while its releases are in flight. */
export const overlapCase = fc.record({
  overlap: oneOf(true, true, 2),
  approval: oneOf(false, true),
  actions: fc.array(action, { minLength: 4, maxLength: 6 }),
});

/** The same, with every kind of freeze, pin and edit, in any order, among the releases. */
export const restrictedCase = fc.record({
  overlap: oneOf(true, 2),
  approval: oneOf(false, true),
  actions: fc
    .tuple(...RESTRICTIONS.map((is) => actionOf(is)), actionOf('release'), actionOf('release', 'hotfix', 'abort'))
    .chain((actions) => fc.shuffledSubarray(actions, { minLength: actions.length })),
});

/** Ships one good release, plays the actions, and answers every wait until all has ended. */
export async function playOverlap(world, name, { overlap, approval, actions }) {
  const keys = {
    hotfix: { bake: '300ms', approval: false },
    bake: { time: '600ms', interval: '200ms', blindLimit: '5m' },
    waves: waves({ canary: { approval }, prod: { parallel: 2 } }),
  };
  const service = await world.service({ ...keys, overlap }, name);
  const stage = { world, service, keys, rollouts: [], sickOn: {}, skipped: [], restrictions: [], built: 1 };
  // A rollback that waited for a freeze or a pin would wait for ever.
  stage.untilNoRollback = () =>
    eventually(async () => (await tend(stage)).every(({ state }) => state !== 'rolling-back'), STUCK_MS);
  service.sickWhen(({ cell: id, version }) => stage.sickOn[version] === id);

  const isIdle = async () => (await tend(stage)).length === 0;
  await release(stage, {});
  await eventually(isIdle, STUCK_MS);
  await release(stage, {});
  for (const next of actions) {
    const due = service.changes().length + next.after;
    await eventually(async () => service.changes().length >= due || isIdle(), STUCK_MS);
    await ACTIONS[next.is](stage, next);
  }
  await Promise.all(stage.restrictions.map(({ ended }) => ended));
  await eventually(isIdle, STUCK_MS).catch(() => undefined);

  const { cells } = await insisting(() => world.bakewave.cells(name));
  const { rolledBack } = await insisting(() => world.bakewave.history(name));
  const broken = [...brokenIn({ ...stage, cells, rolledBack })];
  for (const { id } of stage.restrictions.length > 0 ? stage.rollouts : [])
    broken.push(...breachesOf(stage.restrictions, await insisting(() => world.bakewave.status(id))));
  const story = `${JSON.stringify({ overlap, approval, actions })}\n${service.changes().join(', ')}`;
  return {
    endings: stage.rollouts.map(({ state }) => state),
    broken: broken.map((how) => `${name}: ${how}\n${story}`),
  };
}

const ACTIONS = {
  ...Object.fromEntries(RESTRICTIONS.map((is) => [is, (stage, next) => restrict(stage, next, insisting)])),
  release,
  hotfix: (stage, next) => release(stage, next, { hotfix: true, reason }),
  abort: (stage) => steer(stage, (id) => stage.world.bakewave.abort(id)),
  pause: (stage) => steer(stage, (id) => stage.world.bakewave.pause(id)),
  skip(stage, next) {
    stage.skipped.push(next.cell);
    return steer(stage, (id) => stage.world.bakewave.skipCell(id, next.cell, { reason }));
  },
  undo: (stage) => start(stage, 'rollback'),
  return: (stage) => start(stage, 'rollback', { to: 'v2', reason }),
  catchUp: (stage) => start(stage, 'catchUp'),
  edit: ({ service, keys }, { isBad }) => service.define({ ...keys, overlap: isBad ? undefined : true }),
};

async function release(stage, { isBad, cell: sick }, more = {}) {
  const artifact = `v${++stage.built}`;
  const id = `${stage.service.name}-${artifact}`;
  if (isBad) stage.sickOn[artifact] = sick;
  await insisting(() => stage.world.deploy(stage.service, artifact, { id, ...more }));
  stage.rollouts.push({ id, artifact });
}

async function start({ world, service, rollouts }, method, options) {
  const id = `${service.name}-${method}-${rollouts.length}`;
  if (await unlessRefused(() => world.bakewave[method](service.name, { id, ...options }))) rollouts.push({ id });
}

function steer({ rollouts }, command) {
  const { id } = rollouts.find(({ isOver }) => !isOver) ?? rollouts.at(-1);
  return unlessRefused(() => command(id));
}

/** The person on call, who does whatever a rollout waits for. Gives those that are still open. */
async function tend({ world, rollouts, keys }) {
  for (const rollout of rollouts.filter(({ isOver }) => !isOver)) {
    const describe = () => world.client.workflow.getHandle(rollout.id).describe();
    const run = await world.client.withDeadline(Date.now() + 10_000, describe);
    const { state, reason: why } = memoOf(run);
    Object.assign(rollout, { state, reason: why, isOver: !isOpen(run) });
    if (state === 'awaiting-approval') await unlessRefused(() => world.bakewave.approve(rollout.id));
    if (state === 'paused') await unlessRefused(() => world.bakewave.resume(rollout.id));
    // A release that started during a blackout has it in its snapshot.
    if (why?.includes('outside its deploy window') && !keys.blackouts)
      await unlessRefused(() => world.bakewave.override(rollout.id, { window: true, reason }));
    // A bad build that a hotfix cut short stays on its cell, and blocks whatever comes there next.
    const order = { entry: true, reason };
    if (why?.includes('--entry')) await unlessRefused(() => world.bakewave.override(rollout.id, order));
    // So does one that was handed back, and never reads healthy.
    if (why?.includes('has not read healthy')) await unlessRefused(() => world.bakewave.abort(rollout.id));
  }
  return rollouts.filter(({ isOver }) => !isOver);
}

function unlessRefused(ask) {
  return insisting(ask).catch((error) => {
    if (error.code !== 'refused') throw error;
  });
}

/** The fault run takes the server and the workers away. */
async function insisting(ask) {
  for (const deadline = Date.now() + STUCK_MS; ; await sleep(250)) {
    try {
      return await ask();
    } catch (error) {
      if (error.code !== 'unreachable' || Date.now() > deadline) throw error;
    }
  }
}
