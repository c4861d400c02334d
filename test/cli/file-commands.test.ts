import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, jest, test } from '@jest/globals';
import * as init from '../../cli/commands/init.js';
import * as plan from '../../cli/commands/plan.js';
import * as validate from '../../cli/commands/validate.js';
import { loadOne } from '../../config/load.js';
import { checks } from '../../drivers/checks.js';
import { targets } from '../../drivers/targets.js';
import { folderOf, MINIMAL } from '../config/support.js';

async function outputOf(command, args) {
  const output = { stdout: '', stderr: '' };
  const spies = Object.keys(output).map((stream) =>
    jest.spyOn(process[stream], 'write').mockImplementation((text) => Boolean((output[stream] += text))),
  );
  try {
    const code = await command.run({ json: false, ...args });
    return { code, ...output, json: args.json && JSON.parse(output.stdout) };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

describe('validate', () => {
  test('exits with 2 and shows each file, good or bad', async () => {
    const path = folderOf({ 'good.yaml': MINIMAL, 'bad.yaml': { ...MINIMAL, bake: 5 } });
    expect(await outputOf(validate, { path })).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('good is valid: 3 cells, 1 wave, 1 check'),
      stderr: expect.stringContaining('bad.yaml:1: bake: 5 is not a duration'),
    });
    expect((await outputOf(validate, { path, json: true })).json).toMatchObject({
      valid: false,
      pipelines: [{ problems: [{ file: join(path, 'bad.yaml'), line: 1, path: 'bake' }] }, { valid: true }],
    });
  });

  test('only warns of a variable that this machine lacks', async () => {
    const path = folderOf({ 'a.yaml': { ...MINIMAL, notify: [{ type: 'slack', url: '${{ secrets.NOT_HERE }}' }] } });
    expect(await outputOf(validate, { path })).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/NOT_HERE is not set/),
    });
  });

  test('refuses a path that is missing or holds nothing', async () => {
    await expect(validate.run({ path: folderOf({}) })).rejects.toThrow(/holds no pipelines/);
    await expect(validate.run({ path: join(folderOf({}), 'x') })).rejects.toThrow(/does not exist/);
  });
});

describe('plan', () => {
  test('gives the waves of the checkout example, lightest first, with their times', async () => {
    const { json } = await outputOf(plan, { path: 'pipelines/checkout.yaml', at: '2030-01-07T09:00Z', json: true });
    expect(json.waves.slice(0, 3)).toMatchObject([
      { name: 'staging', startsAt: '2030-01-07T09:00:00.000Z', approval: false },
      { name: 'canary', cells: ['prod-apse2-a'], startsAt: '2030-01-07T09:10:00.000Z', approval: true },
      { name: 'prod-1', cells: ['prod-use1-a'], startsAt: '2030-01-07T21:10:00.000Z' },
    ]);
    expect(json).toMatchObject({ finishesAt: '2030-01-08T00:10:00.000Z', previousUnknown: [], warnings: [] });
  });

  test('shows the cap, the spread, the wait for a window and the cells with no known previous artifact', async () => {
    const versioned = { type: 'http', cells: ['a'], url: 'http://a', version: { header: 'v' } };
    const rules = { maxShare: '70%', spread: 'region', windows: [{ days: 'tue', timezone: 'UTC' }] };
    const path = folderOf({ 'a.yaml': { ...MINIMAL, ...rules, checks: [...MINIMAL.checks, versioned] } });
    const { stdout } = await outputOf(plan, { path, at: '2030-01-07T09:00Z' });
    expect(stdout).toMatch(/all-1 +2030-01-08 00:00 +66.7% .* a, c +waits 15h for a window, spread by region, cap 70%/);
    expect(stdout).toContain('Earliest finish: 2030-01-08 00:02:00 UTC');
    expect(stdout).toContain('no previous artifact can be read from c, b');
  });
});

