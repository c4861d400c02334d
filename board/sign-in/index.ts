import { Hono } from 'hono';
import type { Access } from '../../core/access/file.js';
import type { Person } from '../../core/access/person.js';
import { BakewaveError } from '../../core/common/errors.js';
import { signingKeys } from '../../io/signing.js';
import { bodyOf, type Context, type Env, HttpError, json, noticePage } from '../http.js';
import { Attempts } from './attempts.js';
import { finishSignIn, personInCookie, signOut, startSignIn } from './browser.js';
import { Caller } from './caller.js';
import { grantLogin, revokeLogin, startDeviceFlow } from './device.js';
import { Identities } from './identities.js';

const LARGEST_BODY = 64 * 1024;

/** What a board has with `--access`. */
export interface SignIn {
  /** Everything under `auth/`. */
  routes: Hono<Env>;
  isSignedIn: (c: Context) => Promise<boolean>;
  /** Throws unless the request has a valid token or cookie. */
  callerOf: (c: Context) => Promise<Caller>;
  /** Returns a function that stops it. */
  keepKeysFresh: () => () => void;
}

export function createSignIn(access: Access): SignIn {
  const keys = signingKeys();
  const identities = new Identities(access, keys);
  return {
    routes: routesOf(identities),
    isSignedIn: async (c) => (await personOf(identities, c)) !== undefined,
    async callerOf(c) {
      const person = await personOf(identities, c);
      if (person) return new Caller(access, keys, person, tokenOf(c) !== undefined);
      throw new HttpError(401, 'you are not signed in; run `bakewave login`, or set BAKEWAVE_TOKEN');
    },
    keepKeysFresh: () => identities.keepKeysFresh(),
  };
}

function routesOf(identities: Identities): Hono<Env> {
  const attempts = new Attempts();
  const step = (take: (identities: Identities, body: unknown) => Promise<unknown>) => async (c: Context) =>
    json(c, { result: (await take(identities, await bodyOf(c, LARGEST_BODY))) ?? null });
  const routes = new Hono<Env>();
  routes
    .post('/logout', (c) => {
      if (c.req.header('origin') === undefined) throw new HttpError(403, "only the board's own page can sign out");
      signOut(c);
      return json(c, { result: null });
    })
    .get('/signed-out', (c) =>
      noticePage(c, 200, {
        title: 'Signed out',
        text: 'You have signed out of the board.',
        links: [['Sign in', 'auth/login?again']],
      }),
    )
    .use(async (c, next) => {
      if (attempts.admit(c.env.incoming, Date.now())) return next();
      c.header('Retry-After', '60');
      throw new HttpError(
        429,
        'there have been too many sign-in attempts from your address; try again in a minute',
        'unreachable',
      );
    })
    .get('/login', (c) => startSignIn(identities, c))
    .get('/callback', (c) => finishSignIn(identities, c))
    .post('/device', step(startDeviceFlow))
    .post('/token', step(grantLogin))
    .post('/revoke', step(revokeLogin));
  return routes;
}

async function personOf(identities: Identities, c: Context): Promise<Person | undefined> {
  const token = tokenOf(c);
  if (token === undefined) return personInCookie(identities, c);
  return identities.ofToken(token).catch((error: unknown) => {
    throw error instanceof BakewaveError && error.code === 'refused' ? new HttpError(401, error.message) : error;
  });
}

function tokenOf(c: Context): string | undefined {
  return /^Bearer +(.*)$/i.exec(c.req.header('authorization') ?? '')?.[1];
}
