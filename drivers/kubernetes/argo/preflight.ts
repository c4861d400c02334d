import { findingsOf } from '../../common/findings.js';
import { otherRepository } from '../../common/repository.js';
import { sharesOf, unheldShares } from '../../common/share.js';
import type { Plan, TargetFinding } from '../../common/target.js';
import { leftBehind } from '../images.js';
import { ownerOf } from '../owners.js';
import { nothingRuns } from '../progress.js';
import { tooFewPods } from '../second-deployment.js';
import { unseen, type Workload } from '../workload.js';
import { oldSideOf, readRollout, type Rollout, wordsFor } from './state.js';

export async function reviewRollout(workload: Workload, plan: Plan): Promise<TargetFinding[]> {
  const rollout = await readRollout(workload);
  const { seen } = rollout;
  const allowed = await Promise.all(['', 'status'].map((part) => workload.allows('patch', part).catch(unseen)));
  const problems = [
    obstacleTo(rollout, sharesOf(plan)),
    allowed.includes(false) && 'may not be steered by this worker; grant `patch` on rollouts and rollouts/status',
  ];
  const warnings = [
    ownerOf(seen),
    ...[...seen.images].map(([name, image]) => otherRepository(name, image, plan.value)),
    ...leftBehind(seen.spec.template.spec, seen.images),
  ];
  return [...findingsOf('problem', workload.subject, problems), ...findingsOf('warning', workload.subject, warnings)];
}

/** Why a new build, with these steps, must not be put on the Rollout. Worded to follow its name. */
export function obstacleTo(rollout: Rollout, shares: number[]): string | undefined {
  const { seen, status, holds, fullWeight } = rollout;
  if (seen.spec.paused) return 'is paused by its `spec.paused`; set that to false';
  if (shares.length === 0) return nothingRuns(seen);
  if (status.stableRS === '' || (status.stableRS !== status.currentPodHash && !oldSideOf(rollout))) {
    return `${wordsFor(rollout)}, so a step has no old build to stand beside; promote or undo that update`;
  }
  const percents = holds.map(({ percent }) => percent);
  return (
    nothingRuns(seen) ??
    unheldShares(shares, percents, 'give the Rollout a `setWeight` for each step, followed by `pause: {}`') ??
    (fullWeight === undefined ? tooFewPods(seen, shares) : undefined)
  );
}
