import type { ClearedCell } from '../../activity-types/entry-check.js';
import { own } from '../../common/objects.js';
import type { Rollout } from '../state.js';
import { halt } from '../stop.js';

/**
 * Halts, and gives true, if a cell has been given a build since the release was accepted that the pipeline's record has
 * never seen. After Temporal's database is restored from a backup, such a build may be a newer release. Each build
 * halts the rollout once, so one `resume` serves for every cell.
 */
export function haltForUnknownBuild(rollout: Rollout, entries: ClearedCell[], now: number): boolean {
  const { found, artifact } = rollout;
  const cell = entries.find((entry) => runsUnknownBuild(rollout, entry));
  if (!found || cell?.ran === undefined) return false;
  found.reported.push(cell.ran);
  const before = own(found.builds, cell.id) === '' ? 'was not seen to run' : 'did not run';
  const what = `${cell.id} runs ${cell.ran}, which the pipeline's record has never seen, and which it ${before} when this release was accepted`;
  const why = "someone changed the cell, or Temporal's database was restored from a backup and that is a newer release";
  halt(rollout, `${what}; ${why}; resume deploys ${artifact} over ${cell.ran}`, now);
  return true;
}

function runsUnknownBuild({ found, record, artifact }: Rollout, { id, ran }: ClearedCell): boolean {
  const [accepted, recorded] = [own(found?.builds, id), own(record.cells, id)];
  // The record says nothing of a cell before its first release, or after a change that broke off.
  if (!found || ran === undefined || accepted === undefined || typeof recorded !== 'string') return false;
  const served = own(record.served, id)?.map((build) => build.artifact) ?? [];
  return ![artifact, accepted, recorded, ...served, ...record.bad, ...found.reported].includes(ran);
}
