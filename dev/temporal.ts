import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { SEARCH_ATTRIBUTES } from '../core/protocol/rollout.js';
import { freePort, isFree, LOOPBACK } from './ports.js';
import { takesFlag, temporalBinary } from './temporal-binary.js';

interface TemporalOptions {
  /** By default a free port is chosen. */
  port?: number;
  uiPort?: number;
  /** Without one, the state goes in a temporary folder that `stop` removes. */
  dataDir?: string;
  ui?: boolean;
  searchAttributes?: boolean;
  extraArgs?: string[];
}

interface TemporalServer {
  address: string;
  /** Undefined when it runs without the UI. */
  uiUrl: string | undefined;
  pid: number;
  /** Settles when the server's process has gone, for whatever reason. */
  exited: Promise<void>;
  stop(): Promise<void>;
}

/** Records which server uses the data folder. Two servers on one database would undo each other's work. */
const OWNER_FILE = 'server.pid';
const START_LIMIT_MS = 90_000;
const STOP_LIMIT_MS = 2000;
const NO_NEWS = '--ui-disable-news-fetch';
const DYNAMIC_CONFIG = [
  'system.enableActivityEagerExecution=true',
  // By default the timer queue reads a second ahead, and no timer can fire sooner than that.
  'history.timerProcessorMaxTimeShift="20ms"',
];
/**
 * Descriptor 3 closes when this process dies, even by SIGKILL, and the server is then killed. A line written to the
 * descriptor means that the server has already exited.
 */
const KILL_WITH_PARENT = '(read -r _ <&3 || kill -KILL $$) >/dev/null 2>&1 & exec "$@" 3<&-';

/** The real Temporal server, on loopback. It resolves once the server takes work. */
export async function startTemporal(options: TemporalOptions = {}): Promise<TemporalServer> {
  const { ui = true, searchAttributes = true, extraArgs = [] } = options;
  const binary = await temporalBinary();
  const port = await claim(options.port, '--port');
  const uiPort = ui ? await claim(options.uiPort, '--ui-port') : undefined;
  if (port === uiPort) throw new BakewaveError('refused', `the server and its UI cannot share port ${port}`);
  const dataDir = await prepare(options.dataDir);

  const args = [
    ...['server', 'start-dev', '--ip', LOOPBACK, '--port', String(port), '--log-level', 'error'],
    ...['--db-filename', join(dataDir, 'temporal.db'), '--sqlite-pragma', 'journal_mode=WAL'],
    ...['--sqlite-pragma', 'synchronous=NORMAL'],
    ...(uiPort ? ['--ui-port', String(uiPort)] : ['--headless']),
    ...(uiPort && (await takesFlag(binary, NO_NEWS)) ? [NO_NEWS] : []),
    ...(searchAttributes ? Object.values(SEARCH_ATTRIBUTES) : []).flatMap((name) => [
      '--search-attribute',
      `${name}=Keyword`,
    ]),
    ...DYNAMIC_CONFIG.flatMap((setting) => ['--dynamic-config-value', setting]),
    ...extraArgs,
  ];
  // A separate process group keeps Ctrl-C from reaching the server, so that the worker can stop first.
  const child = spawn('/bin/sh', ['-c', KILL_WITH_PARENT, 'temporal', binary, ...args], {
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    env: Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('TEMPORAL_'))),
  });
  const lifeline = (child.stdio[3] as Writable).on('error', () => undefined);
  const exited = once(child, 'exit').then(() => void lifeline.end('\n'));

  async function stop(): Promise<void> {
    const force = setTimeout(() => child.kill('SIGKILL'), STOP_LIMIT_MS);
    child.kill('SIGTERM');
    await exited.finally(() => clearTimeout(force));
    if (options.dataDir === undefined) await rm(dataDir, { recursive: true, force: true });
  }

  try {
    await Promise.all([announcement(child), writeFile(join(dataDir, OWNER_FILE), `${Number(child.pid)} ${port}`)]);
    while (uiPort && child.exitCode === null && !(await answers(uiPort))) await sleep(20);
  } catch (error) {
    await stop();
    throw new BakewaveError('unreachable', `Temporal (${binary}) did not start: ${messageOf(error)}`);
  }
  const uiUrl = uiPort ? `http://${LOOPBACK}:${uiPort}` : undefined;
  return { address: `${LOOPBACK}:${port}`, uiUrl, pid: Number(child.pid), exited, stop };
}

async function claim(port: number | undefined, flag: string): Promise<number> {
  if (port === undefined || port === 0) return freePort();
  if (await isFree(port)) return port;
  throw new BakewaveError('refused', `port ${port} is taken; stop what is using it, or choose another with ${flag}`);
}

async function prepare(dataDir: string | undefined): Promise<string> {
  if (dataDir === undefined) return mkdtemp(join(tmpdir(), 'bakewave-temporal-'));
  await mkdir(dataDir, { recursive: true }).catch((error: unknown) => {
    throw new BakewaveError('refused', `cannot keep state in ${dataDir} (${messageOf(error)}); choose another --data`);
  });
  const [pid, port] = (await readFile(join(dataDir, OWNER_FILE), 'utf8').catch(() => '')).split(' ').map(Number);
  if (pid && port && isAlive(pid) && !(await isFree(port)))
    throw new BakewaveError(
      'refused',
      `the server on port ${port} is using ${dataDir}; stop it, or choose another --data`,
    );
  return dataDir;
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Waits for the server to print its address, which it does once its namespace and search attributes exist. */
function announcement(child: ChildProcess): Promise<void> {
  return new Promise((resolve, reject) => {
    const said = { stdout: '', stderr: '' };
    const fail = (what: string): void =>
      reject(new Error(`${what}: ${said.stderr.trim() || said.stdout.trim() || 'it said nothing'}`));
    setTimeout(fail, START_LIMIT_MS, 'it took too long').unref();
    child.once('close', () => fail('it exited'));
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream]?.setEncoding('utf8').on('data', (text: string) => {
        said[stream] = (said[stream] + text).slice(-1000);
        if (/Server: +\S+:\d+/.test(said[stream])) resolve();
      });
    }
  });
}

function answers(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, LOOPBACK).once('error', () => resolve(false));
    socket.once('connect', () => socket.end(() => resolve(true))).resume();
  });
}
