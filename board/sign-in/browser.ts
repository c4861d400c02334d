import { deleteCookie, getCookie, setCookie } from 'hono/cookie';
import type { CookieOptions } from 'hono/utils/cookie';
import * as oidc from 'openid-client';
import type { Person } from '../../core/access/person.js';
import { MINUTE } from '../../core/common/duration.js';
import { refuse } from '../../core/common/errors.js';
import { isLoopback } from '../../io/addresses.js';
import { type Context, noticePage } from '../http.js';
import { type Identities, SIGN_IN_LIFE_MS } from './identities.js';

// Sign-in with a browser: the authorization code flow, with PKCE. The cookie holds who signed in, and no token.

const COOKIE = 'bakewave';
/** A browser drops a cookie of over 4 KiB, so a person with many groups gets several. */
const COOKIE_CHARACTERS = 3800;
const MOST_COOKIES = 4;
const ATTEMPT_LIFE_MS = 10 * MINUTE;
const LONGEST_DESTINATION = 2000;

/** A sign-in that has been started. */
interface Attempt {
  issuer: string;
  state: string;
  nonce: string;
  verifier: string;
  destination: string;
}

export async function personInCookie(identities: Identities, c: Context): Promise<Person | undefined> {
  const sealed = cookieNames()
    .map((name) => getCookie(c, name) ?? '')
    .join('');
  const person = await identities.ofSealed('cookie', sealed);
  return typeof person === 'string' ? undefined : person;
}

/** `to` is the page to return to, from the board's root. `again` has the issuer ask who is signing in. */
export async function startSignIn(identities: Identities, c: Context): Promise<Response> {
  const home = homeOf(c);
  const { issuer: chosen, to = '', again } = c.req.query();
  const choices = identities.choices();
  if (chosen === undefined && choices.length > 1) {
    const link = (issuer: string): [string, string] => [
      `Sign in with ${issuer}`,
      `auth/login?${new URLSearchParams({ ...c.req.query(), issuer }).toString()}`,
    ];
    return noticePage(c, 200, { title: 'Sign in', text: 'Choose where your account is.', links: choices.map(link) });
  }
  const client = identities.issuerNamed(chosen);
  const attempt: Attempt = {
    issuer: client.issuer.name,
    state: oidc.randomState(),
    nonce: oidc.randomNonce(),
    verifier: oidc.randomPKCECodeVerifier(),
    destination: destinationOf(to, home),
  };
  const url = await client.ask(async (config) =>
    oidc.buildAuthorizationUrl(config, {
      redirect_uri: `${home.href}auth/callback`,
      scope: client.scope(config),
      state: attempt.state,
      nonce: attempt.nonce,
      code_challenge: await oidc.calculatePKCECodeChallenge(attempt.verifier),
      code_challenge_method: 'S256',
      ...(again !== undefined && { prompt: 'login' }),
    }),
  );
  const sealed = await identities.seal('attempt', attempt, ATTEMPT_LIFE_MS);
  setCookie(c, attemptCookie(attempt.state), sealed, cookieOptions(home, 'auth/callback', ATTEMPT_LIFE_MS));
  return c.redirect(url.href);
}

export async function finishSignIn(identities: Identities, c: Context): Promise<Response> {
  const home = homeOf(c);
  const sealed = deleteCookie(c, attemptCookie(c.req.query('state') ?? ''), cookieOptions(home, 'auth/callback'));
  const attempt = await identities.open<Attempt>('attempt', sealed ?? '');
  if (typeof attempt === 'string') refuse('this sign-in was not started in this browser, or took over ten minutes');
  const client = identities.issuerNamed(attempt.issuer);
  const tokens = await client.ask((config) =>
    oidc.authorizationCodeGrant(config, new URL(`auth/callback${new URL(c.req.url).search}`, home), {
      expectedState: attempt.state,
      expectedNonce: attempt.nonce,
      pkceCodeVerifier: attempt.verifier,
    }),
  );
  const person = await identities.ofSignIn(client, tokens);
  const session = await identities.seal('cookie', person, SIGN_IN_LIFE_MS);
  if (session.length > MOST_COOKIES * COOKIE_CHARACTERS)
    refuse(
      `${person.name} is in too many groups for a cookie; have ${person.issuer} send only those that bakewave uses`,
    );
  storeSession(c, session);
  return c.redirect(attempt.destination);
}

export function signOut(c: Context): void {
  storeSession(c, '');
}

function storeSession(c: Context, session: string): void {
  const options = cookieOptions(homeOf(c), '', SIGN_IN_LIFE_MS);
  for (const [index, name] of cookieNames().entries()) {
    const part = session.slice(index * COOKIE_CHARACTERS, (index + 1) * COOKIE_CHARACTERS);
    if (part !== '') setCookie(c, name, part, options);
    else if (getCookie(c, name) !== undefined) deleteCookie(c, name, options);
  }
}

/** Any address outside the board becomes its front page, so that a link cannot lead through the board to another site. */
function destinationOf(to: string, home: URL): string {
  const { href } = URL.canParse(to, home) ? new URL(to, home) : home;
  return href.startsWith(home.href) && href.length <= LONGEST_DESTINATION ? href : home.href;
}

function homeOf(c: Context): URL {
  const { home } = c.var.address;
  if (home.protocol === 'https:' || isLoopback(home.hostname)) return home;
  return refuse(
    `a sign-in would travel unencrypted to ${home.origin}; serve the board through https://, and give that address in --board-url`,
  );
}

function cookieNames(): string[] {
  return Array.from({ length: MOST_COOKIES }, (_, index) => (index === 0 ? COOKIE : `${COOKIE}-${index + 1}`));
}

/** Each attempt has its own cookie, so that several tabs can sign in at once. */
function attemptCookie(state: string): string {
  return `${COOKIE}-attempt-${state.replace(/\W/g, '').slice(0, 12)}`;
}

/** `Lax`, because a link from a chat message, and the return from the issuer, both come from another site. */
function cookieOptions(home: URL, path: string, lifeMs = 0): CookieOptions {
  return {
    path: home.pathname + path,
    httpOnly: true,
    sameSite: 'Lax',
    secure: home.protocol === 'https:',
    maxAge: lifeMs / 1000,
  };
}
