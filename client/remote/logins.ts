import { mkdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { BakewaveError, messageOf, refuse } from '../../core/common/errors.js';
import { isNumber, isText, objectWith } from '../../core/common/shape.js';
import { fingerprint } from '../../io/fingerprint.js';
import { pause } from '../../io/timers.js';
import type { DeviceCode, Login, Pending } from './protocol.js';
import { resultOf } from './transport.js';

// The sign-ins of `bakewave login`, in one file for each gateway, so that no token is sent to another gateway.

const RENEW_BEFORE_MS = 10 * 60_000;
const RENEWAL_LIMIT_MS = 20_000;
const LOCK_CHECK_MS = 50;
const SLOW_DOWN_MS = 5000;

interface Stored extends Omit<Login, 'expiresInMs'> {
  server: string;
  /** By this machine's clock. */
  expiresAt: number;
}

const isStored = objectWith({ token: isText, expiresAt: isNumber });

/** Signs in with the device flow. `show` tells the person where to go. */
export async function login(
  server: string,
  issuer: string | undefined,
  show: (code: DeviceCode) => void,
): Promise<Stored> {
  const code = await post<DeviceCode>(server, 'device', { issuer });
  show(code);
  const deadline = Date.now() + code.expiresInMs;
  for (let intervalMs = code.intervalMs; Date.now() < deadline;) {
    await pause(intervalMs);
    const answer = await post<Login | Pending>(server, 'token', {
      issuer: code.issuer,
      deviceCode: code.deviceCode,
    }).catch((error: unknown): Pending => {
      if (isUnreachable(error)) return { pending: 'slow-down' };
      throw error;
    });
    if (!('pending' in answer)) return store(server, answer);
    if (answer.pending === 'slow-down') intervalMs += SLOW_DOWN_MS;
  }
  return refuse('the code expired before anyone signed in with it; run `bakewave login` again');
}

/** Forgets the sign-in, and asks the issuer to revoke its refresh token. Returns undefined if there was none. */
export async function logout(server: string): Promise<{ name: string; warning?: string } | undefined> {
  const stored = await read(server);
  await rm(fileOf(server), { force: true });
  if (!stored) return undefined;
  const { name, issuer, refreshToken } = stored;
  try {
    if (refreshToken !== undefined) await post(server, 'revoke', { issuer, refreshToken });
    return { name };
  } catch (error) {
    return { name, warning: `the issuer has not revoked the sign-in: ${messageOf(error)}` };
  }
}

/** The stored token for this gateway, renewed if it is about to expire. */
export async function storedToken(server: string): Promise<string | undefined> {
  const isDue = (stored: Stored | undefined): stored is Stored =>
    stored?.refreshToken !== undefined && stored.expiresAt - Date.now() < RENEW_BEFORE_MS;
  const first = await read(server);
  if (!isDue(first)) return (first as Stored | undefined)?.token;
  // An issuer may end a sign-in whose refresh token is used twice, so only one process renews it.
  return withLock(`${fileOf(server)}.lock`, async () => {
    const stored = await read(server);
    if (!isDue(stored)) return (stored as Stored | undefined)?.token;
    const { issuer, refreshToken, token, expiresAt } = stored;
    try {
      return (await store(server, { refreshToken, ...(await post<Login>(server, 'token', { issuer, refreshToken })) }))
        .token;
    } catch (error) {
      if (isUnreachable(error) && Date.now() < expiresAt) return token;
      throw error;
    }
  });
}

function post<Result>(server: string, step: string, json: object): Promise<Result> {
  return resultOf({ server, path: `auth/${step}`, body: { json }, limitMs: RENEWAL_LIMIT_MS });
}

function isUnreachable(error: unknown): boolean {
  return error instanceof BakewaveError && error.code === 'unreachable';
}

function fileOf(server: string): string {
  const { XDG_CONFIG_HOME: folder = '' } = process.env;
  return join(folder || join(homedir(), '.config'), 'bakewave', 'logins', `${fingerprint(server)}.json`);
}

async function read(server: string): Promise<Stored | undefined> {
  try {
    const stored = JSON.parse(await readFile(fileOf(server), 'utf8')) as Stored;
    return isStored(stored) && stored.server === server ? stored : undefined;
  } catch {
    // Signing in again replaces a file that is missing or damaged.
    return undefined;
  }
}

async function store(server: string, { expiresInMs, ...login }: Login): Promise<Stored> {
  const stored = { server, ...login, expiresAt: Date.now() + expiresInMs };
  const [file, draft] = [fileOf(server), `${fileOf(server)}.${process.pid}`];
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await writeFile(draft, JSON.stringify(stored), { mode: 0o600 });
    await rename(draft, file);
  } catch (error) {
    cannotStore(error);
  }
  return stored;
}

async function withLock<Result>(lock: string, work: () => Promise<Result>): Promise<Result> {
  const isHeld = (error: NodeJS.ErrnoException): boolean => error.code === 'EEXIST' || cannotStore(error);
  while (await mkdir(lock).then(() => false, isHeld)) {
    const since = (await stat(lock).catch(() => undefined))?.mtimeMs ?? Date.now();
    if (Math.abs(Date.now() - since) > RENEWAL_LIMIT_MS + 5000) await rm(lock, { recursive: true, force: true });
    await pause(LOCK_CHECK_MS);
  }
  try {
    return await work();
  } finally {
    await rm(lock, { recursive: true, force: true });
  }
}

function cannotStore(error: unknown): never {
  refuse(`the sign-in cannot be stored (${messageOf(error)}); set XDG_CONFIG_HOME to a folder that you can write`);
}
