import { groupBy } from '../core/common/objects.js';
import { isInScope } from '../core/freezes/cover.js';
import { effectOn } from '../core/freezes/effect.js';
import { narrow } from '../core/plan/narrow.js';
import { checksOf, firstTargetOf, targetNamesOf, targetsOf } from '../core/plan/selector.js';
import { stepsOf, waveAtStep } from '../core/plan/steps.js';
import type { ApprovalRule, Bake, Cell, Pipeline, Target, Wave, WatchAfter } from '../core/plan/types.js';
import type { ShapedWave } from '../core/plan/waves.js';
import { earliestSchedule, finishOf, type Slot } from '../core/plan/schedule.js';
import { entriesOf } from '../core/plan/lanes.js';
import type { Freeze, FreezesAndPins, Pin } from '../core/protocol/freezes.js';
import { checks } from '../drivers/checks.js';
import { driverFor } from '../drivers/common/driver.js';
import { targets } from '../drivers/targets.js';
import type { Valid } from './load.js';
import { sharesOf } from './pipeline/steps.js';
import { idsOf } from './registry/fleet.js';
import { partsMissingFor, partsUsedIn } from './templates/parts.js';

/** What `plan --json` prints. Times are ISO 8601. */
export interface Plan {
  pipeline: string;
  startsAt: string;
  finishesAt: string;
  waves: PlannedWave[];
  /** When each lane deploys its first cell and ends its last bake. Absent if no wave has `lanes`. */
  lanes?: PlannedLane[];
  /** Each list of named targets, in the order in which it deploys, with its cells. Absent if no target has a name. */
  targets?: { names: string[]; cells: string[] }[];
  /** The parts that a release can have. One that is not `required` has a fallback. Absent if no target uses a part. */
  parts?: { name: string; required: boolean }[];
  /** The most builds that can serve at once, including the previous one. A migration must suit them all. */
  liveBuilds: number;
  /** The freezes that hold some of its cells, and the pins of those that it skips. Absent if Temporal was not asked. */
  freezes?: Freeze[];
  pins?: Pin[];
  /** Cells that cannot be asked what they run. */
  previousUnknown: string[];
  /** How long the cells are watched after the last wave, and what a failure then does. */
  watchAfter?: WatchAfter;
  warnings: string[];
}

export interface PlannedLane {
  entry: string;
  lane: string;
  startsAt: string;
  finishesAt: string;
}

export interface PlannedWave
  extends Omit<ShapedWave, 'approval' | 'lane' | 'before' | 'verify' | 'bake' | 'steps'>, Pick<Bake, 'requests'> {
  /** For a wave of an entry with `lanes`: its lane, and the entry's name. */
  lane?: string;
  entry?: string;
  startsAt: string;
  endsAt: string;
  /** How long the wave waits for windows, blackouts and freezes. */
  waitsMs: number;
  bakeMs: number;
  approval: boolean;
  approvalExpiresMs?: number;
  /** How long the wave waits for other lanes, because of `maxShare`. */
  queuedMs?: number;
  /** Present on the first wave of an entry that has a `before` hook. */
  before?: true;
  /** Who must approve, if the file says. */
  approvers?: ApprovalRule[];
  verify: boolean;
  /** For a wave with traffic steps. The last one has all of the traffic, and the wave's own bake. */
  steps?: PlannedStep[];
  /** Why the steps' shares are only approximate, if they are. */
  approximate?: string;
}

interface PlannedStep extends Pick<
  PlannedWave,
  'startsAt' | 'endsAt' | 'waitsMs' | 'bakeMs' | 'requests' | 'approval' | 'approvalExpiresMs' | 'approvers'
> {
  /** The new build's share of each cell's traffic, from 0 to 1. */
  traffic: number;
  /** The part of the whole pipeline's traffic that the new build serves in this wave during the step. */
  atRisk: number;
}

