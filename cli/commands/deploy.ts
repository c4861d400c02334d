import type { DeployOptions } from '../../client/index.js';
import { parseParts } from '../../core/plan/parts.js';
import { connected } from '../connected.js';
import { dryRun } from '../dry-run.js';
import { afterStart, type WaitArgs } from '../follow.js';

export function run(args: WaitArgs & DeployOptions & { dryRun?: boolean; part?: string[] }): Promise<number> {
  const { pipeline, artifact, id, sequence, force, ignoreEntry, cells, commit, hotfix, onFailure, reason } = args;
  const parts = args.part && parseParts(args.part);
  const request = { pipeline, artifact, parts, sequence, force, ignoreEntry, cells, commit, hotfix, onFailure, reason };
  if (args.dryRun) return dryRun(args, request);
  return connected(args, async (bakewave) => afterStart(bakewave, await bakewave.deploy({ ...request, id }), args));
}
