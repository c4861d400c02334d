import { exitCodeOf } from '../../client/outcomes.js';
import { type Loaded, loadPath } from '../../config/load.js';
import { formatProblems } from '../../config/problems/problem.js';
import { unsetVariables } from '../../config/templates/fill.js';
import { BakewaveError } from '../../core/common/errors.js';
import { plainLine, plural } from '../../core/common/text.js';
import { note, print, printJson } from '../output.js';

export async function run({ path = 'pipelines', json }: { path?: string; json: boolean }): Promise<number> {
  const results = (await loadPath(path)).map(withUnsetVariables);
  if (results.length === 0)
    throw new BakewaveError('refused', `${path} holds no pipelines; \`bakewave init\` writes one`);
  const valid = results.every(({ pipeline }) => pipeline);

  if (json) printJson({ valid, pipelines: results.map(summary) });
  else results.forEach(show);
  return valid ? 0 : exitCodeOf('refused');
}

/** An unset variable is only a warning here, because the worker may have a different environment. */
function withUnsetVariables(loaded: Loaded): Loaded {
  const unset = loaded.pipeline ? unsetVariables(loaded.pipeline) : [];
  return { ...loaded, warnings: [...loaded.warnings, ...unset.map((message) => `${loaded.file}: ${message}`)] };
}

function summary({ name, file, pipeline, problems, warnings }: Loaded): object {
  const counts = pipeline && { cells: pipeline.cells.length, waves: pipeline.waves.length };
  return { name, file, valid: pipeline !== undefined, ...counts, problems, warnings };
}

function show({ name, file, pipeline, problems, warnings }: Loaded): void {
  if (!pipeline) {
    note(`${plainLine(`✗ ${name} has ${plural(problems.length, 'problem')}`)}\n${formatProblems(problems)}`);
    return;
  }
  const { cells, waves, checks } = pipeline;
  const counts = `${plural(cells.length, 'cell')}, ${plural(waves.length, 'wave')}, ${plural(checks.length, 'check')}`;
  print(plainLine(`✓ ${name} is valid: ${counts} (${file})`));
  for (const warning of warnings) note(plainLine(`warning: ${warning}`));
}
