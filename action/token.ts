import { BakewaveError, messageOf, refuse } from '../core/common/errors.js';
import { isRecord } from '../core/common/objects.js';
import { pause } from '../io/timers.js';

const LIMIT_MS = 15_000;
const ATTEMPTS = 3;
const RETRY_AFTER_MS = 1000;

/** Gives a function that asks GitHub for a new OIDC token of this job. A token lasts minutes, and a wait may last hours. */
export function jobToken(audience: string): () => Promise<string> {
  const { ACTIONS_ID_TOKEN_REQUEST_URL: address = '', ACTIONS_ID_TOKEN_REQUEST_TOKEN: key = '' } = process.env;
  if (!URL.canParse(address) || key === '')
    refuse('the job cannot prove who it is to the gateway; add `id-token: write` to its `permissions`');
  const url = new URL(address);
  url.searchParams.set('audience', audience);

  const ask = async (): Promise<string> => {
    const { jsonOf, request } = await import('../io/http/request.js');
    const reply = await request({ url: url.href, headers: { authorization: `Bearer ${key}` }, timeoutMs: LIMIT_MS });
    const body = jsonOf(reply);
    if (reply.ok && isRecord(body) && typeof body.value === 'string') return body.value;
    throw new Error(`it answered ${reply.status}`);
  };
  return async () => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await ask();
      } catch (error) {
        if (attempt === ATTEMPTS)
          throw new BakewaveError('unreachable', `GitHub gave the job no OIDC token (${messageOf(error)})`);
        await pause(RETRY_AFTER_MS * attempt);
      }
    }
  };
}
