import { setTimeout as sleep } from 'node:timers/promises';
import { defaultGrpcRetryOptions, type GrpcRetryOptions } from '@temporalio/client';
import { LATE_QUERY } from '../core/protocol/commands.js';

/**
 * While a workflow task runs, Temporal buffers one query and ten updates, and refuses the rest. The SDK treats that as
 * a rate limit and waits for seconds, so a second person watching a rollout would be told that no worker answers.
 */
const BUSY_WORKFLOW = /query buffer is full|concurrent in-flight updates/;
const RESOURCE_EXHAUSTED = 8;
/** gRPC gives the same code to a message that is too large. */
const TOO_LARGE = /larger than max/;

/** Under a rate limit Temporal refuses polls first, so a live worker may seem to be missing for this long. */
const OVERLOAD_LASTS_MS = 30_000;

type Refusal = Parameters<GrpcRetryOptions['delayFunction']>[1];

interface Retries {
  options: GrpcRetryOptions;
  wasOverloaded: () => boolean;
  /**
   * Await this before closing the connection. A retry that runs after the close throws an error that nobody can catch.
   */
  end: () => Promise<void>;
}

/** The policy for immediate retries of calls to Temporal. A caller that can wait longer adds its own retries. */
export function createRetries(): Retries {
  // About two seconds of retries: enough for a blip, and a wrong address is still reported at once.
  const usual = defaultGrpcRetryOptions({ maxAttempts: 5 });
  const eager = defaultGrpcRetryOptions({
    maxAttempts: 100,
    maxJitter: 0.5,
    initialIntervalMs: () => 20,
    maxIntervalMs: () => 250,
  });
  let overloadedAt = 0;
  const wasOverloaded = (): boolean => Date.now() - overloadedAt < OVERLOAD_LASTS_MS;
  const backingOff: GrpcRetryOptions = {
    retryableDecider(attempt) {
      overloadedAt = Date.now();
      return attempt < 4;
    },
    delayFunction: (attempt) => backoffMs(attempt, 1000),
  };
  // Under overload a workflow is busy because worker polls are refused, and each retry would displace another poll.
  const holdingBack: GrpcRetryOptions = { retryableDecider: () => false, delayFunction: () => 0 };
  const askingAgain: GrpcRetryOptions = { ...backingOff, retryableDecider: (attempt) => attempt < 10 };
  const policyFor = (status: Refusal): GrpcRetryOptions => {
    if (status.details.includes(LATE_QUERY)) return askingAgain;
    if (isBusyWorkflow(status)) return wasOverloaded() ? holdingBack : eager;
    return isOverload(status) ? backingOff : usual;
  };
  let ended = false;
  let lastDueAt = 0;
  return {
    options: {
      retryableDecider: (attempt, status) => !ended && policyFor(status).retryableDecider(attempt, status),
      delayFunction(attempt, status) {
        const ms = policyFor(status).delayFunction(attempt, status);
        lastDueAt = Math.max(lastDueAt, Date.now() + ms);
        return ms;
      },
    },
    wasOverloaded,
    async end() {
      ended = true;
      if (lastDueAt > 0) await sleep(Math.max(0, lastDueAt - Date.now()) + 5);
    },
  };
}

/** Whether Temporal refused the call because of a rate limit or a lack of capacity. */
export function isOverload({ code, details }: { code: number; details: string }): boolean {
  return code === RESOURCE_EXHAUSTED && !TOO_LARGE.test(details);
}

/** An update that also starts its workflow gives the cause only in the binary details. */
function isBusyWorkflow({ details, metadata }: Refusal): boolean {
  return [details, ...metadata.get('grpc-status-details-bin')].some((text) => BUSY_WORKFLOW.test(text.toString()));
}

/** The wait after this many failures in a row. Jitter keeps callers that failed together from retrying together. */
export function backoffMs(failures: number, longestMs: number): number {
  return Math.min(longestMs, 200 * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}
