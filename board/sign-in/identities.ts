import { hkdfSync } from 'node:crypto';
import { decodeJwt, EncryptJWT, errors, jwtDecrypt, type JWTPayload } from 'jose';
import type { Access } from '../../core/access/file.js';
import { type Person, personOf } from '../../core/access/person.js';
import { HOUR, MINUTE } from '../../core/common/duration.js';
import { refuse } from '../../core/common/errors.js';
import { clip, listOf } from '../../core/common/text.js';
import type { SigningKeys } from '../../io/signing.js';
import { IssuerClient, type Tokens } from './issuer.js';

/** How long the gateway trusts the groups that the issuer reported for a person. */
export const SIGN_IN_LIFE_MS = 8 * HOUR;
const KEYS_EVERY_MS = 5 * MINUTE;
/** Tells the gateway's own tokens from an issuer's, and lets a secret scanner find them. */
const OWN_TOKEN = 'bakewave_';

/** What a sealed value is for. A value that was sealed for one purpose does not open for another. */
type Purpose = 'cookie' | 'login' | 'attempt';

/**
 * Says who is behind a token. A sign-in is kept by its owner, sealed with the signing key, so that any replica of the
 * gateway can open it, also while the issuer is down.
 */
export class Identities {
  private readonly issuers: IssuerClient[];

  constructor(
    private readonly access: Access,
    private readonly keys: SigningKeys,
  ) {
    this.issuers = access.issuers.map((issuer) => new IssuerClient(issuer));
  }

  /** Returns a function that stops it. */
  keepKeysFresh(): () => void {
    // A request that needs the keys reports the failure.
    const refresh = (): void => void Promise.allSettled(this.issuers.map((issuer) => issuer.refreshKeys()));
    refresh();
    const timer = setInterval(refresh, KEYS_EVERY_MS);
    return () => clearInterval(timer);
  }

  /** The issuers that people sign in at. */
  choices(): string[] {
    return this.access.issuers.flatMap(({ name, clientId }) => (clientId === undefined ? [] : name));
  }

  /** The name may be left out if there is only one choice. */
  issuerNamed(name: string | undefined): IssuerClient {
    const choices = this.choices();
    if (choices.length === 0) refuse('no issuer in the access file has a clientId, so nobody can sign in; add one');
    const chosen = name ?? (choices.length === 1 ? choices[0] : undefined);
    const found = this.issuers.find(({ issuer }) => issuer.name === chosen && issuer.clientId !== undefined);
    return found ?? refuse(`choose where to sign in with --issuer; the gateway has ${listOf(choices)}`);
  }

  /** Takes the token of `bakewave login`, or a token of one of the issuers. */
  async ofToken(token: string): Promise<Person> {
    if (token.startsWith(OWN_TOKEN)) {
      const person = await this.ofSealed('login', token.slice(OWN_TOKEN.length));
      if (typeof person !== 'string') return person;
      refuse(
        `the sign-in ${person === 'expired' ? 'has expired' : 'was altered, or is not for this gateway'}; run \`bakewave login\``,
      );
    }
    const client = this.issuerOf(token);
    return personOf(this.access, client.issuer, await client.verify(token, client.issuer.audience));
  }

  /** Takes the issuer's answer at the end of a sign-in. */
  async ofSignIn(client: IssuerClient, tokens: Tokens): Promise<Person> {
    const { name, nameClaim, groupsClaim } = client.issuer;
    const asked = this.access.grants.flatMap(({ issuer, claims }) => (issuer === name ? Object.keys(claims) : []));
    const wanted = [nameClaim, ...(groupsClaim === undefined ? [] : [groupsClaim]), ...asked];
    return personOf(this.access, client.issuer, await client.claimsOf(tokens, wanted));
  }

  async ofSealed(purpose: Purpose, sealed: string): Promise<Person | 'expired' | 'invalid'> {
    const person = await this.open<Person>(purpose, sealed);
    return typeof person === 'string' || this.choices().includes(person.issuer) ? person : 'invalid';
  }

  async tokenFor(person: Person, lifeMs: number): Promise<string> {
    return OWN_TOKEN + (await this.seal('login', person, lifeMs));
  }

  seal(purpose: Purpose, value: object, lifeMs: number): Promise<string> {
    return new EncryptJWT({ value })
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', ...(purpose !== 'attempt' && { zip: 'DEF' }) })
      .setExpirationTime(new Date(Date.now() + lifeMs))
      .encrypt(keyFor(purpose, this.keys[0]));
  }

  async open<Value extends object>(purpose: Purpose, sealed: string): Promise<Value | 'expired' | 'invalid'> {
    const algorithms = { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: ['A256GCM'] };
    for (const key of this.keys) {
      try {
        return (await jwtDecrypt<{ value: Value }>(sealed, keyFor(purpose, key), algorithms)).payload.value;
      } catch (error) {
        if (error instanceof errors.JWTExpired) return 'expired';
      }
    }
    return 'invalid';
  }

  /** Reads claims that are not verified yet. That is safe, because they only choose the keys that verify the token. */
  private issuerOf(token: string): IssuerClient {
    const { iss, aud } = unverified(token);
    const bare = (url: unknown): string => String(url).replace(/\/$/, '');
    const atUrl = this.issuers.filter(({ issuer }) => bare(issuer.url) === bare(iss));
    if (atUrl.length === 0)
      refuse(`the token is from an unknown issuer, ${quoted(iss)}; get one from an issuer in the access file`);
    const audiences = atUrl.map(({ issuer }) => `"${issuer.audience}"`).join(' or ');
    return (
      atUrl.find(({ issuer }) => [aud].flat().includes(issuer.audience)) ??
      refuse(`the token's audience is ${quoted(aud)}, so it is not for this gateway; get one for ${audiences}`)
    );
  }
}

function keyFor(purpose: Purpose, signingKey: string): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', signingKey, '', `bakewave sign-in ${purpose}`, 32));
}

function unverified(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch {
    return refuse('the token is malformed or was altered, because it is not a JWT; check BAKEWAVE_TOKEN');
  }
}

function quoted(claim: unknown): string {
  return clip(JSON.stringify(claim ?? null), 100);
}
