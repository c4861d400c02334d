import type { IncomingMessage } from 'node:http';
import { MINUTE } from '../../core/common/duration.js';

const PER_CLIENT = 60;
/** A client can make up its `X-Forwarded-For`, so there is also a limit for all that comes from one connecting address. */
const PER_PEER = 600;

type Request = Pick<IncomingMessage, 'headers'> & { socket: { remoteAddress?: string } };

/** Limits the steps of signing in for each minute, because anyone can make the gateway call the issuer with them. */
export class Attempts {
  private readonly counts = new Map<string, number>();
  private since = 0;

  /** Counts an attempt, unless it is over the limit. */
  admit({ headers, socket: { remoteAddress: peer = '' } }: Request, now: number): boolean {
    if (Math.abs(now - this.since) >= MINUTE) {
      this.counts.clear();
      this.since = now;
    }
    // The nearest proxy adds the last address.
    const client = `${peer} ${String(headers['x-forwarded-for']).split(',').at(-1)?.trim().slice(0, 64) ?? ''}`;
    const count = (key: string): number => this.counts.get(key) ?? 0;
    if (count(client) >= PER_CLIENT || count(peer) >= PER_PEER) return false;
    for (const key of [client, peer]) this.counts.set(key, count(key) + 1);
    return true;
  }
}
