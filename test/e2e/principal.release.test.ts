import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { BOARD_URL, gated, withAccess } from '../support/access.js';
import { startTemporalOnPostgres } from '../support/postgres/temporal.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';

const KEY = 'a-signing-key-that-is-only-for-tests';
const HEADER = 'TEMPORAL_GRPC_META_AUTHORIZATION';
let world, access, keys, headerOf;

// Temporal's production server, with its own authorizer. It writes each token's `sub` into the history.
beforeAll(async () => {
  const { privateKey, publicKey } = await generateKeyPair('RS256');
  const json = { keys: [{ ...(await exportJWK(publicKey)), kid: 'first', alg: 'RS256', use: 'sig' }] };
  keys = await serve(() => ({ json }));
  headerOf = async (sub, permission = 'default:write') => {
    const token = new SignJWT({ sub, permissions: [permission] }).setProtectedHeader({ alg: 'RS256', kid: 'first' });
    return { authorization: `Bearer ${await token.setExpirationTime('1h').sign(privateKey)}` };
  };
  const metadata = await headerOf('bakewave', 'temporal-system:admin');
  process.env[HEADER] = metadata.authorization;
  const settings = { 'frontend.enablePrincipalPropagation': true };
  const server = () => startTemporalOnPostgres({ settings, signIn: { keysUrl: keys.url, metadata } });
  world = await startWorld({ server, workers: 0 });
  access = await withAccess(world, {
    'operator@example.com': { temporal: 'user-1', groups: ['operator', 'payments'] },
    'reviewer@example.com': { temporal: 'user-2', groups: ['operator', 'payments'] },
    'viewer@example.com': { temporal: 'user-3', groups: ['viewer', 'payments'] },
  });
  await access.startWorker([KEY]);
}, 1_800_000);

afterAll(async () => {
  Reflect.deleteProperty(process.env, HEADER);
  await access?.close();
  await world?.close();
  await keys?.close();
});

/** Sends a signal as the Temporal UI would for this user, and gives its entry in the audit trail. */
async function signalAs(user, workflowId, name) {
  const handle = world.client.workflow.getHandle(workflowId);
  const reason = `${name} from ${user}`;
  await world.client.withMetadata(await headerOf(user), () => handle.signal(name, { by: 'a claim', reason }));
  return eventually(async () => (await handle.query('status')).audit.find((entry) => entry.reason === reason));
}

test('a signal counts when Temporal vouches for someone who has the right', async () => {
  const service = await world.service(gated({ by: ['payments'] }));
  const { id } = await access.as('operator', KEY).deploy({ pipeline: service.name, artifact: 'v2' });
  await world.until(id, 'awaiting-approval');

  const unknown = await signalAs('user-9', id, 'approve');
  expect(unknown).toMatchObject({ by: 'a claim', verified: false, refused: expect.stringContaining(BOARD_URL) });
  expect((await signalAs('user-3', id, 'approve')).refused).toContain('needs the operator role');
  expect((await signalAs('user-1', id, 'approve')).refused).toContain('cannot approve it');

  const pipeline = `pipeline:${service.name}`;
  expect(await signalAs('user-9', pipeline, 'freeze')).toEqual(
    expect.not.objectContaining({ refused: expect.anything() }),
  );
  expect((await signalAs('user-9', pipeline, 'unfreeze')).refused).toContain('is not signed');
  expect(await signalAs('user-2', pipeline, 'unfreeze')).toMatchObject({ by: 'reviewer@example.com', verified: true });

  expect(await signalAs('user-2', id, 'approve')).toMatchObject({ by: 'reviewer@example.com', verified: true });
  await world.until(id, 'succeeded');
});
