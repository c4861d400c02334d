import { condition, metricMeter, sleep } from '@temporalio/workflow';
import {
  beginRestore,
  endRestore,
  needsRestoring,
  RESTORE_TRIES,
  type RestoreGroup,
  restoreOrder,
} from '../../core/rollout/changes/restore.js';
import { needsCheckAfterStop } from '../../core/rollout/final-check.js';
import { noteScripts } from '../../core/rollout/scripts.js';
import { mustWithdraw } from '../../core/rollout/split.js';
import { failureOf, stopOf } from '../../core/rollout/state.js';
import { hasPatch } from '../patches.js';
import { activities, summaryText, URGENT } from '../support.js';
import { checkAfterStop } from './final-check.js';
import type { Run } from './run.js';

/** Each takes a worker's activity slot, which the rollbacks themselves need. */
const CONFIRMATIONS_AT_ONCE = 20;

/** The work of one pass that goes on beside the next cells' rollbacks. */
interface Background {
  /** The restores of cells whose deploys are slow to stop. */
  late: Promise<void>[];
  /** The waits for `version` checks to confirm a restore. */
  confirmations: Promise<void>[];
}

/** Puts every touched cell back, if the rollout stopped in a way that calls for it. No gate is consulted. */
export async function restoreCells(run: Run): Promise<void> {
  const { state } = run;
  const stop = stopOf(state);
  if (!stop) return;
  run.restored = false;
  // What its cells return to may have changed. The pipeline is not waited for long: it says so again before the end.
  if (state.overlap) await condition(() => !run.isMessaging && !run.needsSync, '5s', { summary: 'Tell the pipeline' });
  const groups = restoreOrder(state);
  // The final check may find that the build has come back on a cell with tries left.
  do {
    if (!(await restoreAll(run, groups))) return;
    await condition(() => !run.isBusy);
    if (needsCheckAfterStop(stop)) await checkAfterStop(run);
  } while (groups.some(({ cells }) => cells.some((id) => needsRestoring(state, id))));
  run.restored = true;
  if (!stop.restore) return;
  const tags = { pipeline: state.request.pipeline };
  const about = 'From the decision to roll back until the last cell is restored';
  const seconds = metricMeter.createHistogram('bakewave_rollback_seconds', 'float', undefined, about);
  seconds.record((Date.now() - stop.at) / 1000, tags);
}

/** False when it broke off for continue-as-new. */
async function restoreAll(run: Run, groups: RestoreGroup[]): Promise<boolean> {
  // A cell that fails is tried again only after all the others have been tried.
  for (let pass = 1; pass <= RESTORE_TRIES; pass++) {
    const due = (id: string): boolean => needsRestoring(run.state, id, pass);
    if (pass > 1 && groups.some(({ cells }) => cells.some(due))) {
      await sleep(1000 * (pass - 1), { summary: 'Wait, then try the failed rollbacks again' });
    }
    const background: Background = { late: [], confirmations: [] };
    let whole = true;
    for (const { cells, parallel } of groups) {
      whole = await restoreGroup(run, cells.filter(due), parallel, background);
      if (!whole) break;
    }
    for (const work of [background.late, background.confirmations]) if (work.length > 0) await Promise.all(work);
    if (!whole) return false;
  }
  return true;
}

/** A cell whose deploy is slow to stop is restored beside the others. */
async function restoreGroup(run: Run, cells: string[], parallel: number, background: Background): Promise<boolean> {
  // Failing cells are never kept waiting by a new run, and no run closes over a deploy that is still stopping.
  const failing = new Set(failureOf(run.state)?.cells.slice(0, parallel));
  const mayGo = (id: string): boolean => !run.mustContinueAsNew || failing.has(id) || run.isBusy;
  const queue = [...cells];
  const lane = async (): Promise<void> => {
    for (let [id] = queue; id !== undefined && mayGo(id); [id] = queue) {
      queue.shift();
      if (isChanging(run, id) && hasPatch('last-look') && !(await stopsSoon(run, id)))
        background.late.push(restoreCell(run, id, background));
      else await restoreCell(run, id, background);
    }
  };
  await Promise.all(Array.from({ length: Math.min(parallel, cells.length) }, lane));
  return queue.length === 0;
}

function isChanging({ state, deploys }: Run, id: string): boolean {
  return deploys.has(id) || mustWithdraw(state, id);
}

function stopsSoon(run: Run, id: string): Promise<boolean> {
  return condition(() => !isChanging(run, id), '5s', { summary: summaryText(`Wait for the deploy to ${id} to stop`) });
}

async function restoreCell(run: Run, id: string, { confirmations }: Background): Promise<void> {
  const { state, requester } = run;
  await run.deploys.get(id);
  if (mustWithdraw(state, id)) await condition(() => !mustWithdraw(state, id));
  const change = beginRestore(state, id, Date.now());
  if (!change) return;
  const options = { ...run.heartbeating, ...URGENT };
  const { deploy } = activities(`Roll ${id} back to ${change.build.artifact}`, options);
  const result = await run.locks.during(id, 'rollback', () => deploy({ ...requester, ...change }));
  noteScripts(state, undefined, result.scripts, Date.now());
  if (result.is !== 'done' || !result.unconfirmed) {
    endRestore(state, id, result, Date.now());
    return;
  }

  const confirmation = { ...requester, ...change, guard: undefined, confirmSince: Date.now() };
  const confirm = async (): Promise<void> => {
    const waiting = activities(`Wait for ${id} to serve ${change.build.artifact}`, options);
    const confirmed = await waiting.deploy(confirmation);
    noteScripts(state, undefined, confirmed.scripts, Date.now());
    endRestore(state, id, confirmed.is === 'done' ? result : confirmed, Date.now());
  };
  confirmations.push((confirmations.at(-CONFIRMATIONS_AT_ONCE) ?? Promise.resolve()).then(confirm));
}
