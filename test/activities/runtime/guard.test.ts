import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { MockActivityEnvironment } from '@temporalio/testing';
import { DefaultLogger } from '@temporalio/worker';
import { Guard } from '../../../activities/runtime/guard.js';
import { Snapshots } from '../../../activities/runtime/snapshots.js';
import { findPipeline } from '../../../config/load.js';
import { inheritedEnv } from '../../../io/process/environment.js';
import { redact } from '../../../io/redaction/secrets.js';
import { Signer, signingKeys } from '../../../io/signing.js';
import { folderOf, MINIMAL } from '../../config/support.js';
import { personOf } from '../../support/access.js';

const [OLD, NEW] = ['old', 'new'].map((word) => `the-${word}-key-`.padEnd(40, 'x'));
const access = {
  issuers: [],
  people: [],
  grants: [{ role: 'operator', issuer: 'sso', group: 'operator', claims: {} }],
};
const guardWith = (...keys) => new Guard({ access, keys }, { options: { namespace: 'prod' } }, 'bakewave');

describe('a signature', () => {
  const message = { workflowId: 'id', instance: 'first', name: 'approve', input: { wave: 'canary', reason: 'fine' } };
  const action = { operation: 'approve', pipelines: ['app'] };
  const sign = (changes, { key = NEW, namespace = 'prod', at = 0 } = {}) =>
    new Signer([key], namespace).signMessage({ ...message, ...changes }, personOf('operator'), at);
  const judge = async (signature, guard = guardWith(NEW)) =>
    guard.authorize({ message, signature: JSON.parse(JSON.stringify(await signature)), action, at: 1000 });

  test('fits its message with the keys in any order, under any key that the worker still has', async () => {
    const accepted = { person: expect.objectContaining({ name: 'operator@example.com' }) };
    expect(await judge(sign({ input: { reason: 'fine', cell: undefined, wave: 'canary' } }))).toEqual(accepted);
    expect(await judge(sign({}, { key: OLD }), guardWith(NEW, OLD))).toEqual(accepted);
  });

  test.each([
    ['another wave', () => sign({ input: { ...message.input, wave: 'prod' } })],
    ['another command', () => sign({ name: 'skip-bake' })],
    ['another rollout', () => sign({ workflowId: 'other' })],
    ['an earlier rollout with the same id', () => sign({ instance: 'earlier' })],
    ['another namespace', () => sign({}, { namespace: 'staging' })],
    ['a key that is gone', () => sign({}, { key: OLD })],
    ['another person', async () => ({ ...(await sign()), person: personOf('operator.other') })],
    ['another nonce', async () => ({ ...(await sign()), nonce: 'fresh' })],
    ['a later expiry', async () => ({ ...(await sign()), expiresAt: 9e12 })],
    ['an empty MAC', async () => ({ ...(await sign()), mac: '' })],
  ])('for %s is refused, and vouches for nobody', async (_, signature) => {
    expect(await judge(signature())).toEqual({ refused: expect.stringContaining('does not match') });
  });

  test('expires', async () => {
    expect(await judge(sign({}, { at: -3_600_000 }))).toEqual({ refused: expect.stringContaining('expired') });
  });
});

test('keys must be long, and reach no log and no command', () => {
  expect(() => signingKeys('')).toThrow('needs a key in BAKEWAVE_SIGNING_KEY');
  expect(() => signingKeys(`${NEW},short`)).toThrow('32 characters or more');
  expect(signingKeys(`${NEW}, ${OLD}\n`)).toEqual([NEW, OLD]);
  expect(redact(`it is ${OLD}`)).not.toContain(OLD);
  process.env.BAKEWAVE_SIGNING_KEY = NEW;
  expect(inheritedEnv(['BAKEWAVE_SIGNING_KEY'])).not.toHaveProperty('BAKEWAVE_SIGNING_KEY');
  delete process.env.BAKEWAVE_SIGNING_KEY;
});

describe("a snapshot that differs from the worker's file", () => {
  const withCommands = (run) => ({
    ...MINIMAL,
    target: { type: 'command', deploy: run },
    checks: [{ type: 'command', run }],
    hooks: { beforeCell: run },
    waves: [{ name: 'all', verify: run, before: run }],
  });
  const snapshotOf = async (run) => ({
    id: 'snapshot',
    pipeline: (await findPipeline(folderOf({ 'app.yaml': withCommands(run) }), 'app')).pipeline,
  });

  /** The commands that the worker would run, when the rollout answers with this snapshot. */
  async function commandsFrom(snapshot) {
    const workflow = { getHandle: () => ({ query: async () => JSON.parse(JSON.stringify(snapshot)) }) };
    const client = { workflow, withDeadline: (_, call) => call() };
    const snapshots = new Snapshots(client, folderOf({ 'app.yaml': withCommands('from-file') }), guardWith(NEW, OLD));
    const { pipeline } = await new MockActivityEnvironment({}, { logger: new DefaultLogger('ERROR') }).run(() =>
      snapshots.get({ workflowId: 'id' }, 'snapshot'),
    );
    const { targets, checks, hooks, waves } = pipeline;
    return new Set([
      targets[0].settings.deploy,
      checks[0].settings.run,
      hooks.beforeCell.run,
      waves[0].verify.run,
      waves[0].before[0].run,
    ]);
  }

  test('stands if a worker signed it', async () => {
    const signed = await guardWith(OLD).signSnapshot(await snapshotOf('from-snapshot'), 'run');
    expect(await commandsFrom(signed)).toEqual(new Set(['from-snapshot']));
  });

  test('gives no command if it is unsigned or altered', async () => {
    const { signature } = await guardWith(NEW).signSnapshot(await snapshotOf('from-snapshot'), 'run');
    const other = await snapshotOf('other');
    expect(await commandsFrom(other)).toEqual(new Set(['from-file']));
    expect(await commandsFrom({ ...other, signature })).toEqual(new Set(['from-file']));
  });
});

test('a cell that an unsigned snapshot needs is found again once it is back in the file', async () => {
  const [whole, dir] = [['a', 'b'], ['a']].map((ids) =>
    folderOf({ 'app.yaml': { ...MINIMAL, cells: ids.map((id) => ({ id })) } }),
  );
  const snapshot = { id: 'snapshot', pipeline: (await findPipeline(whole, 'app')).pipeline };
  const client = {
    workflow: { getHandle: () => ({ query: async () => snapshot }) },
    withDeadline: (_, call) => call(),
  };
  const snapshots = new Snapshots(client, dir, guardWith(NEW));
  const cell = () =>
    new MockActivityEnvironment({}, { logger: new DefaultLogger('ERROR') }).run(async () =>
      (await snapshots.get({ workflowId: 'id' }, 'snapshot')).cell('b'),
    );
  await expect(cell()).rejects.toThrow('put the cell back in the file');
  copyFileSync(join(whole, 'app.yaml'), join(dir, 'app.yaml'));
  expect(await cell()).toMatchObject({ id: 'b' });
});
