import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from '@jest/globals';
import { runTool } from './support/tools.js';

test('Compose reads docker-compose.yml with no warning, and every file that it mounts is there', async () => {
  const args = ['--file', 'docker-compose.yml', 'config', '--format', 'json'];
  const env = { POSTGRES_PASSWORD: 'chosen', BAKEWAVE_PIPELINES: '' };
  const { code, output } = await runTool('docker-compose', args, { env });
  expect({ code, output }).toEqual({ code: 0, output: expect.stringMatching(/^\{.*\}\s*$/s) });
  const { services } = JSON.parse(output);
  expect([
    services.postgres.environment.POSTGRES_PASSWORD,
    services.schema.environment.SQL_PASSWORD,
    services.temporal.environment.POSTGRES_PWD,
  ]).toEqual(['chosen', 'chosen', 'chosen']);
  const mounts = Object.values(services).flatMap(({ volumes = [] }) => volumes.filter(({ type }) => type === 'bind'));
  expect(mounts).not.toEqual([]);
  expect(mounts.filter(({ source }) => !existsSync(source))).toEqual([]);
});

test('with compose/access.yml, the gateway and the worker share the key and the access file', async () => {
  const args = ['--file', 'docker-compose.yml', '--file', 'compose/access.yml', 'config', '--format', 'json'];
  const { code, output } = await runTool('docker-compose', args, { env: { BAKEWAVE_SIGNING_KEY: 'chosen' } });
  expect({ code, output }).toEqual({ code: 0, output: expect.stringMatching(/^\{.*\}\s*$/s) });
  const { gateway, worker } = JSON.parse(output).services;
  for (const { environment, volumes } of [gateway, worker]) {
    expect(environment).toMatchObject({ BAKEWAVE_SIGNING_KEY: 'chosen', TEMPORAL_ADDRESS: 'temporal:7233' });
    expect(volumes).toContainEqual(
      expect.objectContaining({ source: resolve('access.yaml'), target: environment.BAKEWAVE_ACCESS }),
    );
  }
  expect(gateway.ports).toMatchObject([{ host_ip: '127.0.0.1' }]);
});
