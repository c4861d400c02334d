import { ActivityCancellationType, condition, sleep } from '@temporalio/workflow';
import {
  type Blocker,
  type EntryCheck,
  type EntryResult,
  MOST_CELLS_PER_ENTRY_CHECK,
} from '../../core/activity-types/entry-check.js';
import { listOf } from '../../core/common/text.js';
import { freezeHolding } from '../../core/rollout/gates/blockers.js';
import { candidates, entryRulesOf, zonesIn } from '../../core/rollout/gates/entry.js';
import { dueOpeningHook } from '../../core/rollout/gates/hooks.js';
import { mayGoOn } from '../../core/rollout/queue/waiting.js';
import type { WaveAt } from '../../core/rollout/wave-state.js';
import { activities } from '../support.js';
import type { Run } from './run.js';

/** Roughly what a run adds to its history. */
const EVENTS = { beforeDeploy: 40, perClaim: 10 };

type Cells = EntryCheck['cells'];
type Patience = EntryCheck['patience'];

/**
 * Where cells have locks, entry checks are read only under them, so that no reading is from before a wait, or of a cell
 * that another pipeline has drained. The cells that are cleared keep their locks for their deploys.
 */
export function checkEntry(run: Run, wave: WaveAt, patience: Patience): Promise<EntryResult> {
  if (!run.state.snapshot?.pipeline.locks) return runEntryCheck(run, wave, patience);
  return patience ? checkAfterWaiting(run, wave, patience) : lockAndCheck(run, wave);
}

/** The wait for a cell to recover takes no lock, since the cell may need the other pipeline's rollback to recover. */
async function checkAfterWaiting(run: Run, wave: WaveAt, patience: NonNullable<Patience>): Promise<EntryResult> {
  const { ms, same } = patience;
  const since = Date.now();
  // Without this, a check that is healthy only every other time would have it ask over and over.
  const pauseMs = Math.max(1, Math.min(wave.plan.bake.intervalMs, same ? 1000 : ms));
  await sleep(pauseMs, { summary: 'Wait, then check again' });
  await runEntryCheck(run, wave, { ...patience, ms: ms - pauseMs });
  const waitedMs = Date.now() - since;
  const result = await lockAndCheck(run, wave);
  return 'hold' in result ? { ...result, waitedMs } : result;
}

async function lockAndCheck(run: Run, wave: WaveAt): Promise<EntryResult> {
  const { state, locks } = run;
  const isWanted = (): boolean =>
    !run.hasLeft(wave) && wave.run.step.is === 'deploying' && mayGoOn(state) && !freezeHolding(state) && hasRoom();
  const hasRoom = (): boolean => run.deploysIn(wave) < wave.plan.parallel && !run.waitsForLanes(wave);
  const lane = wave.plan.lane?.name;
  const zoneOf = zonesIn(state, wave);
  // A closed window in one time zone must not hold up a cell elsewhere that only waits for its lock.
  const closed = new Map<string | undefined, Blocker>();

  for (;;) {
    // An unwanted claim is given up at once, and would be made again without end.
    if (!isWanted()) await condition(isWanted);
    for (const [zone, { until = Infinity }] of closed) if (until <= Date.now()) closed.delete(zone);
    const [soonest] = [...closed.values()].sort(
      (a, b) => (a.until ?? Number.MAX_VALUE) - (b.until ?? Number.MAX_VALUE),
    );
    const open = candidates(state, wave, Infinity).filter(({ id }) => !closed.has(zoneOf(id)));
    const next = onePerLock(run, open, lane).slice(
      0,
      Math.min(wave.plan.parallel - run.deploysIn(wave), mostAtOnce(run)),
    );
    const ids = next.map(({ id }) => id);
    locks.queueFor(ids, { lane, isWanted });
    if (soonest && open.length === 0) return { hold: soonest, waitedMs: 0 };

    const held = next.filter(({ id }) => locks.holds(id));
    if (held.length === 0 || ids.some((id) => locks.isAsking(id))) {
      await nextChange(run, soonest?.until);
      continue;
    }

    const result = await runEntryCheck(run, wave, undefined, held);
    if ('entries' in result) {
      // No lock is held through the opening hook, after which the cells are cleared again.
      const starting = new Set(result.entries.map(({ id }) => id));
      const kept = ids.filter((id) => starting.has(id) || !held.some((cell) => cell.id === id));
      locks.queueFor(dueOpeningHook(state, wave) ? [] : kept, { lane, isWanted });
      return result;
    }
    if ('change' in result || result.hold.kind !== 'window') {
      locks.queueFor([], { lane, isWanted });
      return result;
    }
    for (const { id } of held) closed.set(zoneOf(id), result.hold);
  }
}

/** Under a low history limit, many claims would fill each run before its first deploy, and the next would start over. */
function mostAtOnce({ state }: Run): number {
  const spare = (state.tuning.historyLimit ?? Infinity) - EVENTS.beforeDeploy;
  return Math.max(1, Math.min(MOST_CELLS_PER_ENTRY_CHECK, Math.floor(spare / EVENTS.perClaim)));
}

/** The first cell for each lock that no deploy and no other lane of this rollout is using. */
function onePerLock({ locks }: Run, cells: Cells, lane: string | undefined): Cells {
  const firsts = new Map<string | undefined, Cells[number]>();
  for (const cell of cells) {
    const lock = locks.nameOf(cell.id);
    if (!firsts.has(lock) && !locks.isTaken(cell.id, lane)) firsts.set(lock, cell);
  }
  return [...firsts.values()];
}

async function nextChange({ locks }: Run, until: number | undefined): Promise<void> {
  const seen = locks.changes;
  const changed = (): boolean => locks.changes !== seen;
  if (until === undefined) await condition(changed);
  else await condition(changed, Math.max(250, until - Date.now()), { summary: 'Wait for a lock or a window' });
}

function runEntryCheck(run: Run, wave: WaveAt, patience?: Patience, only?: Cells): Promise<EntryResult> {
  const { state, snapshot } = run;
  const room = wave.plan.parallel - run.deploysIn(wave);
  const cells = only ?? candidates(state, wave, room);
  const ids = cells.map(({ id }) => id);
  const { inspect } = activities(`Check before deploying: ${listOf(ids, 3)}`, {
    ...run.heartbeating,
    cancellationType: ActivityCancellationType.TRY_CANCEL,
  });
  const rules = entryRulesOf(state, wave);
  const { artifact, releases } = state;
  return inspect({ snapshot, releases, wave: wave.index, artifact, cells, room, ...rules, patience });
}
