import { mayBeProxied, type Request } from './guard.js';

// A proxy may serve the board under a path such as /deploys/. Some proxies take that prefix off, and others pass it on.

const DEEPEST_PREFIX = 8;

export interface Address {
  /** Relative to the board's root. */
  path: string;
  /** The path from the browser's address to the board's root. It ends in a slash, and is safe in HTML. */
  root: string;
  /** The board's root as the browser sees it. */
  home: URL;
}

/** `isKnown` says whether the board serves anything at a path. `home` is the board's address, if that was given. */
export function addressOf(request: Request, isKnown: (path: string) => boolean, home?: URL): Address {
  const [asked = ''] = (request.url ?? '').split('?');
  const within = home && `${asked}/`.startsWith(home.pathname) ? `/${asked.slice(home.pathname.length)}` : asked;
  const segments = within.split('/').slice(1);
  const suffixes = segments.slice(0, DEEPEST_PREFIX + 1).map((_, index) => `/${segments.slice(index).join('/')}`);
  const path = (!home && mayBeProxied(request) ? suffixes.find(isKnown) : undefined) ?? within;
  const [, declared] = /^((?:\/[\w.~-]+)+)\/?$/.exec(String(request.headers['x-forwarded-prefix'])) ?? [];
  const depth = Math.max(0, path.split('/').length - 2);
  const root = declared === undefined ? `./${'../'.repeat(depth)}` : `${declared}/`;
  if (home) return { path, root: home.pathname, home };
  return { path, root, home: new URL(root, `${originOf(request)}/${asked.slice(1)}`) };
}

/** A client that lies in these headers misleads only itself, and the issuer returns only to addresses that it knows. */
function originOf({ headers }: Request): string {
  const first = (name: string): string | undefined => headers[name]?.toString().split(',')[0]?.trim();
  const origin = `${first('x-forwarded-proto') === 'https' ? 'https' : 'http'}://${first('x-forwarded-host') ?? headers.host ?? ''}`;
  return URL.canParse(origin) ? new URL(origin).origin : 'http://unknown.invalid';
}
