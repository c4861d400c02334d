import type { CellContext } from '../common/driver.js';
import { duringStep } from '../common/share.js';
import type { Installed } from '../common/target.js';
import { agree, imageSetByHand } from './images.js';
import { mayHaveSecond, SecondDeployment } from './second-deployment.js';
import { buildWithDigest, doubtOf, idOf, listedFor, servedImages } from './served.js';
import type { Seen, Workload } from './workload.js';

export async function installedOn(workload: Workload, context: CellContext): Promise<Installed> {
  const seen = await workload.read();
  const installed = { ...(await buildOn(workload, seen)), id: await idOf(workload, seen, context.usesSteps) };
  if (!mayHaveSecond(seen)) return installed;
  const second = new SecondDeployment(workload, context);
  const beside = await second.read();
  if (!beside) return installed;
  if (!agree(beside.images, seen.images)) return duringStep(installed, await second.splitOf(seen, beside));
  // The last step is unfinished until the second Deployment has gone.
  const detail = installed.detail ?? `${workload.subject} still has the second Deployment of its steps`;
  return { ...installed, serving: false, detail };
}

async function buildOn(workload: Workload, seen: Seen): Promise<Installed> {
  const build = await buildWithDigest(workload, seen, seen.images);
  const doubt = differenceIn(seen) ?? (await doubtOf(workload, seen));
  if (doubt === undefined) return { ...build, serving: true };
  const served = await servedImages(workload, seen);
  const hidden =
    served === 'hidden' ? `; what its old pods run cannot be seen without \`list\` on ${listedFor(seen)}` : '';
  const detail = `${workload.subject} ${doubt}${hidden}`;
  const older = typeof served === 'object' ? await buildWithDigest(workload, seen, served) : undefined;
  // The cell counts as changed by hand whichever container it was, so that no rollback overwrites the change.
  const byHand = imageSetByHand(seen, seen.images);
  if (byHand !== undefined) return { ...build, value: byHand, serving: false, detail, served: older ?? build };
  return { ...build, serving: false, detail, ...(older && { served: older }) };
}

function differenceIn({ images }: Seen): string | undefined {
  if (new Set(images.values()).size === 1) return undefined;
  return `has different images: ${[...images].map((pair) => pair.join(' runs ')).join(', ')}`;
}
