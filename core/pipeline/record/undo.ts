import { own } from '../../common/objects.js';
import { type Build, buildOf } from '../../plan/build.js';
import { hasCurrentRules, type Requested } from '../rollouts.js';
import type { PipelineState, Undo } from '../state.js';
import {
  goodReleases,
  isBad,
  isGoodRelease,
  isRefused,
  latestGood,
  releaseRankOf,
  shipmentOf,
  verdictOf,
} from './builds.js';
import { cellsThatMayRun, likelyBuildOf, soundBuildsOn } from './cells.js';
import { hasFailedAfterwards } from './watched.js';

// What a `rollback` without `--to` would do. It takes one build off every cell that runs it. If that build is an
// older good release that was deployed again, it undoes only that deploy.

/** The undo that this rollout would carry out. */
export function undoFor(state: PipelineState, rollout: Requested): Undo | null {
  if (!hasCurrentRules(rollout)) return state.undo;
  return nextUndo(state, rollout.goal === 'undo' ? rollout.named : undefined);
}

/**
 * The undo of the latest release that is on the cells. If a rollback or a late failure has left the build `named` on
 * some cells, it is the undo of that build instead.
 */
export function nextUndo(state: PipelineState, named?: string): Undo | null {
  const isKnownBad = named !== undefined && (isRefused(state, named) || hasFailedAfterwards(state, named));
  const leftBehind = isKnownBad ? undoFromRecord(state, named) : null;
  const latest = state.undo?.artifact ?? latestOnCells(state);
  return leftBehind ?? (latest === undefined ? null : undoFromRecord(state, latest));
}

/** The rollouts that this undo reverses, if all that they did was to deploy an older good release again. */
export function redeploysIn(state: PipelineState, { artifact, cells }: Undo): string[] | undefined {
  if (verdictOf(state, artifact) !== 'good' || artifact === latestGood(state)) return undefined;
  if (hasFailedAfterwards(state, artifact)) return undefined;
  const rollouts = Object.keys(cells).flatMap((id) => own(state.cells, id)?.rollout ?? []);
  return [...new Set(rollouts)];
}

/** Gives a test of whether a cell runs an older good release only because it has never had a later one. */
function laggingIn(state: PipelineState): (id: string) => boolean {
  const latest = latestGood(state);
  const orderOf = (artifact: string): number => shipmentOf(state, artifact)?.order ?? 0;
  return (id) => {
    const artifact = own(state.cells, id)?.artifact ?? null;
    if (artifact === null || artifact === latest || verdictOf(state, artifact) !== 'good') return false;
    return soundBuildsOn(state, id).every((served) => orderOf(served.artifact) <= orderOf(artifact));
  };
}

function latestOnCells(state: PipelineState): string | undefined {
  const isLagging = laggingIn(state);
  const onCells = Object.entries(state.cells).flatMap(([id, { artifact, rank }]) => {
    if (isLagging(id)) return [];
    const released = artifact === null || isRefused(state, artifact) ? undefined : releaseRankOf(state, artifact);
    return artifact === null || released === undefined ? [] : { artifact, rank: Math.max(rank, released) };
  });
  return onCells.sort((a, b) => a.rank - b.rank).at(-1)?.artifact;
}

/** The cells that the last release changed, and any other cell that runs the build and has a build to return to. */
function undoFromRecord(state: PipelineState, artifact: string): Undo | null {
  const changed = state.undo?.artifact === artifact ? state.undo.cells : {};
  const buildBefore = buildsBefore(state, artifact);
  const isLagging = hasFailedAfterwards(state, artifact) ? () => false : laggingIn(state);
  const others = Object.entries(state.cells).flatMap(([id, cell]) => {
    const isOther = likelyBuildOf(cell) === artifact && own(changed, id) === undefined && !isLagging(id);
    const build = isOther ? buildBefore(id) : undefined;
    return build ? [[id, build] as const] : [];
  });
  const cells = [
    ...others,
    ...Object.entries(changed).map(
      ([id, previous]) => [id, previous && (buildBefore(id, previous) ?? previous)] as const,
    ),
  ];
  return cells.length > 0 ? { artifact, cells: Object.fromEntries(cells) } : null;
}

/**
 * Gives the build that a cell returns to when `undone` is taken off it: `previous`, or else the last build that served
 * there, or else the last good release before `undone`, or else what the cell ran at first. Bad builds are skipped. So
 * is a build that was tried on some cells after `undone` had shipped, since deploying `undone` there again gave it up.
 * `mayChoose` narrows the choice among the builds that have served.
 */
export function buildsBefore(
  state: PipelineState,
  undone: string,
  mayChoose: (artifact: string) => boolean = () => true,
): (id: string, previous?: Build) => Build | undefined {
  const shipped = shipmentOf(state, undone);
  const isGivenUp = (artifact: string): boolean =>
    !isGoodRelease(state, artifact) && (releaseRankOf(state, artifact) ?? 0) > (shipped?.rank ?? Infinity);
  const isFit = ({ artifact }: Build): boolean =>
    artifact !== undone && !isBad(state, artifact) && !isGivenUp(artifact);
  const good = goodReleases(state);
  const earlier = good.slice(good.indexOf(undone) + 1).flatMap((artifact) => {
    const cells = cellsThatMayRun(state, artifact);
    return isBad(state, artifact) ? [] : { build: buildOf(artifact), cells: cells && new Set(cells) };
  });
  return (id, previous) => {
    const served = [...(previous ? [previous] : []), ...soundBuildsOn(state, id)].find(
      (build) => isFit(build) && mayChoose(build.artifact),
    );
    const original = own(state.cells, id)?.original;
    const first = original && isFit(original) ? original : undefined;
    return served ?? earlier.find(({ cells }) => cells?.has(id) ?? true)?.build ?? first;
  };
}
