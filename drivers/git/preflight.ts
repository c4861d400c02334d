import type { CellContext } from '../driver.js';
import { pinnedBeside } from '../kubernetes/images.js';
import type { Place } from '../kubernetes/place.js';
import { missingGrants, unfitness } from '../kubernetes/preflight.js';
import { imagesInService } from '../kubernetes/served.js';
import { unseen, Workload } from '../kubernetes/workload.js';
import { findingsOf, orProblem } from '../targets/findings.js';
import type { Plan, TargetFinding } from '../targets/target.js';
import { CellFile } from './cell-file.js';
import { writeValue } from './edit.js';
import { locate } from './locate.js';
import type { Settings } from './settings.js';
import { notApplied, runs } from './workload.js';

export function preflight(settings: Settings, plan: Plan, context: CellContext): Promise<TargetFinding[]> {
  return orProblem(async () => {
    const file = new CellFile(settings, context);
    const [now] = await Promise.all([file.read(), file.branch.tryPush(context.signal)]);
    if (plan.value !== undefined) writeValue(now.text, settings, { value: plan.value });
    const { scalar, sharedAs } = locate(now.text, settings);
    const warnings = findingsOf('warning', settings.file, [
      now.build.value === '' &&
        `has nothing at ${settings.value}, so a rollback would have nothing to return to; set it to the build that the cell runs`,
      sharedAs &&
        `shares ${settings.value} through the anchor &${sharedAs}, so whatever uses that anchor changes with it`,
      scalar.comment?.includes('$imagepolicy') &&
        `marks ${settings.value} for Flux's image automation, which would deploy past the waves and undo a rollback; remove the $imagepolicy comment`,
    ]);
    return [...warnings, ...(settings.workload ? await reviewWorkload(settings.workload, file, now, context) : [])];
  });
}

async function reviewWorkload(
  place: Place,
  file: CellFile,
  { commit, build: { value } }: Awaited<ReturnType<CellFile['read']>>,
  context: CellContext,
): Promise<TargetFinding[]> {
  const workload = new Workload(place, context);
  const seen = await workload.read();
  const problems = findingsOf('problem', workload.subject, [unfitness(seen)]);
  // A workload that only trails the branch has an earlier value of the file.
  const isRelated =
    value === '' ||
    runs(seen.images, value) ||
    (await file.valueFor(seen.images, commit)) !== undefined ||
    (await file.valueFor((await imagesInService(workload, seen)) ?? new Map<string, string>(), commit)) !== undefined;
  if (!isRelated) {
    const mend = "check `value`, and the workload's name and `container`, or sync it";
    problems.push({
      kind: 'problem',
      message: `${notApplied(workload, seen, value)}, nor has an earlier value; ${mend}`,
    });
  }
  const pods = await workload.pods(seen).catch(unseen);
  // An admission webhook may add each tag's own digest, so this is no refusal.
  const warnings = [pinnedBeside(value, seen.images), ...(await missingGrants(workload, seen, pods))];
  return [...problems, ...findingsOf('warning', workload.subject, warnings)];
}
