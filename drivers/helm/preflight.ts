import { excerpt } from '../http/request.js';
import { controllerOf } from '../kubernetes/owners.js';
import { missingGrants, unfitness } from '../kubernetes/preflight.js';
import { unseen } from '../kubernetes/workload.js';
import { findingsOf } from '../targets/findings.js';
import type { Plan, TargetFinding } from '../targets/target.js';
import { chartFor } from './chart.js';
import { isInAnImage } from './manifest.js';
import { busyWith } from './pending.js';
import type { Release } from './release.js';
import { drift, type Live, liveWorkloads, unused } from './serving.js';

export async function preflight(release: Release, plan: Plan): Promise<TargetFinding[]> {
  const history = await release.history();
  const base = await release.revision(history.base);
  const { version, value } = release.settings;
  const [busy, all] = await Promise.all([
    busyWith(release, history),
    liveWorkloads(release, base),
    // A version that is made from the artifact is not known without one.
    chartFor(release, base.chart, plan.value === undefined && version?.includes('unknown') ? '*' : version),
  ]);
  const changed = history.latest.status === 'deployed' && drift(all);
  const pointless = unused(release, base);
  const besideImages =
    !pointless &&
    !isInAnImage(base.workloads, base.value) &&
    `has its ${value}, "${excerpt(base.value)}", in no image, so a deploy may leave the same code running; check \`value\``;
  const problems = [busy, pointless, changed && `${changed}; set it back, or give the release that value`];
  const ofWorkloads = await Promise.all(all.filter(({ declared }) => declared.runsBuild).map(reviewWorkload));
  return [
    ...problems.flatMap((message): TargetFinding[] => (message ? [{ kind: 'problem', message }] : [])),
    ...findingsOf('warning', release.subject, [besideImages]),
    ...ofWorkloads.flat(),
  ];
}

async function reviewWorkload({ workload, seen }: Live): Promise<TargetFinding[]> {
  const [mayPatch, pods] = await Promise.all([workload.mayPatch().catch(unseen), workload.pods(seen).catch(unseen)]);
  const refusal = mayPatch === false && 'may not be patched by this worker; grant `patch` on it';
  return [
    ...findingsOf('problem', workload.subject, [unfitness(seen), refusal]),
    ...findingsOf('warning', workload.subject, [controllerOf(seen), ...(await missingGrants(workload, seen, pods))]),
  ];
}
