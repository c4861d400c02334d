import { own } from '../common/objects.js';
import { type Parts, type Releases, someParts } from '../plan/parts.js';
import type { Rollout } from './state.js';

/** Keeps the releases that the pipeline names and the snapshot lacks, such as a hotfix that came later. */
export function learnReleases(rollout: Rollout, releases: Releases = {}): void {
  const news = Object.entries(releases).filter(([name]) => !own(rollout.snapshot?.pipeline.releases, name));
  if (news.length > 0) rollout.releases = { ...rollout.releases, ...Object.fromEntries(news) };
}

/** The parts of the build that the rollout ships, or returns to. */
export function shippedParts({ request, artifact, releases, snapshot }: Rollout): Parts | undefined {
  return someParts(request.parts ?? own(releases, artifact) ?? own(snapshot?.pipeline.releases, artifact));
}
