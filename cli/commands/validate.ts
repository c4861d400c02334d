import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { exitCodeOf } from '../../client/outcomes.js';
import { type LoadedAccess, readAccess } from '../../config/access.js';
import { accessFilesAt } from '../../config/files/folder.js';
import { type Loaded, loadPath } from '../../config/load.js';
import { formatProblems } from '../../config/problems/problem.js';
import { unsetVariables } from '../../config/templates/fill.js';
import { whyNeedsAccess } from '../../core/access/approval.js';
import { BakewaveError } from '../../core/common/errors.js';
import { plainLine, plural } from '../../core/common/text.js';
import { note, print, printJson } from '../output.js';

export async function run(args: { path?: string; access?: string; json: boolean }): Promise<number> {
  const { path = 'pipelines', access: named, json } = args;
  const found = await accessFilesAt(path);
  const files = new Map([...found, ...(named === undefined ? [] : [named])].map((file) => [resolve(file), file]));
  const accessFiles = await Promise.all([...files.values()].map(readAccess));
  const isOnlyAccess = found.includes(path) || (named !== undefined && args.path === undefined && !existsSync(path));
  const loaded = isOnlyAccess ? [] : await loadPath(path);
  const results = loaded.map(withUnsetVariables).map((each) => (files.size > 0 ? each : withoutAccess(each)));
  if (results.length + accessFiles.length === 0)
    throw new BakewaveError('refused', `${path} holds no pipelines; \`bakewave init\` writes one`);
  const valid = results.every(({ pipeline }) => pipeline) && accessFiles.every(({ access }) => access);

  const ofAccess = accessFiles.map(({ access, ...result }) => ({ ...result, valid: access !== undefined }));
  if (json) printJson({ valid, pipelines: results.map(summary), access: files.size > 0 ? ofAccess : undefined });
  else {
    results.forEach(show);
    accessFiles.forEach(showAccess);
  }
  return valid ? 0 : exitCodeOf('refused');
}

function withoutAccess(loaded: Loaded): Loaded {
  const why = whyNeedsAccess(loaded.pipeline?.waves ?? []);
  if (why === undefined) return loaded;
  const message = `${why}; give --access FILE to \`validate\` and to the workers, or remove those keys`;
  return { ...loaded, pipeline: undefined, problems: [{ file: loaded.file, message }], warnings: [] };
}

function showAccess({ file, access, problems, warnings }: LoadedAccess): void {
  if (!access) return note(`✗ the access file has ${plural(problems.length, 'problem')}\n${formatProblems(problems)}`);
  const counts = `${plural(access.issuers.length, 'issuer')}, ${plural(access.grants.length, 'grant')}`;
  print(plainLine(`✓ the access file is valid: ${counts} (${file})`));
  for (const warning of warnings) note(plainLine(`warning: ${warning}`));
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