/** If freezes and pins are given, the waves leave out the pinned cells, and wait for each freeze that has an end. */
export function planOf({ pipeline: whole, warnings }: Valid, start: number, held?: FreezesAndPins): Plan {
  const { freezes, pins = [] } = held ? effectOn(whole, held, {}, start) : {};
  const cells = whole.cells.flatMap(({ id }) => (pins.some(({ cell }) => cell === id) ? [] : id));
  const pipeline = pins.length > 0 ? narrow(whole, { cells }) : whole;
  const frozenUntil = (cell: Cell): number =>
    Math.max(
      start,
      ...(freezes ?? []).flatMap((each) => (each.until && isInScope(each, cell) ? Date.parse(each.until) : [])),
    );
  const slots = earliestSchedule(pipeline, start, frozenUntil);
  const waves = slots.map((slot): PlannedWave => {
    const { approval, lane, before, verify, bake, steps, ...wave } = slot.wave;
    const planned = {
      ...wave,
      lane: lane?.name,
      entry: lane?.entry,
      ...timesAndGates(slot, slot.wave),
      queuedMs: slot.queuedMs,
      before: before && (true as const),
      verify: verify !== undefined,
    };
    return steps
      ? { ...planned, steps: plannedSteps(slot), approximate: whyApproximate(pipeline, slot.wave) }
      : planned;
  });
  const unknown = pipeline.cells.filter((cell) => !tellsWhatItRuns(pipeline, cell));
  const noPrevious =
    `no previous artifact can be read from ${idsOf(unknown)}: until a rollout has recorded one, a failure there ends ` +
    'in rollback-failed; give the target a `current`, or a check a `version`';
  return {
    pipeline: pipeline.name,
    startsAt: iso(start),
    finishesAt: iso(finishOf(slots, start)),
    waves,
    lanes: plannedLanes(waves),
    targets: plannedTargets(pipeline),
    parts: plannedParts(pipeline),
    watchAfter: pipeline.watchAfter,
    freezes,
    pins: held && pins,
    liveBuilds: liveBuildsOf(pipeline),
    previousUnknown: unknown.map(({ id }) => id),
    warnings: unknown.length > 0 ? [...warnings, noPrevious] : warnings,
  };
}

function plannedTargets(pipeline: Pipeline): Plan['targets'] {
  const namesOf = (cell: Cell): string => targetNamesOf({ targets: targetsOf(pipeline, cell) })?.join(' ') ?? '';
  const lists = [...groupBy(pipeline.cells, namesOf)].flatMap(([names, cells]) =>
    names === '' ? [] : { names: names.split(' '), cells: cells.map(({ id }) => id) },
  );
  return lists.length > 0 ? lists : undefined;
}

function plannedParts({ targets: all }: Pipeline): Plan['parts'] {
  const parts = partsUsedIn(all).map((name) => ({ name, required: partsMissingFor(all).includes(name) }));
  return parts.length > 0 ? parts : undefined;
}

function plannedLanes(waves: PlannedWave[]): PlannedLane[] | undefined {
  const lanes = entriesOf(waves)
    .flat()
    .flatMap((inLane) => {
      const [{ entry, lane, startsAt = '' } = {}, finishesAt] = [inLane[0], inLane.at(-1)?.endsAt ?? ''];
      return entry === undefined || lane === undefined ? [] : { entry, lane, startsAt, finishesAt };
    });
  return lanes.length > 0 ? lanes : undefined;
}

function plannedSteps(slot: Slot): PlannedStep[] {
  const { wave } = slot;
  return stepsOf(wave).map(({ traffic }, index) => ({
    traffic,
    atRisk: wave.share * traffic,
    ...timesAndGates(slot.steps[index] ?? slot, waveAtStep(wave, index)),
  }));
}

function timesAndGates(
  { startsAt, endsAt, waitsMs }: Slot['steps'][number],
  { bake, approval }: Wave,
): Omit<PlannedStep, 'traffic' | 'atRisk'> {
  return {
    startsAt: iso(startsAt),
    endsAt: iso(endsAt),
    waitsMs,
    bakeMs: bake.timeMs,
    requests: bake.requests,
    approval: approval !== undefined,
    approvalExpiresMs: approval?.expiresMs,
    approvers: approval?.rules,
  };
}

function whyApproximate(pipeline: Pipeline, wave: Wave): string | undefined {
  const ids = new Set(wave.cells);
  const used = new Set(pipeline.cells.flatMap((cell) => (ids.has(cell.id) ? firstTargetOf(pipeline, cell) : [])));
  return [...used].map(sharesOf).flatMap((shares) => (shares.are === 'approximate' ? shares.why : []))[0];
}

function iso(time: number): string {
  return new Date(time).toISOString();
}

/** Each wave can hold one release, and the last wave also holds the build that is being replaced. */
function liveBuildsOf({ overlap = 1, waves }: Pipeline): number {
  return Math.min(overlap === true ? Infinity : overlap, entriesOf(waves).length) + 1;
}

function tellsWhatItRuns(pipeline: Pipeline, cell: Cell): boolean {
  const knows = ({ type, settings }: Target): boolean => driverFor(targets, type).knowsCurrent?.(settings) ?? true;
  if (targetsOf(pipeline, cell).some(knows)) return true;
  return checksOf(pipeline, cell).some(({ type, settings }) => driverFor(checks, type).readsVersion?.(settings));
}
