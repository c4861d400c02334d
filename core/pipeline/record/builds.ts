import { own } from '../../common/objects.js';
import type { UndoneBuild } from '../../protocol/pipeline.js';
import type { PipelineState } from '../state.js';

// What a pipeline knows of each build. Only the functions in this file change a verdict.

/** How many builds of each kind are remembered, so that the state fits in one Temporal payload. */
const KEPT = { released: 200, shipped: 20, failed: 1000, refused: 1000, undos: 200 };

export interface BuildRecord {
  verdict: Verdict;
  /** Its latest release. Absent when that is not among the pipeline's latest releases. */
  release?: Release;
  /** The rollouts that took it off the cells after it had shipped, the earliest first. */
  undos: Omit<UndoneBuild, 'artifact'>[];
}

/**
 * A build that shipped can go bad when it is deployed again, and a failed build can be rolled back later. A worse
 * verdict therefore keeps the facts of the earlier one, which applies again when the worse one is lifted.
 * `failed` and `refused` count up, and so order the builds by when that happened.
 */
export type Verdict =
  /** Nothing is known for or against it. */
  | { is: 'open' }
  /** A release of it succeeded on every cell. */
  | { is: 'good'; shipped: Shipped }
  /** It was left on cells without passing. It may be deployed again, but no rollback restores it. */
  | { is: 'failed'; failed: number; shipped?: Shipped }
  /** It was rolled back, and only `--force` deploys it again. */
  | { is: 'refused'; refused: number; failed?: number; shipped?: Shipped };

interface Release {
  /** 0 for a build that was found on a cell, where no release of this pipeline had put it. */
  rank: number;
  /** Whether the release has ended and left the build on any cell. */
  leftOnCells: boolean;
}

export interface Shipped {
  /** Counts up, and so orders the builds by when they shipped. */
  order: number;
  /** The rank of the release that shipped it. */
  rank: number;
  /** Set when that release skipped every cell behind an approval, and so never had it: the cells that it did reach. */
  onlyOn?: string[];
}

interface Facts {
  shipped?: Shipped;
  failed?: number;
  refused?: number;
}

type Builds = Pick<PipelineState, 'builds'>;

const UNKNOWN: BuildRecord = { verdict: { is: 'open' }, undos: [] };

export function verdictOf(state: Builds, artifact: string): Verdict['is'] {
  return recordOf(state, artifact).verdict.is;
}

export function isRefused(state: Builds, artifact: string): boolean {
  return verdictOf(state, artifact) === 'refused';
}

/** No rollback restores a bad build. */
export function isBad(state: Builds, artifact: string): boolean {
  return verdictOf(state, artifact) === 'failed' || isRefused(state, artifact);
}

/** Whether the build was left on cells without passing, and has never reached every cell. */
export function isUnproven(state: Builds, artifact: string): boolean {
  const { failed, shipped } = factsOf(state, artifact);
  return failed !== undefined && !shipped;
}

/** Whether the build may go to a few more cells without a new approval. */
export function isVetted(state: Builds, artifact: string): boolean {
  const { verdict } = recordOf(state, artifact);
  return verdict.is === 'good' && !verdict.shipped.onlyOn;
}

/** Whether `rollback --to` can return to the build. */
export function isGoodRelease(state: Builds, artifact: string): boolean {
  return shipmentOf(state, artifact) !== undefined && !isRefused(state, artifact);
}

/** The latest good release that has not failed since. */
export function latestGood(state: Builds): string | undefined {
  return shippedBuilds(state).findLast((artifact) => !isBad(state, artifact));
}

/** Whether a good release may have been forgotten, to make room for a later one. */
export function isListOfGoodFull(state: Builds): boolean {
  return shippedBuilds(state).length >= KEPT.shipped;
}

/** How the build reached every cell, if it did, whatever has become of it since. */
export function shipmentOf(state: Builds, artifact: string): Shipped | undefined {
  return factsOf(state, artifact).shipped;
}

/** The rank of the build's latest release. Undefined when the pipeline remembers no release of it. */
export function releaseRankOf(state: Builds, artifact: string): number | undefined {
  const accepted = recordOf(state, artifact).release?.rank ?? 0;
  const shipped = shipmentOf(state, artifact);
  return accepted > 0 || shipped ? Math.max(accepted, shipped?.rank ?? 0) : undefined;
}

/** Whether the build was released, or was found on a cell. */
export function isKnown(state: Builds, artifact: string): boolean {
  return recordOf(state, artifact).release !== undefined || shipmentOf(state, artifact) !== undefined;
}

export function wasLeftOnCells(state: Builds, artifact: string): boolean {
  return recordOf(state, artifact).release?.leftOnCells === true;
}

/** The releases that `rollback --to` can return to, the latest first. */
export function goodReleases(state: Builds): string[] {
  return shippedBuilds(state)
    .filter((artifact) => !isRefused(state, artifact))
    .reverse();
}

/** The latest build to reach every cell, even if it has gone bad since. */
export function lastShipped(state: Builds): string | undefined {
  return shippedBuilds(state).at(-1);
}

// Each of these lists has the latest build last.

export function acceptedBuilds(state: Builds): string[] {
  return inOrder(state, ({ release }) => (release && release.rank > 0 ? release.rank : undefined));
}

export function shippedBuilds(state: Builds): string[] {
  return inOrder(state, ({ verdict }) => factsIn(verdict).shipped?.order);
}

export function failedBuilds(state: Builds): string[] {
  return inOrder(state, ({ verdict }) => factsIn(verdict).failed);
}

