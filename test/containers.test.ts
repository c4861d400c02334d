import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { delimiter, dirname } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { connect } from '../client/index.js';
import { SEARCH_ATTRIBUTES } from '../core/protocol/rollout.js';
import { run } from '../dev/cache.js';
import { temporalBinary } from '../dev/temporal-binary.js';
import { startTemporal } from '../dev/temporal.js';
import { runTool } from './support/tools.js';

const { services } = parse(readFileSync('docker-compose.yml', 'utf8'));
const dockerfile = readFileSync('Dockerfile', 'utf8');

test('the Dockerfile passes hadolint, and does not end as root', async () => {
  expect(await runTool('hadolint', ['Dockerfile'])).toEqual({ code: 0, output: '' });
  expect(dockerfile.match(/^USER .*/gm).at(-1)).toMatch(/^USER [1-9]/);
});

test('every image is pinned, and every port is published on loopback alone', () => {
  const images = Object.values(services).flatMap(({ image }) => image ?? []);
  const bases = Array.from(dockerfile.matchAll(/^FROM (\S+)/gm), ([, image]) => image);
  for (const image of [...images, ...bases]) expect(image).toMatch(/:\d+\.\d+/);
  for (const port of Object.values(services).flatMap(({ ports }) => ports ?? []))
    expect(port).toMatch(/^127\.0\.0\.1:/);
  expect(services.schema.image.split(':')[1]).toBe(services.temporal.image.split(':')[1]);
});

test("the image's build context holds every source of the package", () => {
  const allowed = Array.from(readFileSync('.dockerignore', 'utf8').matchAll(/^!(.*)/gm), ([, path]) => path);
  const sources = JSON.parse(readFileSync('tsconfig.json', 'utf8')).include.filter((path) => path !== 'action');
  expect(allowed).toEqual(expect.arrayContaining(sources));
});

test.each([
  ["plain $ #: & 'é", 0],
  ['quo"te', 1],
  ['back\\slash', 1],
  ['two\nlines', 1],
])('before PostgreSQL starts, the check of the password %j exits with %i', (POSTGRES_PASSWORD, code) => {
  expect(services.postgres.depends_on.password.condition).toBe('service_completed_successfully');
  expect(spawnSync('sh', ['compose/password.sh'], { env: { ...process.env, POSTGRES_PASSWORD } }).status).toBe(code);
});

test("Compose's set-up script creates the namespace and its search attributes, and can run again", async () => {
  const { address, stop } = await startTemporal({ ui: false });
  const PATH = [dirname(await temporalBinary()), process.env.PATH].join(delimiter);
  const env = { ...process.env, PATH, TEMPORAL_ADDRESS: address, TEMPORAL_NAMESPACE: 'fresh' };
  const bakewave = await connect({ address, namespace: 'fresh' });
  try {
    await run('sh', ['compose/namespace.sh'], { env });
    await run('sh', ['compose/namespace.sh'], { env });
    expect(await bakewave.registerSearchAttributes()).toEqual({
      added: [],
      existing: Object.values(SEARCH_ATTRIBUTES),
    });
  } finally {
    await bakewave.close();
    await stop();
  }
});
