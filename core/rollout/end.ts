import { describeSuspects } from '../checks/summary.js';
import { groupBy, own } from '../common/objects.js';
import { firstLine, listOf, plural } from '../common/text.js';
import { labelOf } from '../protocol/overlap.js';
import type { Ending } from '../protocol/status.js';
import { changedToOf, ownTouchedCells, previousOf, takerOf, type TouchedCell } from './cell-state.js';
import { describeBypasses, logEvent } from './log.js';
import { hasSkippedApprovalAfterFailure } from './queue/waiting.js';
import { mustRestore } from './split.js';
import { kindOf, type Rollout, type Stop, withOtherChanges } from './state.js';

// A rollout's final state, and the reason for it that every view shows.

const CELLS_NAMED = 20;
const DIFFERENT_SENTENCES = 3;

const FINAL_STATES: Record<Stop['is'], Ending> = {
  shipped: 'succeeded',
  reverting: 'succeeded',
  failed: 'rolled-back',
  aborted: 'aborted',
  superseded: 'superseded',
};

const SKIPPED_FOR = { pinned: ', being pinned', removed: ', being no longer in the pipeline' };

type Cell = TouchedCell & { id: string };
type Sentences = (string | false | undefined)[];

export function end(rollout: Rollout, now: number): void {
  if (rollout.phase.is !== 'stopping') return;
  const { stop } = rollout.phase;
  const state = finalStateOf(rollout, stop);
  const reason = withOtherChanges(rollout, explain(rollout, stop, state).filter(Boolean).join('; '));
  rollout.phase = { is: 'ended', stop, state, reason, at: now };
  logEvent(rollout, `${state}: ${reason}`, now);
}

/** Whether the rollout stopped in order to reach its goal, or because it had. */
export function isAsRequested({ is }: Stop): boolean {
  return FINAL_STATES[is] === 'succeeded';
}

export function finalStateOf(rollout: Rollout, { is }: Stop): Ending {
  return unrestoredCells(rollout).length > 0 ? 'rollback-failed' : FINAL_STATES[is];
}

/** A cell that was failing anyway may be down for a cause of its own. Any other was brought down by the rollback. */
export function unrestoredCells(rollout: Rollout): string[] {
  const needsPerson = ({ step, findings, restores }: TouchedCell): boolean =>
    step.is !== 'restored' || findings.unfinished === true || (findings.health?.down === true && !!restores.wasWell);
  return ownTouchedCells(rollout).flatMap(([id, cell]) => (mustRestore(rollout, cell) && needsPerson(cell) ? id : []));
}

/** What ended the rollout, in short, for its pipeline's history. Undefined after a clean success. */
export function causeOfEnd(rollout: Rollout, stop: Stop): string | undefined {
  const cells = cellsOf(rollout);
  const unrestored = cells.filter(({ step }) => step.is === 'restore-failed');
  const causes = [
    !isAsRequested(stop) && stop.reason,
    stop.is === 'aborted' && stop.failure?.reason,
    unrestored.length > 0 && `could not restore ${namesOf(unrestored)}: ${firstLine(unrestored[0]?.error ?? '')}`,
    isAsRequested(stop) && describeHealth(cells, 'sick', 'still sick'),
  ];
  return causes.filter(Boolean).join('; ') || undefined;
}

function explain(rollout: Rollout, stop: Stop, state: Ending): Sentences {
  const touched = cellsOf(rollout);
  const all = Object.entries(rollout.cells).map(([id, cell]) => ({ id, is: cell.is, taker: takerOf(cell) }));
  const taken = all.filter(({ is, taker }) => taker && (is === 'touched' || isAsRequested(stop)));
  const skipped = all
    .filter(({ is }) => is === 'skipped')
    .map(({ id }) => ({ id, cause: own(rollout.skippedFor, id) }));
  const [split, whole] = [touched.filter((cell) => cell.split), touched.filter((cell) => !cell.split)];
  const isLeft = stop.is === 'aborted' || stop.is === 'superseded';
  const isNewRelease = kindOf(rollout) === 'release' && !rollout.record.shipped;
  return [
    stop.is === 'reverting' && state === 'rollback-failed' ? stop.reasonIfFailed : stop.reason,
    ...(stop.restore
      ? afterRollback(rollout, touched)
      : isLeft
        ? [...afterAbort(rollout, whole), ...afterRollback(rollout, split)]
        : []),
    stop.is === 'aborted' && touched.length + taken.length === 0 && 'no cell was touched',
    ...sentencesFor(taken, ({ taker }, names) => `${taker ? labelOf(taker) : ''} has taken ${names}`),
    ...sentencesFor(skipped, ({ cause }, names) => `skipped${cause ? SKIPPED_FOR[cause] : ''}: ${names}`),
    ...(rollout.snapshot?.pipeline.omitted ?? []),
    ...caveats(rollout, touched),
    ...(state === 'succeeded' ? describeSuspects(rollout.watch.checks) : []),
    ...describeBypasses(rollout),
    state === 'succeeded' &&
      isNewRelease &&
      touched.some(({ findings }) => findings.health?.sick) &&
      `${rollout.artifact} does not count as a good release, since it ended sick`,
    state === 'succeeded' &&
      isNewRelease &&
      hasSkippedApprovalAfterFailure(rollout) &&
      `${rollout.artifact} does not count as a good release, since nobody approved it after the failure in production`,
  ];
}