export function refusedBuilds(state: Builds): string[] {
  return inOrder(state, ({ verdict }) => factsIn(verdict).refused);
}

export function undoneBuilds({ builds }: Builds): UndoneBuild[] {
  return Object.entries(builds)
    .flatMap(([artifact, { undos }]) => undos.map((undo) => ({ artifact, ...undo })))
    .sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
}

/** The builds that were undone, with nothing else that is known of them. */
export function onlyUndos({ builds }: Builds): Builds['builds'] {
  const undone = Object.entries(builds).filter(([, { undos }]) => undos.length > 0);
  return Object.fromEntries(undone.map(([artifact, { undos }]) => [artifact, { ...UNKNOWN, undos }]));
}

export function markAccepted(state: Builds, artifact: string, rank: number): void {
  update(state, [artifact], (record) => ({ ...record, release: { rank, leftOnCells: false } }));
  forgetOldReleases(state);
}

/** Remembers the builds that a release found on the cells, so that none of them is later taken for a new build. */
export function markFound(state: Builds, artifacts: string[]): void {
  const unknown = artifacts.filter((artifact) => !isKnown(state, artifact));
  update(state, unknown, (record) => ({ ...record, release: { rank: 0, leftOnCells: false } }));
  forgetOldReleases(state);
}

export function markLeftOnCells(state: Builds, artifact: string): void {
  update(state, [artifact], (record) => ({
    ...record,
    release: record.release && { ...record.release, leftOnCells: true },
  }));
}

/** Makes this the latest build to have reached every cell. */
export function markShipped(state: Builds, artifact: string, { rank, onlyOn }: Omit<Shipped, 'order'>): void {
  const order = highest(state, ({ shipped }) => shipped?.order) + 1;
  judge(state, [artifact], () => ({ shipped: { order, rank, onlyOn } }));
  forgetShipped(state, shippedBuilds(state).slice(0, -KEPT.shipped));
}

export function markFailed(state: Builds, artifact: string): void {
  const last = highest(state, ({ failed }) => failed);
  judge(state, [artifact], () => ({ failed: last + 1 }));
  clearFailures(state, failedBuilds(state).slice(0, -KEPT.failed));
}

export function markRefused(state: Builds, artifacts: string[]): void {
  const last = highest(state, ({ refused }) => refused);
  judge(state, artifacts, (index) => ({ refused: last + 1 + index }));
  liftRefusals(state, refusedBuilds(state).slice(0, -KEPT.refused));
}

export function markUndone(state: Builds, artifacts: string[], undo: BuildRecord['undos'][number]): void {
  update(state, artifacts, (record) => ({ ...record, undos: [...record.undos, undo] }));
  const oldest = undoneBuilds(state).slice(0, -KEPT.undos);
  update(
    state,
    oldest.map(({ artifact }) => artifact),
    (record) => ({ ...record, undos: record.undos.slice(1) }),
  );
}

export function forgetShipped(state: Builds, artifacts: string[]): void {
  judge(state, artifacts, () => ({ shipped: undefined }));
}

export function clearFailures(state: Builds, artifacts: string[]): void {
  judge(state, artifacts, () => ({ failed: undefined }));
}

export function liftRefusals(state: Builds, artifacts: string[]): void {
  judge(state, artifacts, () => ({ refused: undefined }));
}

/** The worst fact decides. */
export function verdictFrom({ shipped, failed, refused }: Facts): Verdict {
  if (refused !== undefined) return { is: 'refused', refused, failed, shipped };
  if (failed !== undefined) return { is: 'failed', failed, shipped };
  return shipped ? { is: 'good', shipped } : { is: 'open' };
}

function forgetOldReleases(state: Builds): void {
  const oldest = inOrder(state, ({ release }) => release?.rank).slice(0, -KEPT.released);
  update(state, oldest, (record) => ({ ...record, release: undefined }));
}

function judge(state: Builds, artifacts: string[], news: (index: number) => Facts): void {
  update(state, artifacts, (record, index) => ({
    ...record,
    verdict: verdictFrom({ ...factsIn(record.verdict), ...news(index) }),
  }));
}

/** A record that says nothing is dropped. */
function update(state: Builds, artifacts: string[], change: (record: BuildRecord, index: number) => BuildRecord): void {
  if (artifacts.length === 0) return;
  const builds = new Map(Object.entries(state.builds));
  for (const [index, artifact] of artifacts.entries()) {
    const record = change(builds.get(artifact) ?? UNKNOWN, index);
    const isEmpty = record.verdict.is === 'open' && !record.release && record.undos.length === 0;
    if (isEmpty) builds.delete(artifact);
    else builds.set(artifact, record);
  }
  state.builds = Object.fromEntries(builds);
}

function inOrder({ builds }: Builds, orderOf: (record: BuildRecord) => number | undefined): string[] {
  return Object.entries(builds)
    .flatMap(([artifact, record]) => {
      const order = orderOf(record);
      return order === undefined ? [] : { artifact, order };
    })
    .sort((a, b) => a.order - b.order)
    .map(({ artifact }) => artifact);
}

function highest({ builds }: Builds, orderOf: (facts: Facts) => number | undefined): number {
  return Math.max(0, ...Object.values(builds).map(({ verdict }) => orderOf(factsIn(verdict)) ?? 0));
}

function recordOf({ builds }: Builds, artifact: string): BuildRecord {
  return own(builds, artifact) ?? UNKNOWN;
}

function factsOf(state: Builds, artifact: string): Facts {
  return factsIn(recordOf(state, artifact).verdict);
}

function factsIn(verdict: Verdict): Facts {
  return verdict.is === 'open' ? {} : verdict;
}
