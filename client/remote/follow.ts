import { BakewaveError } from '../../core/common/errors.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { pause } from '../../io/timers.js';
import { RolloutError } from '../outcomes.js';
import type { WatchOptions } from '../wait/follow.js';
import { LONGEST_WAIT_MS } from './protocol.js';
import { messagesOf, NoAnswerError, type Request } from './transport.js';

const RETRY_AFTER_MS = 1000;
/** How long after the caller's deadline the gateway may take to report the last status. */
const GRACE_MS = 10_000;

interface Wait {
  /** `id` is what the earlier requests found, because a pipeline's name may come to mean another rollout. */
  request: (id: string | undefined, timeoutMs: number) => Promise<Request>;
  /**
   * Whether the gateway reports each change. If not, the client learns the rollout's status only when a request ends.
   */
  everyStep: boolean;
}

/**
 * Waits in a series of requests, each with a fresh token, so that a wait outlasts a token, a proxy's limits and a
 * restart of the gateway. Yields each new value, and then the result if there is one.
 */
export async function* follow<T extends { id: string }>(wait: Wait, options: WatchOptions): AsyncGenerator<T> {
  const { signal, onOutage } = options;
  const deadline = Date.now() + (options.timeoutMs ?? Infinity);
  let known: { id: string } | undefined;
  let yielded = '';
  let inOutage = false;
  const setOutage = (outage: BakewaveError | undefined): void => {
    if (inOutage !== (outage !== undefined)) onOutage?.(outage);
    inOutage = outage !== undefined;
  };
  for (let isConnected = false; ;) {
    const leftMs = Math.max(0, deadline - Date.now());
    const timeoutMs = isConnected || wait.everyStep ? Math.min(leftMs, LONGEST_WAIT_MS) : 0;
    let sawOutage = false;
    try {
      const request = await wait.request(known?.id, timeoutMs);
      for await (const message of messagesOf({ ...request, signal, limitMs: leftMs + GRACE_MS })) {
        if ('waiting' in message) continue;
        if ('outage' in message) {
          sawOutage = message.outage !== null;
          setOutage(message.outage === null ? undefined : new BakewaveError('unreachable', message.outage));
          continue;
        }
        const value = ('value' in message ? message.value : message.result) as T | null;
        if (value === null) continue;
        setOutage(undefined);
        known = value;
        if (JSON.stringify(value) !== yielded) yield value;
        yielded = JSON.stringify(value);
      }
      return;
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof RolloutError && error.code === 'timeout' && timeoutMs < leftMs) {
        if (!sawOutage) setOutage(undefined);
        [known, isConnected] = [error.status, true];
        continue;
      }
      if (!(error instanceof BakewaveError) || error.code === 'timeout') throw error;
      if (error.code === 'refused') throw known ? goingOn('refused', error.message, known) : error;
      if (!known && !(error instanceof NoAnswerError)) throw error;
      setOutage(error);
      isConnected = false;
      await pause(Math.max(0, Math.min(RETRY_AFTER_MS, deadline - Date.now())), signal);
      if (Date.now() >= deadline) throw goingOn('timeout', `the wait is over, and ${error.message}`, known);
    }
  }
}

function goingOn(code: 'refused' | 'timeout', cause: string, known: { id: string } | undefined): BakewaveError {
  if (!known) return new BakewaveError(code, cause);
  return new RolloutError(code, `${cause}. Only the wait has ended, and not ${known.id}`, known as RolloutStatus);
}
