import { BakewaveError, type ErrorCode } from '../core/common/errors.js';
import type { RolloutState, RolloutStatus } from '../core/protocol/status.js';

/** The wait timed out, or no worker answered. `status` is the last known status of the rollout. */
export class RolloutError extends BakewaveError {
  constructor(
    code: ErrorCode,
    message: string,
    readonly status: RolloutStatus,
  ) {
    super(code, message);
  }
}

/** The CLI's exit code for a wait that ended in this state, or for an error with this code. */
export function exitCodeOf(outcome: RolloutState | ErrorCode): number {
  switch (outcome) {
    case 'succeeded':
      return 0;
    case 'rolled-back':
    case 'aborted':
    case 'superseded':
      return 1;
    case 'refused':
      return 2;
    case 'halted':
    case 'rollback-failed':
      return 3;
    case 'unreachable':
      return 4;
    case 'timeout':
    case 'queued':
    case 'running':
    case 'awaiting-approval':
    case 'paused':
    case 'blocked':
    case 'rolling-back':
      return 5;
  }
}
