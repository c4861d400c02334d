import pLimit from 'p-limit';
import { messageOf } from '../../core/common/errors.js';
import type { Cell } from '../../core/plan/types.js';
import type { TargetFinding } from '../../drivers/common/target.js';
import { redact } from '../../io/redaction/secrets.js';
import { askWithRetries, safeExcerpt } from '../cells/ask-target.js';
import { type CellTarget, cellTargets } from '../cells/cell-target.js';
import type { RolloutScope } from '../cells/check-reader.js';
import type { Observation } from '../cells/observe.js';
import { firstFew } from './checks.js';

const CELLS_AT_ONCE = 10;

export interface TargetPreflight {
  /** What keeps a cell from being deployed to. */
  problems: string[];
  warnings: string[];
}

/**
 * Asks each cell's target for anything that would break a deploy. Without an artifact, only general problems are found.
 */
export async function preflightTargets(
  scope: RolloutScope,
  cells: Cell[],
  artifact: string | undefined,
  signal: AbortSignal,
): Promise<TargetPreflight & { unfit: Cell[] }> {
  const limit = pLimit(CELLS_AT_ONCE);
  const results = await Promise.all(
    cells.map(async (cell) => {
      const each = cellTargets(scope, cell).map((target) => limit(() => preflightTarget(target, artifact, signal)));
      return { cell, findings: (await Promise.all(each)).flat() };
    }),
  );
  const told = (wanted: TargetFinding['kind']): string[] =>
    firstFew(
      results.flatMap(({ cell, findings }) =>
        findings.flatMap(({ kind, message }) => (kind === wanted ? redact(`${cell.id}: ${message}`) : [])),
      ),
    );
  const unfit = results.flatMap(({ cell, findings }) => (findings.some(({ kind }) => kind === 'problem') ? cell : []));
  return { problems: told('problem'), warnings: told('warning'), unfit };
}

/** Refuses an image with a movable tag, such as `latest`, and warns of another name that may move, such as `main`. */
export function preflightTag(scope: RolloutScope, artifact: string | undefined): TargetPreflight {
  if (artifact === undefined) return { problems: [], warnings: [] };
  const deployed = new Set(scope.pipeline.waves.flatMap(({ cells }) => cells));
  const targets = scope.pipeline.cells.flatMap((cell) => (deployed.has(cell.id) ? cellTargets(scope, cell) : []));
  const told = (answer: 'yes' | 'perhaps', fix: string): string[] => {
    const value = targets
      .find((target) => target.hasMovableTag({ artifact }) === answer && target.canShip(artifact))
      ?.valueOf({ artifact });
    const harm = 'so cells may get different builds and a rollback may not go back';
    return value === undefined ? [] : [redact(`${value} is a tag that can move, ${harm}; ${fix}`)];
  };
  return {
    problems: told(
      'yes',
      'use a tag that names one build, such as its commit, or add the digest, as in app:latest@sha256:…',
    ),
    warnings: told('perhaps', 'use a digest or a commit'),
  };
}

/** A warning for each cell that runs a movable tag whose digest its platform does not tell. */
export function inexactRollbacks(scope: RolloutScope, observations: Observation[]): string[] {
  const warnings = observations.flatMap(({ cell, runs, served = runs }) =>
    cellTargets(scope, cell).flatMap((target) => {
      const build = served && !target.ranNothingIn(served) && target.buildFor(served);
      if (!build || !target.mayRestoreAnother(build)) return [];
      return `${cell.id}: it runs ${target.valueOf(build)}, a tag that can move, so a rollback may land on another build; do not push to that tag until this rollout has ended`;
    }),
  );
  return firstFew(warnings);
}

async function preflightTarget(
  target: CellTarget,
  artifact: string | undefined,
  signal: AbortSignal,
): Promise<TargetFinding[]> {
  if (!target.hasPreflight) return [];
  try {
    signal.throwIfAborted();
    const findings = await askWithRetries(target, { signal }, (call) => target.preflight(artifact, call));
    return findings.map(({ kind, message }) => ({ kind, message: target.about(message) }));
  } catch (error) {
    // A warning is enough: if the target is unreachable, the entry check blocks the cell later.
    const message = `its target could not be reviewed: ${target.about(safeExcerpt(messageOf(error)))}`;
    return signal.aborted ? [] : [{ kind: 'warning', message }];
  }
}
