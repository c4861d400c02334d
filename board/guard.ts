import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { isLoopback } from '../io/addresses.js';

// Keeps other web pages from using the board. Without `--access`, it also decides who may change things.

export const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'Cache-Control': 'no-store',
};

/**
 * The headers that a browser sends by itself. This is an allowlist, because proxies add too many different headers to
 * list.
 */
const BROWSER_HEADER =
  /^(host|connection|origin|referer|user-agent|cookie|pragma|priority|dnt|save-data|te|cache-control|if-none-match|upgrade-insecure-requests|accept(-\w+)?|content-(type|length)|sec-[\w-]+)$/;

export interface Listener {
  /** Whether the board listens only on loopback. */
  isLocal: boolean;
  /** The host names that the board answers to, besides IP addresses and `localhost`. */
  names: string[];
  hasSignIn: boolean;
}

export type Request = Pick<IncomingMessage, 'headers' | 'method' | 'url' | 'httpVersion'> & {
  socket: { localPort?: number };
};

/** Why the request gets no answer at all. `origin` is the board's, as the browser sees it. */
export function refusalToAnswer(
  { headers, method }: Request,
  { isLocal, names, hasSignIn }: Listener,
  { isPage, origin: own }: { isPage: boolean; origin: string },
): string | undefined {
  const host = hostOf(headers.host);
  // Prevents DNS rebinding: another site can point its own name at this machine, but cannot use an IP address that way.
  // With sign-in, that site would gain nothing, because it gets no cookie.
  if (!hasSignIn && !isLoopback(host) && !names.includes(host) && (isLocal || isIP(host) === 0))
    return 'the board does not answer to this host name; start it with --allow-host NAME';
  const { origin, 'sec-fetch-site': site = 'none', 'sec-fetch-dest': destination } = headers;
  // A link from another site is safe, because a page contains no data until it requests some itself.
  if (isPage && method === 'GET' && destination === 'document') return undefined;
  const origins = [`http://${headers.host ?? ''}`, `https://${headers.host ?? ''}`, ...(hasSignIn ? [own] : [])];
  if ((origin === undefined || origins.includes(origin)) && (site === 'none' || site === 'same-origin'))
    return undefined;
  return 'the board does not answer requests from another site';
}

/** Whether the request is just what a browser on this machine would send. A proxy makes loopback reachable from anywhere. */
export function isFromThisMachine(request: Request, { isLocal }: Listener): boolean {
  return isLocal && isLoopback(hostOf(request.headers.host)) && !mayBeProxied(request);
}

export function mayBeProxied({ headers, httpVersion, socket }: Request): boolean {
  const { host = '', referer = `http://${host}/` } = headers;
  return (
    httpVersion !== '1.1' ||
    Number(/:(\d+)$/.exec(host)?.[1] ?? 80) !== socket.localPort ||
    Object.keys(headers).some((name) => !BROWSER_HEADER.test(name)) ||
    // A link from elsewhere leads to a page, but only the board's own page asks for data.
    (headers['sec-fetch-dest'] !== 'document' && !referer.startsWith(`http://${host}/`))
  );
}

/** Why a POST that has no token may not change anything, even though the request may be answered. */
export function refusalToChange(request: Request, listener: Listener): string | undefined {
  const { origin, 'content-type': type = '' } = request.headers;
  if (!listener.hasSignIn && !isFromThisMachine(request, listener))
    return 'this board has no sign-in, so it is read-only except for a browser on its own machine; start it with --access';
  // A form on another site can send neither this type nor this origin.
  if (origin === undefined || !/^application\/json\b/.test(type))
    return "a change must be JSON, sent by the board's own page";
  return undefined;
}

function hostOf(header = ''): string {
  const [, address, name] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(header.toLowerCase()) ?? [];
  return address ?? name ?? '';
}
