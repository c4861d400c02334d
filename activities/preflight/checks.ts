import { formatDuration } from '../../core/common/duration.js';
import { clip, listOf } from '../../core/common/text.js';
import { checksOf } from '../../core/pipeline/selector.js';
import { redact } from '../../drivers/redaction/secrets.js';
import { CheckReader, type RolloutScope } from '../cells/check-reader.js';

const MESSAGES_KEPT = 10;

export interface CheckPreflight {
  /** Alarms that a gating check names, and that do not exist. */
  missing: string[];
  /** Services that could not be asked. */
  errors: string[];
  warnings: string[];
}

/** Looks over every gate of every cell that the waves take, before any is touched. */
export async function preflightChecks(
  scope: RolloutScope,
  artifact: string,
  signal: AbortSignal,
): Promise<CheckPreflight> {
  const { pipeline } = scope;
  const waves = new Map(pipeline.waves.flatMap((wave) => wave.cells.map((id) => [id, wave])));
  const questions = pipeline.cells
    .filter(({ id }) => waves.has(id))
    .flatMap((cell) => checksOf(pipeline, cell).map((check) => ({ check, cell, artifact })));
  const reader = new CheckReader(scope, signal);
  const [gating, advisory] = await Promise.all([
    reader.preflight(questions.filter(({ check }) => !check.advisory)),
    reader.preflight(questions.filter(({ check }) => check.advisory)),
  ]);

  const told = (kind: 'missing' | 'warning', { findings }: typeof gating): string[] =>
    findings.flatMap((found) => (found.kind === kind ? `${found.cell}: check "${found.check}": ${found.message}` : []));
  const slow = gating.findings.flatMap((found) => {
    const wave = waves.get(found.cell);
    if (found.kind !== 'slow' || !wave || wave.bake.timeMs === 0 || found.takesMs <= wave.bake.timeMs) return [];
    const needs = `${found.subject} takes ${formatDuration(found.takesMs)} to notice trouble`;
    return `check "${found.check}": ${needs}, but ${wave.name} bakes for ${formatDuration(wave.bake.timeMs)}; bake longer`;
  });
  return {
    missing: firstFew(told('missing', gating)),
    errors: firstFew(gating.errors),
    warnings: firstFew([
      ...slow,
      ...told('warning', gating),
      ...told('missing', advisory),
      ...told('warning', advisory),
    ]),
  };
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
