import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Connection } from '@temporalio/client';
import { stringify } from 'yaml';
import { connect } from '../../../client/index.js';
import { cached, onPath, run } from '../../../dev/cache.js';
import { freePort, LOOPBACK } from '../../../dev/ports.js';
import { eventually } from '../wait.js';
import { startDatabase } from './database.js';

const VERSION = '1.31.2';
const SERVICES = ['frontend', 'history', 'matching', 'worker'];
const STORES = { temporal: 'temporal', temporal_visibility: 'visibility' };

/**
 * Temporal's production server on PostgreSQL, for `startWorld({ server })`. It has the server's own defaults, but for
 * `settings`, which are dynamic configuration. With `signIn`, it takes only tokens that the keys at `keysUrl` verify, and
 * `metadata` holds the header that sets it up.
 */
export async function startTemporalOnPostgres({ settings = {}, metrics = false, signIn } = {}) {
  const [built, database] = await Promise.all([buildServer(), startDatabase()]);
  for (const [name, schema] of Object.entries(STORES)) {
    const where = ['--plugin', 'postgres12', '--ep', LOOPBACK, '-p', String(database.port), '-u', 'temporal'];
    const sql = (...args) => run(join(built, 'sql'), [...where, '--db', name, ...args]);
    await sql('create');
    await sql('setup-schema', '--version', '0.0');
    await sql('update-schema', '--schema-dir', join(built, 'schema/v12', schema, 'versioned'));
  }

  const dir = mkdtempSync(join(tmpdir(), 'bakewave-temporal-'));
  const [metricsPort, ...ports] = await freePorts(1 + 2 * SERVICES.length);
  const address = `${LOOPBACK}:${ports[0]}`;
  const dynamic = Object.entries(settings).map(([key, value]) => [key, [{ value }]]);
  writeFileSync(join(dir, 'dynamic.yaml'), stringify(Object.fromEntries(dynamic)));
  const config = configOf({ address, ports, dir, database, signIn, metricsPort: metrics ? metricsPort : undefined });
  writeFileSync(join(dir, 'server.yaml'), stringify(config));
  const args = ['--config-file', join(dir, 'server.yaml'), '--allow-no-auth', 'start'];
  // Temporal's own system workflows have no token, and nothing here needs them.
  if (signIn) args.push(...SERVICES.slice(0, -1).flatMap((name) => ['--service', name]));
  const server = spawn(join(built, 'server'), args, { stdio: 'ignore', env: {} });
  const exited = once(server, 'exit');
  const stop = async () => {
    server.kill('SIGKILL');
    await exited;
    await database.stop();
    rmSync(dir, { recursive: true, force: true });
  };
  await createNamespace(address, signIn?.metadata).catch((error) => stop().then(() => Promise.reject(error)));
  return {
    address,
    metadata: signIn?.metadata,
    pid: server.pid,
    database,
    metricsUrl: `http://${LOOPBACK}:${metricsPort}/metrics`,
    stop,
  };
}

function buildServer() {
  return cached(`temporal-server-${VERSION}`, async (dir) => {
    if (!onPath('go')) throw new Error("This needs Go, to build Temporal's server; see https://go.dev/dl");
    console.error(`Building Temporal's server ${VERSION} into the cache, which takes some ten minutes`);
    const options = { cwd: dir, env: { ...process.env, CGO_ENABLED: '0' } };
    const { stdout } = await run('go', ['mod', 'download', '-json', `go.temporal.io/server@v${VERSION}`], options);
    const cwd = JSON.parse(stdout).Dir;
    await run('go', ['build', '-o', join(dir, 'server'), './cmd/server'], { ...options, cwd });
    await run('go', ['build', '-o', join(dir, 'sql'), './cmd/tools/sql'], { ...options, cwd });
    cpSync(join(cwd, 'schema/postgresql'), join(dir, 'schema'), { recursive: true });
    // Go's module cache is read-only, and the copy would be too.
    await run('chmod', ['-R', 'u+w', dir]);
  });
}

async function freePorts(count) {
  const ports = new Set();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

function configOf({ address, ports, dir, database, signIn, metricsPort }) {
  const store = (databaseName, maxConns) => ({
    sql: {
      pluginName: 'postgres12',
      databaseName,
      connectAddr: `${LOOPBACK}:${database.port}`,
      connectProtocol: 'tcp',
      user: 'temporal',
      maxConns,
      maxIdleConns: maxConns,
    },
  });
  const rpc = (index) => ({ grpcPort: ports[2 * index], membershipPort: ports[2 * index + 1], bindOnLocalHost: true });
  const prometheus = { framework: 'tally', timerType: 'histogram', listenAddress: `${LOOPBACK}:${metricsPort}` };
  const authorization = signIn && {
    jwtKeyProvider: { keySourceURIs: [signIn.keysUrl] },
    authorizer: 'default',
    claimMapper: 'default',
  };
  return {
    log: { stdout: true, level: 'error' },
    persistence: {
      defaultStore: 'main',
      visibilityStore: 'visibility',
      numHistoryShards: 4,
      datastores: { main: store('temporal', 20), visibility: store('temporal_visibility', 2) },
    },
    global: { membership: { broadcastAddress: LOOPBACK }, metrics: metricsPort && { prometheus }, authorization },
    services: Object.fromEntries(SERVICES.map((name, index) => [name, { rpc: rpc(index) }])),
    clusterMetadata: {
      failoverVersionIncrement: 10,
      masterClusterName: 'active',
      currentClusterName: 'active',
      clusterInformation: { active: { enabled: true, initialFailoverVersion: 1, rpcAddress: address } },
    },
    dynamicConfigClient: { filepath: join(dir, 'dynamic.yaml'), pollInterval: '10s' },
  };
}

async function createNamespace(address, metadata) {
  const succeeds = (work) => eventually(() => work().then(Boolean));
  const connection = await eventually(() => Connection.connect({ address, metadata }).catch(() => undefined));
  const { workflowService } = connection;
  const retention = { workflowExecutionRetentionPeriod: { seconds: 86_400 } };
  await succeeds(() => workflowService.registerNamespace({ namespace: 'default', ...retention }));
  const bakewave = await connect({ address });
  // To add a search attribute, the server calls itself with no token.
  if (!metadata) await succeeds(() => bakewave.registerSearchAttributes());
  const query = metadata ? '' : 'BakewaveState = "none"';
  await succeeds(() => workflowService.countWorkflowExecutions({ namespace: 'default', query }));
  await Promise.all([bakewave.close(), connection.close()]);
}
