import { setTimeout as sleep } from 'node:timers/promises';

// Freezes, pins and edits that come and go while releases overlap.

const HOLD_MS = 2500;
const reason = 'a promise to a customer';
const day = (offset) => new Date(Date.now() + offset * 86_400_000).toISOString().slice(0, 10);

/** Each kind gives the cells that it covers, and how to set it and lift it. */
const KINDS = {
  freeze: ({ world: { bakewave }, service: { name } }, cell) => ({
    cells: [cell],
    set: () => bakewave.freeze(name, { cells: [cell] }),
    lift: () => bakewave.unfreeze(name),
  }),
  freezeAll: ({ world: { bakewave }, service: { name } }) => ({
    cells: ['a', 'b', 'c'],
    set: () => bakewave.freezeAll({ name, stages: ['prod'] }),
    lift: () => bakewave.unfreezeAll({ name }),
  }),
  pin: ({ world: { bakewave }, service: { name: pipeline } }, cell) => ({
    cells: [cell],
    set: () => bakewave.pin(cell, { pipeline, reason }),
    lift: () => bakewave.unpin(cell, { pipeline }),
  }),
  exclude: (stage) => edit(stage, ['c'], 'exclude', ['c']),
  blackout: (stage) =>
    edit(stage, ['staging', 'a', 'b', 'c'], 'blackouts', [{ from: day(-1), to: day(1), timezone: 'UTC' }]),
};

export const RESTRICTIONS = Object.keys(KINDS);

function edit({ service, keys }, cells, key, value) {
  const write = (next) => service.define(Object.assign(keys, { [key]: next }));
  return { cells, isEdit: true, set: async () => write(value), lift: async () => write(undefined) };
}

/** Sets a restriction and lifts it later, while other actions go on. */
export function restrict(stage, { is, cell }, send) {
  // A freeze or a pin of the cell `c` would be refused while it is excluded.
  const restriction = { is, ...KINDS[is](stage, cell === 'c' ? 'b' : cell) };
  stage.restrictions.push(restriction);
  restriction.ended = (async () => {
    await send(restriction.set);
    restriction.from = Date.now();
    await sleep(HOLD_MS);
    await stage.untilNoRollback();
    restriction.to = Date.now();
    await send(restriction.lift);
  })().catch((error) => (restriction.error = error));
}

/** The deploys that a rollout decided on and finished while a restriction covered their cell. */
export function* breachesOf(restrictions, { id, hotfix, events }) {
  for (const { is, cells, isEdit, from, to, error } of restrictions) {
    if (error) yield `the ${is} failed: ${error.message}`;
    if (hotfix && is !== 'pin' && is !== 'exclude') continue;
    for (const [index, { at, message }] of events.entries()) {
      const cell = cells.find((each) => message === `${each}: updated`);
      // Nothing answers an edit, so it is certain to apply only to a wave that reaches its deploys afterwards.
      const decision = isEdit ? /^\w+: deploying to / : new RegExp(`^${cell}: (deploying|already runs) v`);
      const decided = cell && events.slice(0, index).findLast((event) => decision.test(event.message));
      if (decided && Date.parse(decided.at) > from && Date.parse(at) < to)
        yield `${id} deployed to ${cell} during a ${is}`;
    }
  }
}
