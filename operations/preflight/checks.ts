import { formatDuration } from '../../core/common/duration.js';
import { clip, listOf } from '../../core/common/text.js';
import { checksOf } from '../../core/plan/selector.js';
import type { Wave } from '../../core/plan/types.js';
import type { Finding } from '../../drivers/common/check.js';
import { redact } from '../../io/redaction/secrets.js';
import { CheckReader, type RolloutScope } from '../cells/check-reader.js';

const MESSAGES_KEPT = 10;

export interface CheckPreflight {
  /** Gating checks that cannot do their job, such as one whose alarm does not exist or cannot see the bake. */
  missing: string[];
  /** Services that could not be asked. */
  errors: string[];
  warnings: string[];
}

/** Reviews every check of every cell in the waves, before any cell is touched. */
export async function preflightChecks(
  scope: RolloutScope,
  artifact: string,
  signal: AbortSignal,
  chosen = scope.pipeline.waves,
): Promise<CheckPreflight> {
  const { pipeline } = scope;
  const waves = new Map(chosen.flatMap((wave) => wave.cells.map((id) => [id, wave])));
  const questions = pipeline.cells
    .filter(({ id }) => waves.has(id))
    .flatMap((cell) => checksOf(pipeline, cell).map((check) => ({ check, cell, artifact })));
  const reader = new CheckReader(scope, signal);
  const [gating, advisory] = await Promise.all([
    reader.preflight(questions.filter(({ check }) => !check.advisory)),
    reader.preflight(questions.filter(({ check }) => check.advisory)),
  ]);

  const refusals = (findings: Finding[]): string[] =>
    findings.flatMap((found) => refusalIn(found, waves.get(found.cell)) ?? []);
  const warnings = (findings: Finding[]): string[] =>
    findings.flatMap((found) => (found.kind === 'warning' ? describe(found, found.message) : []));
  const slow = gating.findings.flatMap((found) => {
    const wave = waves.get(found.cell);
    if (found.kind !== 'slow' || !wave || wave.bake.timeMs === 0 || found.takesMs <= wave.bake.timeMs) return [];
    return tooSlow(found, wave);
  });
  return {
    missing: firstFew(refusals(gating.findings)),
    errors: firstFew(gating.errors),
    warnings: firstFew([
      ...slow,
      ...warnings(gating.findings),
      ...refusals(advisory.findings),
      ...warnings(advisory.findings),
    ]),
  };
}

function refusalIn(found: Finding, wave: Wave | undefined): string | undefined {
  if (found.kind === 'warning') return undefined;
  if (found.blindForMs === undefined) return found.kind === 'missing' ? describe(found, found.message) : undefined;
  // A wave with no bake needs nothing from the check. A wave that bypasses gates, as in a hotfix, is short on purpose.
  if (!wave || wave.passes || wave.bake.timeMs === 0 || wave.bake.timeMs > found.blindForMs) return undefined;
  return found.kind === 'missing' ? describe(found, found.message) : tooSlow(found, wave);
}

function describe({ cell, check }: Finding, message: string): string {
  return `${cell}: check "${check}": ${message}`;
}

function tooSlow({ check, subject, takesMs }: Finding & { kind: 'slow' }, { name, bake }: Wave): string {
  const needs = `${subject} takes ${formatDuration(takesMs)} to notice trouble`;
  return `check "${check}": ${needs}, but ${name} bakes for ${formatDuration(bake.timeMs)}; bake longer`;
}

/** Why the rollout cannot begin, if it cannot. */
export function obstacleIn({ missing, errors }: CheckPreflight): string | undefined {
  if (missing.length > 0) return listOf(missing, 3);
  return errors[0] && `cannot make sure that every check exists: ${errors[0]}`;
}

export function firstFew(messages: string[]): string[] {
  const distinct = [...new Set(messages)];
  const rest = distinct.length > MESSAGES_KEPT ? [`and ${distinct.length - MESSAGES_KEPT} more like these`] : [];
  return [...distinct.slice(0, MESSAGES_KEPT).map((message) => clip(redact(message), 600)), ...rest];
}
