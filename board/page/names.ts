import { subject } from '../../views/words.js';

type Named = Omit<Parameters<typeof subject>[0], 'pipeline'>;

const LONGEST = 24;
const HASH_SHOWN = 12;

/** The end of a long image reference, which is the part that tells builds apart. */
export function shortName(artifact: string): string {
  if (artifact.length <= LONGEST) return artifact;
  const end = /[^/:@]+$/.exec(artifact)?.[0] ?? artifact;
  return /^[\da-f]+$/.test(end) ? end.slice(0, HASH_SHOWN) : end;
}

/** `v42`, or `rollback to v41` */
export function nameOf(rollout: Named): string {
  return subject({ ...rollout, artifact: shortName(rollout.artifact), pipeline: '' }).trim();
}
