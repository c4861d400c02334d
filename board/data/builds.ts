import { isRefused, lastShipped } from '../../core/pipeline/record/builds.js';
import { hasFailedAfterwards } from '../../core/pipeline/record/watched.js';
import type { PipelineState } from '../../core/pipeline/state.js';
import type { Build, CellMark, Release } from './types.js';

const ROLES: Build['role'][] = ['in flight', 'last good', 'other', 'unproven', 'failed late', 'rolled back'];

/** The builds that the cells run. Each has a short text mark, so that builds can be told apart without colour. */
export function buildsOn(cells: CellMark[], releases: Release[], record: PipelineState): Build[] {
  const counts = new Map<string, number>();
  for (const { artifact } of cells) if (artifact !== null) counts.set(artifact, (counts.get(artifact) ?? 0) + 1);
  const unproven = new Set(cells.flatMap((cell) => (cell.unproven ? cell.artifact : [])));
  const lastGood = lastShipped(record);
  const taken = new Set<string>();
  const builds = Array.from(counts, ([artifact, count]): Omit<Build, 'mark'> => {
    const release = releases.find((each) => each.kind === 'release' && each.artifact === artifact);
    if (release) return { artifact, cells: count, role: 'in flight', colour: release.colour };
    if (isRefused(record, artifact)) return { artifact, cells: count, role: 'rolled back' };
    if (hasFailedAfterwards(record, artifact)) return { artifact, cells: count, role: 'failed late' };
    const role = unproven.has(artifact) ? 'unproven' : artifact === lastGood ? 'last good' : 'other';
    return { artifact, cells: count, role };
  });
  return builds
    .sort((a, b) => ROLES.indexOf(a.role) - ROLES.indexOf(b.role))
    .map((build, index) => {
      const mark = [markOf(build.artifact), ...letters(index)].find((each) => each !== '' && !taken.has(each)) ?? '';
      taken.add(mark);
      return { ...build, mark };
    });
}

/** People know a commit or a digest by its start, and a version by its end. */
function markOf(artifact: string): string {
  const hash = /(?=\d*[a-f])[\da-f]{7,}$/.exec(artifact)?.[0];
  return hash?.slice(0, 2) ?? /(\d{1,2})\D*$/.exec(artifact)?.[1] ?? artifact.replace(/\W/g, '').slice(0, 2);
}

/** `A` for the first build, and `AA` for the twenty-seventh, in upper and lower case. */
function letters(index: number): string[] {
  const letter = (position: number): string => String.fromCharCode(65 + (position % 26));
  const name = (index >= 26 ? letter(Math.floor(index / 26) - 1) : '') + letter(index);
  return [name, name.toLowerCase()];
}
