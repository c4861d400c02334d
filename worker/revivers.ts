import type { Run } from '../temporal/outcome.js';
import { readPage, writePage } from '../temporal/record-pages.js';
import { revive } from '../temporal/revive.js';
import { call, type Session } from '../temporal/session.js';
import { restartRollout } from '../temporal/terminated-rollouts.js';

/** Deals with a workflow whose latest run was terminated. It is safe to repeat, and to run on several workers at once. */
type Reviver = (session: Session, run: Run) => Promise<void>;

const startAgainHere: Reviver = (session, run) => revive(session, run, session.taskQueue);

const writePageAgain: Reviver = async (session, { workflowId }) => {
  await call(session, async (client) => writePage(client, session.taskQueue, await readPage(client, workflowId)));
};

/** By workflow type. A workflow of any other type stays terminated. */
export const REVIVERS: Record<string, Reviver> = {
  pipeline: startAgainHere,
  rollout: (session, run) => call(session, (client) => restartRollout(client, run, session.taskQueue)),
  lock: startAgainHere,
  notifications: startAgainHere,
  afterwards: startAgainHere,
  recordPage: writePageAgain,
};
