import { shellWord } from '../common/text.js';
import type { Attribution } from './rollout.js';
import type { RolloutState } from './status.js';

// What people send to any workflow, and the replies and errors that they get.

/**
 * The input of an operator command. Each `Command` is both a signal and an update. The update returns a `CommandReply`.
 */
export interface CommandInput extends Attribution {
  /** For `approve`, `skip-bake` and `override`: refuse unless this wave is in progress. With lanes, it chooses one. */
  wave?: string;
  /** For `abort`: false leaves the cells as they are. */
  rollback?: boolean;
  /** For `skip-cell`. */
  cell?: string;
  /** For `override`: the gates to bypass. */
  window?: boolean;
  entry?: boolean;
  /** Refuse unless the rollout's status still has this state and this wave. `abort` and `pause` ignore it. */
  expect?: { state: RolloutState; wave?: string; step?: number };
}

/** Printed after each mention of a signal in the Temporal UI, which records no sender unless it has a sign-in. */
export const SIGNING_HINT = 'To sign the audit trail, give the signal the input {"by": "your name"}.';

export interface CommandReply {
  accepted: boolean;
  /** The command's effect, or why nothing changed. */
  message: string;
}

/** The type of the failure that ends a workflow which was refused before it changed anything. */
export const REFUSED = 'Refused';

/** The error of a query that was overtaken by new events on its way to a worker. The query is safe to repeat. */
export const LATE_QUERY = 'The workflow moved on while this query waited for a worker; ask again';

/** The refusal of an approval for a superseded release. An approval never carries over to another release. */
export function lateApproval(id: string, successor: string): string {
  const next = `\`bakewave approve ${shellWord(successor)}\` approves that one`;
  return `${id} was superseded by ${successor}; ${next}, and \`bakewave pause\` keeps a release from being superseded while you review it`;
}
