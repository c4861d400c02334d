import { usesSide } from '../../config/templates/expression.js';
import { messageOf } from '../../core/common/errors.js';
import { listOf } from '../../core/common/text.js';
import { describeShortfall, type Shortfall, shortfallOf } from '../../core/compare/history.js';
import { baselineWindows } from '../../core/compare/windows.js';
import { selects } from '../../core/plan/selector.js';
import type { Cell, Check, Compare } from '../../core/plan/types.js';
import { trueNow } from '../../drivers/common/clock.js';
import { CheckReader, type RolloutScope } from '../cells/check-reader.js';
import { MOST_WINDOWS_IN_A_QUERY } from '../cells/window-cache.js';
import { firstFew } from './checks.js';

const CELLS_AT_ONCE = 10;

/** A warning for each `compare` check that has too little history to roll back a release that starts now. */
export async function shortHistories(scope: RolloutScope, signal: AbortSignal): Promise<string[]> {
  const reader = new CheckReader(scope, signal);
  const warnings = scope.pipeline.checks.map(async (check) => {
    const { name, compare, advisory } = check;
    if (!compare || advisory || (usesSide(check) && scope.pipeline.waves.some(({ steps }) => steps))) return [];
    const cells = scope.pipeline.cells.filter((cell) => selects(check.cells, cell));
    try {
      const short = await shortfallsOf(cells, { reader, check, compare });
      const [shortest] = [...short.values()].sort((a, b) => a.hadMs - b.hadMs);
      return shortest
        ? [`check "${name}" on ${listOf([...short.keys()], 3)}: ${describeShortfall(shortest, compare)}`]
        : [];
    } catch (error) {
      return [`check "${name}": the history that compare needs could not be read: ${messageOf(error)}`];
    }
  });
  return firstFew((await Promise.all(warnings)).flat());
}

/** Only the extent of the history matters here, so each cell is read in one query with coarse steps. */
async function shortfallsOf(
  cells: Cell[],
  { reader, check, compare }: { reader: CheckReader; check: Check; compare: Compare },
): Promise<Map<string, Shortfall>> {
  const now = trueNow();
  const { first, last } = baselineWindows(now, compare);
  const windowsInStep = Math.ceil((last - first + 1) / MOST_WINDOWS_IN_A_QUERY);
  const [steps, stepMs] = [Math.ceil((last - first + 1) / windowsInStep), windowsInStep * compare.windowMs];
  const to = Math.floor(now / stepMs) * stepMs;
  const range = { from: to - steps * stepMs, to, stepMs };

  const shortfalls = new Map<string, Shortfall>();
  for (let start = 0; start < cells.length; start += CELLS_AT_ONCE) {
    const questions = cells
      .slice(start, start + CELLS_AT_ONCE)
      .map((cell) => ({ check, cell, artifact: 'unknown', side: { name: 'old' as const } }));
    const answers = await Promise.all(reader.history(questions, range));
    questions.forEach(({ cell }, index) => {
      const values = new Float64Array(steps).fill(NaN);
      for (const { at, value } of answers[index] ?? []) values[Math.round((at - range.from) / stepMs) - 1] = value;
      const shortfall = shortfallOf({ values, stepMs, endsAt: to }, compare);
      if (shortfall) shortfalls.set(cell.id, shortfall);
    });
  }
  return shortfalls;
}
