import { createRemoteJWKSet, customFetch, errors, type JWTPayload, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import type { Issuer } from '../../core/access/file.js';
import { BakewaveError, messageOf, refuse } from '../../core/common/errors.js';
import { clip, utc } from '../../core/common/text.js';
import { isLoopback } from '../../io/addresses.js';
import { refusal, request } from '../../io/http/request.js';

const LIMIT_MS = 10_000;
const LARGEST_REPLY_BYTES = 1024 * 1024;
/** A token with an unknown key makes the gateway ask for the issuer's keys, but no more often than this. */
const KEYS_COOLDOWN_MS = 1000;
/** How far the issuer's clock may be ahead. */
const SKEW_SECONDS = 60;

export type Tokens = oidc.TokenEndpointResponse;

interface Discovered {
  config: oidc.Configuration;
  keys: ReturnType<typeof createRemoteJWKSet>;
}

/** The issuer answered with one of OAuth's errors, such as `access_denied`. */
export class IssuerRefusal extends BakewaveError {
  constructor(
    issuer: string,
    readonly oauthCode: string,
    description = '',
  ) {
    super(
      'refused',
      `${issuer} refused the sign-in (${clip([oauthCode, description].filter(Boolean).join(': '), 200)})`,
    );
  }
}

/** Speaks to one issuer. Keys that were fetched are kept until newer ones arrive, however long the issuer is down. */
export class IssuerClient {
  private discovery?: Promise<Discovered>;
  private readonly secret?: string;

  constructor(readonly issuer: Issuer) {
    const { name, clientSecretVariable: variable } = issuer;
    if (variable === undefined) return;
    this.secret = process.env[variable];
    if (!this.secret) refuse(`the client secret of ${name} is missing; set ${variable} for the board`);
  }

  /** Runs a step of OpenID Connect, and turns its failure into an error that names the issuer. */
  async ask<Result>(step: (config: oidc.Configuration) => Promise<Result> | Result): Promise<Result> {
    const { config } = await this.discover();
    try {
      return await step(config);
    } catch (error) {
      throw this.explain(error);
    }
  }

  async refreshKeys(): Promise<void> {
    await (await this.discover()).keys.reload();
  }

  /** The claims of a token, once its signature, issuer, audience and times have been checked. */
  async verify(token: string, audience: string): Promise<JWTPayload> {
    const { config, keys } = await this.discover();
    const rules = {
      issuer: config.serverMetadata().issuer,
      audience,
      requiredClaims: ['exp'],
      clockTolerance: SKEW_SECONDS,
    };
    const { payload } = await jwtVerify(token, keys, rules).catch((error: unknown) => {
      throw error instanceof errors.JOSEError && error.code !== 'ERR_JWKS_TIMEOUT'
        ? new BakewaveError('refused', this.whyRefused(error))
        : this.unreachable(error);
    });
    if (Number(payload.exp) * 1000 <= Date.now()) refuse(expiry(payload));
    return payload;
  }

  /** The claims of the person who has just signed in. Many issuers leave some out of the ID token. */
  async claimsOf({ id_token: idToken, access_token: accessToken }: Tokens, wanted: string[]): Promise<JWTPayload> {
    const { name, clientId = '' } = this.issuer;
    const claims = await this.verify(idToken ?? refuse(`${name} sent no ID token; sign in again`), clientId);
    const { userinfo_endpoint: endpoint } = await this.ask((config) => config.serverMetadata());
    if (endpoint === undefined || wanted.every((claim) => claim in claims)) return claims;
    const more = await this.ask((config) => oidc.fetchUserInfo(config, accessToken, claims.sub ?? ''));
    return { ...more, ...claims };
  }

  /** Unless the access file lists scopes, those that usually carry the claims, as far as the issuer has them. */
  scope(config: oidc.Configuration, ...more: string[]): string {
    const { scopes, groupsClaim } = this.issuer;
    const { scopes_supported: supported = ['email', 'profile'] } = config.serverMetadata();
    const usual = scopes ? more : ['email', 'profile', ...(groupsClaim === undefined ? [] : ['groups']), ...more];
    return [...new Set(['openid', ...(scopes ?? []), ...usual.filter((scope) => supported.includes(scope))])].join(' ');
  }

  private discover(): Promise<Discovered> {
    const { url, clientId, audience } = this.issuer;
    const options = { [oidc.customFetch]: fetchFromIssuer, execute: url.startsWith('https:') ? [] : [allowHttp] };
    return (this.discovery ??= oidc
      .discovery(new URL(url), clientId ?? audience, this.secret, undefined, options)
      .then((config) => {
        const { jwks_uri: address = refuse('it names no jwks_uri') } = config.serverMetadata();
        const limits = { cacheMaxAge: Infinity, cooldownDuration: KEYS_COOLDOWN_MS };
        return { config, keys: createRemoteJWKSet(new URL(address), { ...limits, [customFetch]: fetchKeys }) };
      })
      .catch((error: unknown) => {
        this.discovery = undefined;
        throw this.unreachable(error);
      }));
  }

  private whyRefused(error: errors.JOSEError): string {
    const { name } = this.issuer;
    if (error instanceof errors.JWTExpired) return expiry(error.payload);
    if (error instanceof errors.JWSSignatureVerificationFailed)
      return `the token's signature is not valid, so it was altered or is not from ${name}; get a new one`;
    if (error instanceof errors.JWKSNoMatchingKey)
      return `the token's signature was made with a key that ${name} does not have; get a new one`;
    if (error instanceof errors.JWTClaimValidationFailed && error.claim === 'nbf')
      return `the token is not valid yet; check the clocks of the gateway and of ${name}`;
    return `the token or its signature is not valid (${error.message}); get a new one from ${name}`;
  }

  private explain(error: unknown): BakewaveError {
    const { name } = this.issuer;
    if (error instanceof BakewaveError) return error;
    if (error instanceof oidc.ResponseBodyError || error instanceof oidc.AuthorizationResponseError)
      return new IssuerRefusal(name, error.error, error.error_description);
    const cause = rootOf(error);
    return cause instanceof BakewaveError
      ? this.unreachable(cause)
      : new BakewaveError('refused', `the sign-in at ${name} failed (${messageOf(cause)})`);
  }

  private unreachable(error: unknown): BakewaveError {
    const { name, url } = this.issuer;
    return new BakewaveError(
      'unreachable',
      `the gateway cannot reach the issuer ${name} at ${url} (${messageOf(rootOf(error))})`,
    );
  }
}

function expiry({ exp }: JWTPayload): string {
  return `the token expired at ${utc(Number(exp) * 1000)}; get a new one`;
}

/** The libraries wrap the error that says what happened. */
function rootOf(error: unknown): unknown {
  return error instanceof Error && error.cause instanceof Error ? rootOf(error.cause) : error;
}

// The library marks this as deprecated only to make it stand out. `fetchFromIssuer` keeps plain HTTP on loopback.
// eslint-disable-next-line @typescript-eslint/no-deprecated
const allowHttp = oidc.allowInsecureRequests;

/** Unlike Node's `fetch`, this obeys the proxy variables, and limits the reply's size. */
async function fetchFromIssuer(
  url: string,
  { method, headers, body }: Partial<oidc.CustomFetchOptions>,
): Promise<Response> {
  try {
    const { protocol, hostname, host } = new URL(url);
    if (protocol !== 'https:' && !isLoopback(hostname)) throw new Error(`it names ${host} without https://`);
    const form = body instanceof URLSearchParams ? body.toString() : undefined;
    const reply = await request({
      url,
      method,
      headers,
      body: form,
      timeoutMs: LIMIT_MS,
      maxBytes: LARGEST_REPLY_BYTES,
    });
    if (reply.status >= 500 || reply.status === 429) throw refusal(host, { ...reply, text: '' });
    return new Response(reply.text || null, {
      status: reply.status,
      headers: { 'content-type': reply.header('content-type') ?? '' },
    });
  } catch (error) {
    throw new BakewaveError('unreachable', messageOf(error));
  }
}

/** Any failure here is the issuer's, and says nothing about the token. */
async function fetchKeys(url: string): Promise<Response> {
  const response = await fetchFromIssuer(url, { headers: { accept: 'application/json, application/jwk-set+json' } });
  if (!response.ok) throw new BakewaveError('unreachable', `its keys gave the status ${response.status}`);
  return response;
}
