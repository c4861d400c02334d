import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { startWorld } from '../support/world.js';

let world;
beforeAll(async () => (world = await startWorld()));
afterAll(() => world.close());

const ONE_CELL = { cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
const withoutCurrent = (own) => ({ ...ONE_CELL, target: { ...own.target, current: undefined, timeout: '5s' } });
const commit = (digit) => `${digit}f3a9c1`.padEnd(40, 'e');

/** The cell's replies spell its build their own way, and it is sick on `bad`. */
function spelling(service, spell, bad) {
  service.answer = ({ version }) => ({ status: version === bad ? 503 : 200, json: { version: spell(version) } });
}

describe.each([
  ['a short commit', 'commit', [1, 2, 3].map(commit), (name) => name.slice(0, 7)],
  ["an image's tag", 'tag', [4, 5, 6].map((minor) => `images.test/shop:1.${minor}.0`), (name) => name.split(':')[1]],
  ['a number without its v', 'tag', ['v1', 'v2', 'v3'], (name) => name.slice(1)],
])('a reply that gives %s', (_, rule, [old, good, bad], spell) => {
  test.concurrent.each([
    ['with', () => ONE_CELL],
    ['without', withoutCurrent],
  ])('%s `current` is refused by name, and with `sameBuild` ships and rolls back', async (has, keys) => {
    const service = await world.service(keys);
    service.put('a', old);
    spelling(service, spell, bad);
    const advice = `set \`sameBuild: ${rule}\``;
    await expect(world.deploy(service, good)).rejects.toMatchObject({
      code: 'refused',
      message: expect.stringContaining(advice),
    });
    const checked = await world.cli('check', service.file, '--artifact', good);
    expect([checked.code, checked.stderr]).toEqual([1, expect.stringContaining(advice)]);

    service.define((own) => ({ ...keys(own), sameBuild: rule }));
    const { state, warnings } = await world.ship(service, good);
    expect([state, warnings.join().includes('cannot be rolled back')]).toEqual(['succeeded', has === 'without']);
    expect((await world.ship(service, bad)).state).toBe('rolled-back');
    expect(service.changes()).toEqual([`deploy a ${good}`, `deploy a ${bad}`, `rollback a ${good}`]);
  });
});

test.concurrent.each([
  ['under a rule', { sameBuild: 'tag' }, (name) => name.slice(1)],
  ['that turns out to be no artifact', {}, (name) => `${name}00`],
])("a reply's name %s is never deployed", async (_, keys, spell) => {
  const service = await world.service((own) => ({ ...withoutCurrent(own), ...keys }));
  spelling(service, spell, 'v2');
  const { state, reason } = await world.ship(service, 'v2');

  expect([state, reason]).toEqual(['rollback-failed', expect.stringContaining('no previous artifact is known')]);
  expect(service.changes()).toEqual(['deploy a v2']);
});

test.concurrent(
  'a spelling that shows only after the deploy stops it at once, and the build is not refused',
  async () => {
    const service = await world.service(ONE_CELL);
    spelling(service, (name) => name.slice(0, 7));
    expect(await world.ship(service, commit(2))).toMatchObject({
      state: 'aborted',
      reason: expect.stringMatching(/set `sameBuild: commit`.*; 1 cell rolled back to v1(; other changes to .*)?$/),
    });

    service.define({ ...ONE_CELL, sameBuild: { pattern: '^(.{7})' } });
    expect((await world.ship(service, commit(2))).state).toBe('succeeded');
  },
);

test.concurrent('an image with a movable tag is refused before any deploy', async () => {
  const service = await world.service(ONE_CELL);
  const { code, stderr } = await world.cli('deploy', service.name, 'app:latest');

  expect([code, stderr, service.changes()]).toEqual([
    2,
    expect.stringContaining('app:latest is a tag that can move'),
    [],
  ]);
});

test.concurrent.each(['main', 'images.test/shop/app'])('%s draws a warning, with no --wait too', async (artifact) => {
  const service = await world.service(ONE_CELL);
  const { code, stderr } = await world.cli('deploy', service.name, artifact);

  expect([code, stderr]).toEqual([0, expect.stringContaining(`Warning: ${artifact} is a tag that can move`)]);
});
