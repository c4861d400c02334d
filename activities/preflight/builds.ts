import { withTimeout } from '../../io/timers.js';
import { cellTargets } from '../../operations/cells/cell-target.js';
import type { RolloutScope } from '../../operations/cells/check-reader.js';
import { observeCells } from '../../operations/cells/observe.js';

/** A wave's cells deploy in order, so a build that another release has left on the wave shows on its first cells. */
const CELLS_PER_WAVE = 20;
const LIMIT_MS = 10_000;
/** A target that does not answer times out before the overall limit, so that the other cells' answers are kept. */
const TARGET_LIMIT_MS = 8000;

/**
 * The build on the first cells of each wave when a release is accepted. A cell that did not answer in time has an empty
 * name.
 */
export async function readBuilds(
  scope: RolloutScope,
  artifact: string,
  signal: AbortSignal,
): Promise<Record<string, string>> {
  const { waves, cells } = scope.pipeline;
  const first = new Set(waves.flatMap((wave) => wave.cells.slice(0, CELLS_PER_WAVE)));
  const wanted = cells.filter(({ id }) => first.has(id)).map((cell) => ({ cell, artifact }));
  const observations = await withTimeout(LIMIT_MS, { signal }, async (soon) => {
    const isTold = wanted.every(({ cell }) => cellTargets(scope, cell).some(({ knowsCurrent }) => knowsCurrent));
    const checks = isTold ? 'none' : 'version';
    return observeCells(scope, wanted, { signal: soon, hurryMs: TARGET_LIMIT_MS, checks, next: artifact });
  }).catch(() => []);
  const builds = new Map([...first].map((id) => [id, '']));
  for (const { cell, runs, isDefault } of observations) {
    // A cell on its platform's default is named by its checks, which may not have been read.
    if (isDefault) builds.delete(cell.id);
    else if (runs) builds.set(cell.id, runs.artifact);
  }
  return Object.fromEntries(builds);
}
