import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { connect } from '../../client/index.js';
import { hasEnded } from '../../core/protocol/status.js';
import { startTemporal } from '../../dev/temporal.js';
import { dataConverter } from '../../temporal/codec.js';
import { isOpen } from '../../temporal/session.js';
import { createService } from './cells.js';
import { eventually } from './wait.js';

/** Temporal retries a workflow task that throws, so a test could miss one. */
const WORKFLOW_BUG = /nondetermin|TMPRL1100|TypeError|ReferenceError|RangeError/i;

export const CLI = resolve('dist/cli/main.js');

/** For a world whose workers serve the same folder on several task queues, so that its clients have to choose one. */
export const ON_DEFAULT_QUEUE = { BAKEWAVE_TASK_QUEUE: 'bakewave' };

/** A real Temporal server, a worker run by the built CLI, and a folder of pipelines. Tests share it, each with a service of its own. */
export async function startWorld({
  env = {},
  temporal: serverOptions = {},
  workers = 1,
  cli = CLI,
  server = startTemporal,
} = {}) {
  const root = mkdtempSync(join(tmpdir(), 'bakewave-test-'));
  const pipelinesDir = join(root, 'pipelines');
  mkdirSync(pipelinesDir);
  const options = { ui: false, dataDir: join(root, 'data'), ...serverOptions };
  const temporal = await server(options);
  const { address } = temporal;
  const environment = { ...process.env, NO_COLOR: '1', TEMPORAL_ADDRESS: address, BAKEWAVE_IDENTITY: 'tester', ...env };
  if (temporal.uiUrl) environment.BAKEWAVE_UI_URL = temporal.uiUrl;
  const connection = await Connection.connect({ address, metadata: temporal.metadata });
  const services = [];

  /** Whether a rollout is in this state or has ended. Unlike a status, this costs the worker nothing. */
  async function mayBe(id, state) {
    const run = await world.client.workflow.getHandle(id).describe();
    return !isOpen(run) || run.memo?.state === state;
  }

  function resetTo(workflowId, runId, workflowTaskFinishEventId) {
    return world.client.workflowService.resetWorkflowExecution({
      namespace: 'default',
      workflowExecution: { workflowId, runId },
      workflowTaskFinishEventId,
      requestId: randomUUID(),
      reason: 'the big button',
    });
  }

  const world = {
    root,
    pipelinesDir,
    temporal,
    env: environment,
    workers: [],
    /** Temporal's own client, which is how the UI speaks. */
    client: new Client({ connection, dataConverter, identity: 'someone-in-the-ui' }),
    bakewave: await connect({ address, identity: 'tester', taskQueue: env.BAKEWAVE_TASK_QUEUE }),

    async service(overrides, name = `service-${services.length + 1}`) {
      const service = createService(pipelinesDir, name, overrides);
      services.push(service);
      return service;
    },

    /** Runs the built CLI to its end. `json` is its standard output, when that is asked for. */
    cli: (...args) => world.cliWith({}, ...args),

    async cliWith(variables, ...args) {
      const child = spawn(process.execPath, [CLI, ...args], { cwd: root, env: { ...environment, ...variables } });
      const output = collect(child);
      const [code] = await once(child, 'close');
      return { code, ...output, json: args.includes('--json') ? JSON.parse(output.stdout) : undefined };
    },

    async startWorker({ args = [], env: more = {}, cli: program = CLI } = {}) {
      const child = spawn(process.execPath, [program, 'worker', '--pipelines', pipelinesDir, ...args], {
        cwd: root,
        env: { ...environment, ...more },
      });
      const output = collect(child);
      const exited = once(child, 'exit');
      const stop = (signal = 'SIGKILL') => (child.kill(signal), exited);
      const worker = { pid: child.pid, log: () => output.stderr, signal: (name) => child.kill(name), stop };
      world.workers.push(worker);
      await eventually(() => output.stdout.includes('ready') || child.exitCode !== null);
      if (child.exitCode !== null) throw new Error(`The worker did not start: ${output.stderr}`);
      return worker;
    },

    /** Clients find a task queue in Temporal's list, which lags behind the start of the queue's first worker. */
    untilListed: (queue) =>
      eventually(async () => (await world.client.workflow.count(`WorkflowId = 'task-queue:${queue}'`)).count > 0),

    async restartTemporal(whileDown = () => undefined) {
      process.kill(world.temporal.pid, 'SIGKILL');
      await world.temporal.stop();
      await whileDown();
      world.temporal = await startTemporal({ ...options, port: Number(address.split(':').at(-1)) });
    },

    /** Starts a release through the library, and gives its id. */
    async deploy(service, artifact, more = {}) {
      return (await world.bakewave.deploy({ pipeline: service.name, artifact, ...more })).id;
    },

    /** Gives the first status that is in this state, or passes this test. Fails at once if the rollout ends otherwise. */
    async until(id, wanted) {
      const matches = typeof wanted === 'string' ? ({ state }) => state === wanted : wanted;
      let last;
      await eventually(async () => {
        if (typeof wanted === 'string' && !(await mayBe(id, wanted))) return false;
        last = await world.bakewave.status(id);
        return Boolean(matches(last)) || hasEnded(last.state);
      }).catch(() => undefined);
      if (last && matches(last)) return last;
      last ??= await world.bakewave.status(id).catch(() => undefined);
      const story = last?.events.map(({ at, message }) => `${at} ${message}`).join('\n');
      throw new Error(`${id} never reached ${wanted}. It is ${last?.state}: ${last?.reason}\n${story}`);
    },

    /** Ships a release to its end, and gives its status. */
    async ship(service, artifact, more) {
      const id = await world.deploy(service, artifact, more);
      await eventually(() => mayBe(id, 'succeeded')).catch(() => undefined);
      return world.until(id, ({ state }) => hasEnded(state));
    },

    /** Temporal's Reset, to one of the tasks of the latest run, or of the given run. -1 is the last. */
    async reset(id, task, runId) {
      const { events } = await world.client.workflow.getHandle(id, runId).fetchHistory();
      await resetTo(id, runId, events.filter((event) => event.workflowTaskCompletedEventAttributes).at(task).eventId);
    },

    /** Temporal's Reset, to where a rollout began one of its deploys or rollbacks. -1 is the last. */
    async resetToChange(id, index) {
      const { events } = await world.client.workflow.getHandle(id).fetchHistory();
      const changes = events
        .map((event) => event.activityTaskScheduledEventAttributes)
        .filter((task) => task?.activityType.name === 'deploy');
      await resetTo(id, undefined, changes.at(index).workflowTaskCompletedEventId);
    },

    async close() {
      await Promise.all(world.workers.map((worker) => worker.stop()));
      await Promise.all([world.bakewave.close(), connection.close()]);
      await Promise.all([world.temporal.stop(), ...services.map(async (service) => (await service).close())]);
      rmSync(root, { recursive: true, force: true, maxRetries: 5 });
      const bugs = world.workers
        .flatMap((worker) => worker.log().split('\n'))
        .filter((line) => WORKFLOW_BUG.test(line));
      if (bugs.length > 0) throw new Error(`A workflow task failed:\n${bugs.slice(0, 3).join('\n')}`);
    },
  };
  await Promise.all(Array.from({ length: workers }, () => world.startWorker({ cli }))).catch(async (error) => {
    await world.close();
    throw error;
  });
  return world;
}

export function cellsOf(status) {
  return Object.fromEntries(status.waves.flatMap(({ cells }) => cells).map((cell) => [cell.id, cell]));
}

export function waveOf(status, name) {
  return status.waves.find((wave) => wave.name === name);
}

/** For `until`. */
export function isBaking(name) {
  return (status) => waveOf(status, name)?.state === 'baking';
}

function collect(child) {
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  return output;
}
