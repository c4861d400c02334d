import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { GracefulShutdownPeriodExpiredError, type Logger, NativeConnection, type Worker } from '@temporalio/worker';
import { createActivities } from './activities/index.js';
import { Guard } from './activities/runtime/guard.js';
import { loadAccess } from './config/access.js';
import { keepSecretsIn } from './config/secrets.js';
import { ENFORCING_BUILD } from './core/access/sender.js';
import { BakewaveError, messageOf } from './core/common/errors.js';
import { trueNow } from './drivers/common/clock.js';
import { keepSecret } from './io/redaction/secrets.js';
import { signingKeys } from './io/signing.js';
import { openSession, ping, type Session } from './temporal/session.js';
import { type ConnectOptions, settingsOf } from './temporal/settings.js';
import { listTaskQueues } from './temporal/task-queues.js';
import { pollers } from './temporal/workers.js';
import { announcePipelines } from './worker/announce.js';
import { serveHealth } from './worker/health.js';
import { createLogger, type LogOptions } from './worker/log.js';
import { reportPipelines, requireFolder } from './worker/pipelines.js';
import { createWorkers } from './worker/queues.js';
import { installRuntime, reportLoad } from './worker/runtime.js';
import { sweepTerminated } from './worker/sweep.js';
import { upgradePipelines } from './worker/upgrade.js';
import { startUpkeep } from './worker/upkeep.js';

export interface WorkerOptions extends Omit<ConnectOptions, 'identity'>, LogOptions {
  pipelinesDir: string;
  /** The access file. The worker then verifies every command, with the keys in `BAKEWAVE_SIGNING_KEY`. */
  access?: string;
  /** The board's address, for the link in the refusal of an unsigned command. */
  boardUrl?: string;
  /** The health and metrics endpoints are off unless given a port, and listen on loopback unless given a host. */
  healthPort?: number;
  healthHost?: string;
  metricsPort?: number;
  metricsHost?: string;
  /** How long deploys in progress get to finish after `stop`. The default is a minute. */
  graceMs?: number;
}

export interface RunningWorker {
  address: string;
  namespace: string;
  taskQueue: string;
  /** Settles when the worker has stopped, and rejects if it failed. */
  done: Promise<void>;
  /** Takes no more work, and resolves once the work in flight has finished or been handed back. */
  stop(): Promise<void>;
}

/** The SDK times the shutdown with one timer, and Node fires a timer of 25 days or more at once. */
const LONGEST_GRACE_MS = 24 * 86_400_000;
const CREDENTIAL_HEADER = /auth|token|secret|key|cookie/i;
const LOOPBACK = '127.0.0.1';
const POLLING_LIMIT_MS = 10_000;

