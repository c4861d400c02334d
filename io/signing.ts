import { randomUUID } from 'node:crypto';
import { base64url, FlattenedSign, flattenedVerify } from 'jose';
import type { Person } from '../core/access/person.js';
import { canonicalJson, type Message, type Signature, SIGNATURE_LIFE_MS } from '../core/access/signature.js';
import { refuse } from '../core/common/errors.js';
import { keepSecret } from './redaction/secrets.js';

const SHORTEST_KEY = 32;
const HEADER = { alg: 'HS256' };
const encoder = new TextEncoder();

/** The first key signs, and every key verifies. */
export type SigningKeys = readonly [string, ...string[]];

/** Reads `BAKEWAVE_SIGNING_KEY`, in which commas separate the keys. */
export function signingKeys(given = process.env.BAKEWAVE_SIGNING_KEY ?? ''): SigningKeys {
  const [first, ...older] = given.split(/[\s,]+/).filter(Boolean);
  const fix = 'make one with `openssl rand -hex 32`, and give the same value to the board and to every worker';
  if (first === undefined) refuse(`--access needs a key in BAKEWAVE_SIGNING_KEY; ${fix}`);
  const keys = [first, ...older] as const;
  if (keys.some((key) => key.length < SHORTEST_KEY))
    refuse(`each key in BAKEWAVE_SIGNING_KEY must have ${SHORTEST_KEY} characters or more; ${fix}`);
  keys.forEach(keepSecret);
  return keys;
}

/** Signs and verifies for one namespace. A signature is a JWS whose content is left out, since the history has it. */
export class Signer {
  constructor(
    private readonly keys: SigningKeys,
    private readonly namespace: string,
  ) {}

  async signMessage(message: Message, person?: Person, now = Date.now()): Promise<Signature> {
    const fields = { person, nonce: randomUUID(), expiresAt: now + SIGNATURE_LIFE_MS };
    return { ...fields, mac: await this.sign('message', [message, fields]) };
  }

  verifyMessage(message: Message, { mac, ...fields }: Signature): Promise<boolean> {
    return this.verify('message', [message, fields], mac);
  }

  /** `purpose` keeps a signature for one kind of value from passing for another. */
  async sign(purpose: string, value: unknown): Promise<string> {
    const jws = new FlattenedSign(this.content(purpose, value)).setUnprotectedHeader(HEADER);
    return (await jws.sign(encoder.encode(this.keys[0]))).signature;
  }

  async verify(purpose: string, value: unknown, signature: string): Promise<boolean> {
    const jws = { header: HEADER, payload: base64url.encode(this.content(purpose, value)), signature };
    return Promise.any(this.keys.map((key) => flattenedVerify(jws, encoder.encode(key)))).then(
      () => true,
      () => false,
    );
  }

  private content(purpose: string, value: unknown): Uint8Array {
    return encoder.encode(canonicalJson(['bakewave', purpose, this.namespace, value]));
  }
}
