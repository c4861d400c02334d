import { refuse } from '../../core/common/errors.js';
import { isLoopback } from '../../io/addresses.js';
import type { ConnectOptions } from '../index.js';

/** The gateway to use, if any. A Temporal service that the caller names outweighs `BAKEWAVE_SERVER`. */
export function serverOf(options: ConnectOptions): string | undefined {
  const { env } = process;
  // The CLI fills its options from these variables, which a worker on the same machine may need.
  const named = (['address', 'profile', 'namespace'] as const).filter(
    (key) => options[key] && options[key] !== env[`BAKEWAVE_${key.toUpperCase()}`],
  );
  const isDirect = options.embedded === true || named.some((key) => key !== 'namespace');
  const server = [options.server, isDirect ? '' : env.BAKEWAVE_SERVER].find(Boolean);
  if (server !== undefined && named[0] !== undefined)
    refuse(`the gateway has its own connection to Temporal, so --${named[0]} would have no effect; leave it out`);
  return server && serverAddress(server);
}

/** The one spelling of a gateway's address. */
export function serverAddress(given: string): string {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash)
    refuse("the gateway's address must be a URL with no login or query, such as https://deploys.example.com");
  if (url.protocol === 'http:' && !isLoopback(url.hostname))
    refuse(`a token would travel unencrypted to ${url.origin}; use https://, which only loopback can do without`);
  return url.origin + url.pathname.replace(/\/*$/, '/');
}