/** Resolves once the worker is polling for work. */
export async function startWorker(options: WorkerOptions): Promise<RunningWorker> {
  const { healthPort, healthHost = LOOPBACK, metricsPort, metricsHost = LOOPBACK, graceMs = 60_000 } = options;
  if (graceMs > LONGEST_GRACE_MS) throw new BakewaveError('refused', 'the grace time must be 24 days or less');
  const pipelinesDir = resolve(options.pipelinesDir);
  await requireFolder(pipelinesDir);
  const rules =
    options.access === undefined ? undefined : { access: await loadAccess(options.access), keys: signingKeys() };
  const identity = `bakewave-${process.pid}-${randomBytes(2).toString('hex')}@${hostname()}`;
  const settings = settingsOf({ ...options, identity });
  const { address, namespace, taskQueue, credentials, proxy } = settings;
  keepSecret(credentials.apiKey ?? '');
  for (const [header, value] of Object.entries(credentials.metadata ?? {}))
    if (CREDENTIAL_HEADER.test(header)) keepSecret(String(value));
  await keepSecretsIn(pipelinesDir);
  const log = createLogger(options);
  const stopping = new AbortController();

  const closers: (() => unknown)[] = [];
  const closeAll = async (): Promise<void> => {
    for (const close of closers.splice(0).reverse()) await close();
  };
  try {
    const session = await openSession(settings);
    closers.push(session.close);
    // Unlike the ping, this fails for a namespace that does not exist.
    await pollers(session);
    await reportPipelines(pipelinesDir, log, rules !== undefined);
    await installRuntime(log, metricsPort === undefined ? undefined : { host: metricsHost, port: metricsPort });

    let state = 'starting';
    const checkHealth = async (): Promise<void> => {
      if (state !== 'running') throw new Error(`the worker is ${state}`);
      await ping(session, 2000);
    };
    if (healthPort !== undefined) closers.push(await serveHealth(healthHost, healthPort, checkHealth));

    const tunnel = proxy && { type: 'http-connect' as const, targetHost: proxy.address, basicAuth: proxy.login };
    const connection = await NativeConnection.connect({ address, ...credentials, proxy: tunnel }).catch(
      (error: unknown) => {
        throw new BakewaveError('unreachable', `Temporal at ${address} cannot be reached (${messageOf(error)})`);
      },
    );
    // The connection refuses to close if a worker that did not stop in time still uses it.
    closers.push(() => connection.close().catch(() => undefined));
    const { client, uiUrl } = session;
    const guard = rules && new Guard({ ...rules, boardUrl: options.boardUrl }, client, taskQueue);
    const { throttle, clock, ...work } = createActivities({
      session,
      client,
      taskQueue,
      pipelinesDir,
      uiUrl,
      guard,
      stopping: stopping.signal,
    });
    closers.push(() => stopping.abort());
    await announcePipelines(session, pipelinesDir, log, stopping.signal);
    closers.push(await startUpkeep(pipelinesDir, clock, log));
    const workers = await createWorkers({
      ...work,
      client,
      connection,
      namespace,
      taskQueue,
      identity,
      graceMs,
      buildId: guard && ENFORCING_BUILD,
    });
    closers.push(reportLoad(throttle, { namespace, taskQueue }));

    const shutDown = (): void => {
      state = 'stopping';
      for (const worker of workers) if (worker.getState() === 'RUNNING') worker.shutdown();
      stopping.abort();
    };
    const runs = workers.map((worker) => run(worker, log).finally(shutDown));
    const done = Promise.allSettled(runs)
      .then(() => Promise.all(runs))
      .then(() => undefined)
      .finally(closeAll);
    const stop = (): Promise<void> => {
      shutDown();
      return done;
    };
    await Promise.race([done, untilPolling(session)]);
    state = 'running';
    void upgradePipelines(client, taskQueue, log, stopping.signal);
    void sweepTerminated(session, log, stopping.signal);
    return { address, namespace, taskQueue, done, stop };
  } catch (error) {
    await closeAll();
    throw error;
  }
}

async function run(worker: Worker, log: Logger): Promise<void> {
  try {
    await worker.run();
  } catch (error) {
    if (!(error instanceof GracefulShutdownPeriodExpiredError)) throw error;
    log.warn('Stopped with work still in flight; the next worker will repeat it');
  }
}

/** Waits until the server lists this worker and its task queue, because those lists are how clients find a worker. */
async function untilPolling(session: Session): Promise<void> {
  const deadline = Date.now() + POLLING_LIMIT_MS;
  const isListed = async (type: 'workflow' | 'activity'): Promise<boolean> =>
    (await pollers(session, type, trueNow()).catch((): string[] => [])).includes(session.identity);
  const isAnnounced = async (): Promise<boolean> =>
    (await listTaskQueues(session).catch(() => [])).some(({ name }) => name === session.taskQueue);
  while (Date.now() < deadline && !((await isListed('workflow')) && (await isListed('activity')))) await sleep(25);
  while (Date.now() < deadline && !(await isAnnounced())) await sleep(100);
}
