import { stat } from 'node:fs/promises';
import type { Logger } from '@temporalio/worker';
import { loadPath } from '../config/load.js';
import { formatProblem } from '../config/problems/problem.js';
import { whyNeedsAccess } from '../core/access/approval.js';
import { BakewaveError } from '../core/common/errors.js';
import { listOf, plural } from '../core/common/text.js';

export async function requireFolder(dir: string): Promise<void> {
  const stats = await stat(dir).catch(() => undefined);
  if (stats?.isDirectory()) return;
  const why = stats ? 'is a file' : 'does not exist';
  throw new BakewaveError(
    'refused',
    `the pipeline folder ${dir} ${why}; name one with --pipelines, or run \`bakewave init\``,
  );
}

/** Logs each pipeline's problems at startup, so that the operator need not wait for a deploy to find them. */
export async function reportPipelines(dir: string, log: Logger, hasAccess: boolean): Promise<void> {
  const loaded = await loadPath(dir);
  for (const { name: pipeline, pipeline: valid, problems, warnings } of loaded) {
    const unguarded = hasAccess ? undefined : whyNeedsAccess(valid?.waves ?? []);
    if (unguarded !== undefined) log.error(unguarded, { pipeline });
    for (const problem of problems) log.error(formatProblem(problem), { pipeline });
    for (const warning of warnings) log.warn(warning, { pipeline });
  }
  const names = loaded.filter(({ pipeline }) => pipeline).map(({ name }) => name);
  if (names.length > 0) log.info(`Found ${plural(names.length, 'pipeline')}: ${listOf(names, 20)}`);
  else log.warn(`No pipeline in ${dir} loads; files that are added or fixed need no restart`);
}