describe('init', () => {
  test('writes a pipeline whose commands deploy, tell what runs and catch a bad build', async () => {
    const dir = join(folderOf({}), 'new');
    await outputOf(init, { dir });
    const { pipeline, warnings } = await loadOne(dir);
    const { deploy, current } = pipeline.targets[0].settings;
    const env = { PATH: process.env.PATH, BAKEWAVE_PIPELINE: pipeline.name, BAKEWAVE_CELL: 'staging' };
    const sh = (script, artifact = '') =>
      spawnSync('sh', ['-c', script], { cwd: dir, env: { ...env, BAKEWAVE_ARTIFACT: artifact }, encoding: 'utf8' });
    const state = () => [sh(current).stdout.trim(), sh(pipeline.checks[0].settings.run).status];

    expect(warnings).toEqual([]);
    expect(state()).toEqual(['', 0]);
    sh(deploy, 'v1');
    expect(state()).toEqual(['v1', 0]);
    sh(deploy, 'v2-bad');
    expect(state()).toEqual(['v2-bad', 1]);
  });

  test.each(Object.keys(targets))('--target %s writes a pipeline that is valid, with no warning', async (target) => {
    const { json } = await outputOf(init, { dir: folderOf({}), target, json: true });
    const { pipeline, warnings } = await loadOne(json.file);
    expect(pipeline.targets.map(({ type }) => type)).toEqual([target]);
    expect(warnings).toEqual([]);
  });

  test.each(Object.keys(targets))('--target %s lets releases overlap, and says what that asks', async (target) => {
    const { json } = await outputOf(init, { dir: folderOf({}), target, json: true });
    expect(readFileSync(json.file, 'utf8')).toMatch(/^#.* a migration must suit them all.*\noverlap: true$/m);
    const { stdout } = await outputOf(plan, { path: json.file });
    expect(stdout).toContain('Up to 4 builds can be live at once');
  });

  test.each(Object.keys(targets).filter((type) => targets[type].shift))(
    '--single-cell --target %s writes a valid pipeline with steps',
    async (target) => {
      const { json } = await outputOf(init, { dir: folderOf({}), target, singleCell: true, json: true });
      expect((await loadOne(json.file)).warnings).toEqual([]);
      expect((await outputOf(plan, { path: json.file })).stdout).toMatch(
        /^prod at 5% .* 5% +5% .*\nprod at 25% .*\nprod at 100% /m,
      );
    },
  );

  test('--single-cell refuses a target that cannot split traffic', async () => {
    await expect(init.run({ dir: folderOf({}), target: 'helm', singleCell: true })).rejects.toThrow(
      /cannot split.*command/,
    );
  });

  test('an unknown target is refused with the nearest, and nothing is written', async () => {
    const dir = folderOf({});
    await expect(init.run({ dir, target: 'hlem' })).rejects.toThrow(/"hlem" is not a target.*helm/);
    expect(readdirSync(dir)).toEqual([]);
  });

  test("writes a JSON Schema with every driver's keys", async () => {
    const { json } = await outputOf(init, { dir: folderOf({}), json: true });
    const schema = JSON.parse(readFileSync(json.files[1], 'utf8'));
    const forms = new Map(
      schema.properties.checks.items.anyOf.map(({ properties }) => [properties.type.const, properties]),
    );
    expect([...forms.keys()]).toEqual(Object.keys(checks));
    expect(Object.keys(forms.get('prometheus'))).toEqual(expect.arrayContaining(['query', 'max', 'failures']));
    expect(forms.get('http')).not.toHaveProperty('max');
    expect(schema.additionalProperties).toBe(false);
  });

  test('never overwrites a file, repeats a name or writes outside its folder', async () => {
    const dir = folderOf({ 'taken.json': MINIMAL, 'pipeline.schema.json': 'mine' });
    const { json } = await outputOf(init, { dir, name: 'app', json: true });
    writeFileSync(json.file, 'name: renamed');
    for (const name of ['app', 'taken']) await expect(init.run({ dir, name })).rejects.toThrow(/already exists/);
    await expect(init.run({ dir, name: '../app' })).rejects.toThrow(/cannot be a pipeline's name/);
    expect(readFileSync(json.file, 'utf8')).toBe('name: renamed');
    expect(readFileSync(join(dir, 'pipeline.schema.json'), 'utf8')).toBe('mine');
  });
});
