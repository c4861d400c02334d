import { BakewaveError } from '../../core/common/errors.js';
import type { SourceAnswers, SourceQuestion } from '../../core/protocol/source.js';
import { runLookup } from '../../temporal/lookups.js';
import { routeTo } from '../../temporal/routing.js';
import type { Session } from '../../temporal/session.js';

/** So many hashes fit in one payload with room to spare. */
const TIMES_AT_ONCE = 10_000;

export class NoSourceError extends BakewaveError {
  constructor(pipeline: string) {
    super('refused', `${pipeline} has no \`source\`; add source: { repository: URL } to its pipeline file`);
  }
}

/** Asks a worker, because only workers hold the pipeline files and the credentials. */
export async function askSource<Question extends SourceQuestion>(
  session: Session,
  question: Question,
): Promise<SourceAnswers[Question['is']]> {
  const home = await routeTo(session, question.pipeline, { takesEither: true });
  const answer = await runLookup<SourceAnswers[Question['is']] | null>(home, 'source', [question]);
  if (answer === null) throw new NoSourceError(question.pipeline);
  return answer;
}

/** When each commit was committed. A commit that the pipeline's `source` lacks is left out. */
export async function commitTimes(session: Session, pipeline: string, commits: string[]): Promise<Map<string, string>> {
  const distinct = [...new Set(commits)];
  const found = new Map<string, string>();
  for (let start = 0; start < distinct.length; start += TIMES_AT_ONCE) {
    const part = distinct.slice(start, start + TIMES_AT_ONCE);
    const times = await askSource(session, { pipeline, is: 'times', commits: part });
    for (const [index, commit] of part.entries()) if (times[index]) found.set(commit, times[index]);
  }
  return found;
}
