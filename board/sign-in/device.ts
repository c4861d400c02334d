import * as oidc from 'openid-client';
import { z } from 'zod';
import type { DeviceCode, Login, Pending } from '../../client/remote/protocol.js';
import { HOUR } from '../../core/common/duration.js';
import { refuse } from '../../core/common/errors.js';
import { parse } from '../http.js';
import { type Identities, SIGN_IN_LIFE_MS } from './identities.js';
import { IssuerRefusal, type Tokens } from './issuer.js';

// The gateway's side of `bakewave login`. The gateway speaks to the issuer, so that a client secret stays here.

const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
const DEFAULT_INTERVAL_SECONDS = 5;
/** A sign-in that can be renewed is short, so that a change at the issuer applies sooner. */
const RENEWED_LIFE_MS = HOUR;

const start = z.strictObject({ issuer: z.string().optional() });
const renewal = z.strictObject({ issuer: z.string(), refreshToken: z.string() });
const poll = z.strictObject({ issuer: z.string(), deviceCode: z.string() });

export async function startDeviceFlow(identities: Identities, body: unknown): Promise<DeviceCode> {
  const client = identities.issuerNamed(parse(start, body).issuer);
  const { name } = client.issuer;
  const code = await client.ask((config) =>
    config.serverMetadata().device_authorization_endpoint === undefined
      ? refuse(`${name} does not offer the device flow; turn it on there, or put one of its tokens in BAKEWAVE_TOKEN`)
      : oidc.initiateDeviceAuthorization(config, { scope: client.scope(config, 'offline_access') }),
  );
  return {
    issuer: name,
    deviceCode: code.device_code,
    userCode: code.user_code,
    url: code.verification_uri_complete ?? code.verification_uri,
    intervalMs: (code.interval ?? DEFAULT_INTERVAL_SECONDS) * 1000,
    expiresInMs: code.expires_in * 1000,
  };
}

/** Trades a device code or a refresh token for a sign-in. */
export async function grantLogin(identities: Identities, body: unknown): Promise<Login | Pending> {
  const asked = parse(z.union([poll, renewal]), body);
  const client = identities.issuerNamed(asked.issuer);
  let tokens: Tokens;
  try {
    tokens = await client.ask((config) =>
      'deviceCode' in asked
        ? oidc.genericGrantRequest(config, DEVICE_GRANT, { device_code: asked.deviceCode })
        : oidc.refreshTokenGrant(config, asked.refreshToken),
    );
  } catch (error) {
    if (!(error instanceof IssuerRefusal)) throw error;
    if (error.oauthCode === 'authorization_pending') return { pending: 'wait' };
    if (error.oauthCode === 'slow_down') return { pending: 'slow-down' };
    refuse(`${error.message}; run \`bakewave login\` again`);
  }
  const person = await identities.ofSignIn(client, tokens);
  const refreshToken = tokens.refresh_token ?? ('refreshToken' in asked ? asked.refreshToken : undefined);
  const expiresInMs = refreshToken === undefined ? SIGN_IN_LIFE_MS : RENEWED_LIFE_MS;
  const token = await identities.tokenFor(person, expiresInMs);
  return { name: person.name, issuer: person.issuer, token, expiresInMs, refreshToken };
}

export async function revokeLogin(identities: Identities, body: unknown): Promise<void> {
  const { issuer, refreshToken } = parse(renewal, body);
  await identities.issuerNamed(issuer).ask(async (config) => {
    if (config.serverMetadata().revocation_endpoint !== undefined) await oidc.tokenRevocation(config, refreshToken);
  });
}