function afterRollback({ artifact, goal, record }: Rollout, touched: Cell[]): Sentences {
  const hasStayed = (cell: Cell): boolean =>
    goal.is === 'ship' && previousOf(cell)?.artifact === artifact && (cell.ran ?? artifact) === artifact;
  const unrestored = touched.filter(({ step }) => step.is !== 'restored');
  const back = touched.filter(({ step }) => step.is === 'restored');
  const stayed = back.filter(hasStayed);
  const spared = back.filter((cell) => cell.spared);
  const restored = back.filter((cell) => !hasStayed(cell) && !cell.spared);
  const builds = [...new Set(restored.flatMap((cell) => previousOf(cell)?.artifact ?? []))];
  const failed = builds.filter((build) => record.bad.includes(build));
  const ranUnproven = restored.filter(({ ran }) => ran !== undefined && ran !== artifact);
  return [
    restored.length > 0 && `${plural(restored.length, 'cell')} rolled back to ${listOf(builds) || 'the old build'}`,
    spared.length > 0 && `${plural(spared.length, 'cell')} ran it already`,
    failed.length > 0 && `${listOf(failed)} had failed before, but no better build is known`,
    ...sentencesFor(ranUnproven, ({ ran = '' }, names) => `${names} ran ${ran} before, which is not known to be good`),
    stayed.length > 0 && `left on ${artifact}, as before this rollout: ${namesOf(stayed)}`,
    ...sentencesFor(
      unrestored,
      ({ error = 'no cause is known' }, names) => `could not restore ${names}: ${firstLine(error)}`,
    ),
  ];
}

function afterAbort({ artifact }: Rollout, touched: Cell[]): Sentences {
  const isWhole = ({ step, drift }: Cell): boolean => step.is === 'updated' && !drift;
  const updated = touched.filter(isWhole);
  const changed = touched.filter(({ drift }) => drift?.is === 'changed');
  const halfway = touched.filter((cell) => !isWhole(cell) && cell.drift?.is !== 'changed');
  return [
    updated.length > 0 && `left on ${artifact}: ${namesOf(updated)}`,
    halfway.length > 0 && `left half deployed: ${namesOf(halfway)}`,
    ...sentencesFor(changed, (cell, names) => `left on ${changedToOf(cell) ?? 'nothing'}: ${names}`),
  ];
}

/** What the reason has to mention, whatever the final state is. */
function caveats({ artifact, fleetChange }: Rollout, touched: Cell[]): Sentences {
  const unasked = touched.filter(({ restores }) => restores.unasked);
  const running = touched.filter(({ findings }) => findings.unfinished);
  const replaced = touched.filter(({ findings }) => findings.replaced !== undefined);
  return [
    running.length > 0 && `the deploy of ${artifact} had not ended, and may still land, on ${namesOf(running)}`,
    ...sentencesFor(
      replaced,
      ({ findings }, names) => `${findings.replaced ?? ''} was found on ${names}, and was overwritten`,
    ),
    unasked.length > 0 &&
      `restored without knowing what was there, since the target failed to say: ${namesOf(unasked)}`,
    describeHealth(touched, 'sick', 'still sick'),
    describeHealth(touched, 'doubt', 'not confirmed'),
    fleetChange?.description,
  ];
}

function describeHealth(cells: Cell[], finding: 'sick' | 'doubt', label: string): string | false {
  const found = cells.filter(({ findings }) => findings.health?.[finding]);
  return found.length > 0 && `${label}: ${namesOf(found)} (${found[0]?.findings.health?.[finding] ?? ''})`;
}

/** Cells of which the same is said share one sentence. Past a few different sentences, the rest are only named. */
function sentencesFor<Item extends { id: string }>(
  cells: Item[],
  say: (cell: Item, names: string) => string,
): string[] {
  const groups = [...groupBy(cells, (cell) => say(cell, '')).values()];
  const rest = groups.slice(DIFFERENT_SENTENCES).flat();
  return [
    ...groups.slice(0, DIFFERENT_SENTENCES).flatMap((group) => (group[0] ? say(group[0], namesOf(group)) : [])),
    ...(rest.length > 0 ? [`and likewise ${namesOf(rest)}`] : []),
  ];
}

function cellsOf(rollout: Rollout): Cell[] {
  return ownTouchedCells(rollout).map(([id, cell]) => ({ id, ...cell }));
}

function namesOf(cells: { id: string }[]): string {
  const ids = cells.map(({ id }) => id);
  return listOf(ids, CELLS_NAMED);
}
