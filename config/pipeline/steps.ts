import { formatTraffic } from '../../core/plan/steps.js';
import { selects, targetsOf } from '../../core/plan/selector.js';
import type { Bake, Cell, Check, Pipeline, Target, TrafficStep, Wave } from '../../core/plan/types.js';
import { hasBake } from '../../core/plan/waves.js';
import type { Telling } from '../../core/watch/split.js';
import { checks as checkDrivers } from '../../drivers/checks.js';
import { isMetric } from '../../drivers/common/check.js';
import type { Shares } from '../../drivers/common/target.js';
import { targets as targetDrivers } from '../../drivers/targets.js';
import type { ConfigNode } from '../problems/node.js';
import { quote } from '../problems/problem.js';
import { idsOf } from '../registry/fleet.js';
import { usesSide } from '../templates/expression.js';

export const SHIFTING_TARGETS = Object.entries(targetDrivers).flatMap(([type, driver]) =>
  'shift' in driver ? type : [],
);

type Drivers = Pick<Pipeline, 'targets' | 'checks'>;
type WrittenStep = TrafficStep & { bake: Bake };

/** Completes the steps of one entry of `waves:`, and reports their mistakes. `wave` has the entry's other settings. */
export function readSteps(
  node: ConfigNode,
  written: WrittenStep[],
  wave: Pick<Wave, 'name' | 'approval'> & { cells: Cell[] },
  drivers: Drivers,
): Pick<Wave, 'steps' | 'approval'> {
  checkShares(node, written);
  checkTargets(node, wave.cells, drivers.targets);
  const [first] = written;
  if (first?.approval && wave.approval) {
    node.at(0).at('approval').refuse("is asked at the same moment as the wave's own `approval`; keep one of the two");
  }

  const isObserved = wave.cells.every((cell) => checksTellBuildsApart(cell, drivers.checks));
  const steps = written.map(({ traffic, approval, bake }, index): TrafficStep => {
    // Only a bake reads the checks, and they have to see the new build serve before the step passes.
    const timeMs = isObserved && !hasBake({ bake }) ? bake.intervalMs : bake.timeMs;
    return { traffic, approval: index > 0 ? approval : undefined, bake: traffic < 1 ? { ...bake, timeMs } : undefined };
  });
  const problem = whyStepsCannotPass({ ...wave, steps }, drivers);
  if (problem !== undefined) node.warn(`every release would be refused, because ${problem}`);
  return {
    approval: wave.approval ?? first?.approval,
    steps: steps.at(-1)?.traffic === 1 ? steps : [...steps, { traffic: 1 }],
  };
}

function checkShares(node: ConfigNode, steps: WrittenStep[]): void {
  for (const [index, { traffic, approval }] of steps.entries()) {
    const [step, before] = [node.at(index), steps[index - 1]?.traffic ?? 0];
    if (traffic <= before) {
      const order = 'list the shares in rising order, as in [5%, 25%]';
      step.refuse(`${formatTraffic(traffic)} is not above the step before it, ${formatTraffic(before)}; ${order}`);
    } else if (traffic === 1 && (!approval || index === 0)) {
      const use = 'list only the shares before it, or end them with { traffic: 100%, approval: true } to approve it';
      step.refuse(`a wave always ends with 100%; ${use}`);
    } else if (traffic === 1 && step.at('bake').given) {
      step.at('bake').refuse("the wave's own `bake` follows 100%; set that instead");
    }
  }
}

function checkTargets(node: ConfigNode, cells: Cell[], targets: Target[]): void {
  for (const target of targets) {
    const served = cells.filter((cell) => targetFor(cell, targets) === target);
    // Settings that could not be read are empty, and have been refused already.
    const shares = served.length > 0 && Object.keys(target.settings).length > 0 ? sharesOf(target) : undefined;
    const which =
      target.list === undefined
        ? ''
        : `the first target of a list, ${quote(target.name ?? target.type)}, takes the steps, and `;
    if (shares?.are === 'unsupported')
      node.refuse(`cannot split the traffic of ${idsOf(served)}: ${which}${shares.why}`);
  }
}

/** Whether the target can give a new build a share of a cell's traffic, and how exactly. */
export function sharesOf({ type, settings }: Target): Shares {
  const driver = targetDrivers[type];
  if (driver?.shift) return driver.shares?.(settings) ?? { are: 'exact' };
  const fix = `remove \`steps\`, or use one of these targets: ${SHIFTING_TARGETS.join(', ')}`;
  return { are: 'unsupported', why: `a ${type} target has no traffic steps; ${fix}` };
}

/** A step's bake needs evidence that the new build served, which the user's own `shift` command or webhook cannot give. */
export function whyStepsCannotPass(
  { name, steps = [], cells }: Pick<Wave, 'name' | 'steps'> & { cells: Cell[] },
  { targets, checks }: Drivers,
): string | undefined {
  if (!steps.some(({ bake }) => bake && hasBake({ bake }))) return undefined;
  const unseen = cells.filter((cell) => {
    const isUsersOwn = targetDrivers[targetFor(cell, targets)?.type ?? '']?.knowsCurrent !== undefined;
    return isUsersOwn && !checksTellBuildsApart(cell, checks);
  });
  if (unseen.length === 0) return undefined;
  const fix = "give a check a `version`, as in { json: version }, or use ${{ side.artifact }} in a metric's query";
  return `nothing would show the new build serving on ${idsOf(unseen)} during the steps of ${quote(name)}; ${fix}`;
}

function checksTellBuildsApart(cell: Cell, checks: Check[]): boolean {
  return checks.some((check) => !check.advisory && selects(check.cells, cell) && tellingOf(check));
}

export function tellingOf(check: Check): Telling {
  const { type, settings } = check;
  const driver = checkDrivers[type];
  if (!driver) return undefined;
  if (!usesSide(check)) return driver.readsVersion?.(settings) ? 'version' : undefined;
  // An alarm is also quiet about a build that serves nothing.
  return isMetric(driver, settings) ? 'metric' : driver.direct ? 'probe' : undefined;
}

/** Only the first target takes the steps, because the others must not get ahead of it. */
function targetFor(cell: Cell, targets: Target[]): Target | undefined {
  return targetsOf({ targets }, cell)[0];
}
