import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { UnsecuredJWT } from 'jose';
import { argumentsOf } from '../../board/api/arguments.js';
import { Attempts } from '../../board/sign-in/attempts.js';
import { startDeviceFlow } from '../../board/sign-in/device.js';
import { Identities } from '../../board/sign-in/identities.js';
import { serverOf } from '../../client/remote/address.js';
import { SIGNING_KEY, ssoAt, startIssuer } from '../support/gateway.js';
import { serve } from '../support/server.js';

const NEW_KEY = `new-${SIGNING_KEY}`;
const seconds = (fromNow) => Math.floor(Date.now() / 1000) + fromNow;

let issuer;
beforeAll(async () => (issuer = await startIssuer()));
afterAll(() => issuer?.close());

const identitiesOf = (at = issuer, keys = [SIGNING_KEY]) =>
  new Identities({ issuers: [ssoAt(at)], people: [], grants: [] }, keys);
const refusal = (message) => ({ code: 'refused', message: expect.stringContaining(message) });

test.each([
  [{ exp: seconds(-2) }, 'expired'],
  [{ exp: seconds(-7200) }, 'expired'],
  [{ exp: undefined }, '"exp"'],
  [{ nbf: seconds(3000) }, 'not valid yet'],
  [{ aud: 'another-service' }, 'audience is "another-service"'],
  [{ aud: undefined }, 'audience'],
  [{ iss: 'http://127.0.0.1:9' }, 'unknown issuer'],
  [{ email_verified: false }, 'has not verified'],
  [{ email: undefined }, 'has no name'],
])('a token with %j is refused with the cause', async (claims, cause) => {
  await expect(identitiesOf().ofToken(await issuer.token('ann', claims))).rejects.toMatchObject(refusal(cause));
});

test('a token that was altered, or is not signed, is refused', async () => {
  const [header, , signature] = (await issuer.token('viewer')).split('.');
  const [, payload] = (await issuer.token('admin')).split('.');
  const unsigned = new UnsecuredJWT(JSON.parse(Buffer.from(payload, 'base64url').toString())).encode();
  const identities = identitiesOf();
  await expect(identities.ofToken([header, payload, signature].join('.'))).rejects.toMatchObject(refusal('altered'));
  await expect(identities.ofToken(unsigned)).rejects.toMatchObject(refusal('signature is not valid'));
  await expect(identities.ofToken('nonsense')).rejects.toMatchObject(refusal('not a JWT'));
});

test('keys that were fetched outlast their issuer, and a gateway that starts in an outage recovers', async () => {
  const [early, late, token] = [identitiesOf(), identitiesOf(), await issuer.token('ann.payments')];
  await early.ofToken(token);
  issuer.isDown = true;
  try {
    await expect(early.issuerNamed('sso').refreshKeys()).rejects.toThrow();
    expect(await early.ofToken(token)).toMatchObject({ name: 'ann.payments@example.com', groups: ['ann', 'payments'] });
    await expect(late.ofToken(token)).rejects.toMatchObject({ code: 'unreachable' });
  } finally {
    issuer.isDown = false;
  }
  expect(await late.ofToken(token)).toMatchObject({ issuer: 'sso' });
});

test('keys are not fetched over plain HTTP from another host', async () => {
  const odd = await serve(() => ({ json: { issuer: odd.url, jwks_uri: 'http://keys.invalid/' } }));
  const verified = identitiesOf(odd).ofToken(await issuer.token('ann', { iss: odd.url }));
  await expect(verified.finally(odd.close)).rejects.toThrow('keys.invalid without https://');
});

test('a sign-in opens for its own purpose, until it expires or its key is retired', async () => {
  const person = { issuer: 'sso', name: 'ann', groups: [], claims: {} };
  const token = await identitiesOf().tokenFor(person, 3_600_000);
  expect(await identitiesOf(issuer, [NEW_KEY, SIGNING_KEY]).ofToken(token)).toEqual(person);
  await expect(identitiesOf(issuer, [NEW_KEY]).ofToken(token)).rejects.toMatchObject(refusal('bakewave login'));
  await expect(identitiesOf().ofToken(await identitiesOf().tokenFor(person, -1000))).rejects.toThrow('has expired');
  expect(await identitiesOf().ofSealed('cookie', token.replace('bakewave_', ''))).toBe('invalid');
});

test('a client secret is sent to the issuer from the environment, and must be there', async () => {
  const guarded = await startIssuer({ clientSecret: 'the-client-secret' });
  const issuers = [{ ...ssoAt(guarded), clientSecretVariable: 'TEST_CLIENT_SECRET' }];
  const start = async () => startDeviceFlow(new Identities({ issuers, people: [], grants: [] }, [SIGNING_KEY]), {});
  try {
    await expect(start()).rejects.toMatchObject(refusal('set TEST_CLIENT_SECRET'));
    process.env.TEST_CLIENT_SECRET = 'a-wrong-secret';
    await expect(start()).rejects.toMatchObject(refusal('invalid_client'));
    process.env.TEST_CLIENT_SECRET = 'the-client-secret';
    expect(await start()).toMatchObject({ issuer: 'sso', url: expect.stringContaining(guarded.url) });
  } finally {
    guarded.close();
  }
});

test('each address has 60 sign-in attempts a minute, and made-up addresses have 600 together', () => {
  const attempts = new Attempts();
  const admitted = (count, addressOf, now = 60_000) =>
    Array.from({ length: count }, (_, index) => ({ 'x-forwarded-for': addressOf(index) })).filter((headers) =>
      attempts.admit({ headers, socket: { remoteAddress: '127.0.0.1' } }, now),
    ).length;
  expect(admitted(1000, (index) => `made-up-${index}, 192.0.2.1`)).toBe(60);
  expect(admitted(1000, (index) => `made-up-${index}`)).toBe(540);
  expect(admitted(1, () => '192.0.2.1', 120_000)).toBe(1);
});

test.each([
  ['deploy', [{ pipeline: 'shop', artifact: 'v2', kind: 'rollback' }], '"kind"'],
  ['approve', ['shop', { by: 'someone else' }], '"by"'],
  ['freeze', ['shop', { until: 'tomorrow' }], 'until: '],
  ['status', [], 'argument 1 of status'],
  ['status', { rollout: 'shop' }, 'a JSON list of 1 argument'],
])('%s refuses the arguments %j', (method, args, message) => {
  expect(() => argumentsOf(method, args)).toThrow(message);
});

test('a wait at the gateway always ends, so that its token is checked again', () => {
  expect(argumentsOf('watch', ['shop', null])).toEqual(['shop', { timeoutMs: 45_000 }]);
});

test('a token goes only to an https:// address or to loopback, and no flag for Temporal is silently ignored', () => {
  expect(serverOf({ server: 'https://Deploys.example.com:443/tools' })).toBe('https://deploys.example.com/tools/');
  expect(() => serverOf({ server: 'http://deploys.example.com' })).toThrow('unencrypted');
  expect(() => serverOf({ server: 'deploys.example.com:443' })).toThrow('must be a URL');
  expect(() => serverOf({ server: 'http://127.0.0.1:9', namespace: 'staging' })).toThrow('--namespace');
});
