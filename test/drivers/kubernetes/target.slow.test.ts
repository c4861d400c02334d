import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { condaPackages, run } from '../../../dev/cache.js';
import { kubernetes } from '../../../drivers/kubernetes/target.js';
import { serve } from '../../support/server.js';
import { eventually } from '../../support/wait.js';
import { targetContract } from '../common/target-contract.js';
import { createApp, manifest, NEEDED } from './app.js';
import { startControlPlane, TOKEN } from './control-plane.js';
import { crashing, waiting } from './kubelet.js';

const helm = join(await condaPackages('kubernetes-helm=4.2.0'), 'bin/helm');
const plane = await startControlPlane();
const { troubles } = plane.kubelet;
afterAll(() => plane.close());

const ROLLBACK = { action: 'rollback' };
const SHORT_DEADLINE = { spec: { progressDeadlineSeconds: 5 } };
const HASH = expect.stringMatching(/^\w+$/);
const PROXY = { name: 'proxy', image: 'proxy:1' };
const containers = (images) => Object.entries(images).map(([name, image]) => ({ name, image }));
const messagesOf = (findings, kind) => findings.filter((each) => each.kind === kind).map(({ message }) => message);

/** Starts a deploy. `logs` waits for a line of its log, and throws if the deploy fails first. */
function startDeploy(app, image, more) {
  const lines = [];
  const done = app.deploy(image, { ...more, context: { log: (line) => lines.push(line) } });
  let ended = false;
  done.finally(() => (ended = true)).catch(() => undefined);
  async function logs(words, times = 1) {
    const isLogged = () => lines.filter((line) => line.includes(words)).length >= times;
    await eventually(() => ended || isLogged());
    if (ended) await done;
    expect(isLogged()).toBe(true);
  }
  return { done, logs };
}

/** The worker's calls pass through a server that can answer instead of the real one. */
async function openCell(seesPods) {
  const pod = {
    containers: [PROXY, { name: 'app', image: 'app:1', env: [{ name: 'GREETING', value: 'Grüße' }] }],
    initContainers: containers({ wait: 'busybox:1' }),
  };
  const app = await createApp(plane, { seesPods, pod, metadata: { annotations: { team: 'shop' } } });
  const front = await serve(async ({ method, path, query, headers, body }) => {
    const real = () => plane.send(method, `${path}?${query}`, { body, token: TOKEN, type: headers['content-type'] });
    return (path === app.path && (await cell.intercept?.(method))) || real();
  });
  const kubeconfig = plane.kubeconfig({ cluster: { server: front.url, 'insecure-skip-tls-verify': true } });
  const cell = {
    app,
    settings: { ...app.settings, container: 'app', kubeconfig },
    initial: 'app:1',
    async build(kind) {
      if (kind === 'broken' && !seesPods) await app.patch(SHORT_DEADLINE);
      return { good: 'app:2', broken: 'app:crashing', stuck: 'app:stuck' }[kind];
    },
    serving: async () => (await app.serving()).replaceAll(/busybox:1,proxy:1,/g, ''),
    changes: app.generation,
    close: front.close,
  };
  return cell;
}

const cases = {
  async otherSettings({ app }) {
    const { metadata, spec } = await app.read();
    delete spec.template.spec.containers[1].image;
    return {
      spec,
      labels: metadata.labels,
      annotations: { ...metadata.annotations, 'deployment.kubernetes.io/revision': '' },
    };
  },
  falter(cell) {
    const replies = [403, 401, 429, 503].map((status) => ({ status, json: { message: 'not ready' } }));
    cell.intercept = async () => (await cell.app.generation()) > 1 && replies.pop();
    return () => replies.length === 0;
  },
  refuse: async ({ app }) => (await app.limitTo(['get']), 'cannot patch resource "deployments"'),
  answerInPart: (cell) => (cell.intercept = async () => ({ json: { ...(await cell.app.read()), status: {} } })),
  async lag(cell) {
    const stale = Array(3).fill({ json: await cell.app.read() });
    cell.intercept = async () => (await cell.app.generation()) > 1 && stale.pop();
  },
};

targetContract('kubernetes with the role that it needs', kubernetes, () => openCell(false), {
  ...cases,
  strand: 'This role does not show old pods, so such a cell is refused',
});
targetContract('kubernetes with a role that shows pods', kubernetes, () => openCell(true), {
  ...cases,
  strand: ({ app }) => app.strand(),
});

test('the role that it needs is the one that 0.1.0 documented', () => {
  expect(NEEDED.map((args) => args.join(' '))).toEqual([
    'create role bakewave --verb=get,patch --resource=deployments.apps --resource-name=catalog',
    'create rolebinding bakewave --role=bakewave --serviceaccount=bakewave:worker',
  ]);
});

describe('beside kubectl rollout status', () => {
  async function kubectlVerdict(app) {
    const said = await app
      .kubectl('rollout', 'status', 'deployment/catalog', '--watch=false')
      .catch(({ stderr }) => stderr);
    if (said.includes('successfully rolled out')) return 'complete';
    if (said.includes('exceeded its progress deadline')) return 'failed';
    return said.startsWith('Waiting for') ? 'waiting' : said;
  }

  async function targetVerdict(app) {
    const stop = new AbortController();
    return app.deploy(await app.configured(), { context: { signal: stop.signal, log: () => stop.abort() } }).then(
      () => 'complete',
      () => (stop.signal.aborted ? 'waiting' : 'failed'),
    );
  }

  const pause = (app) => app.patch({ spec: { paused: true } });
  const stall = async (app) => (await app.patch(SHORT_DEADLINE), await app.strand(), app.stalled());
  async function recreate(app) {
    await app.patch({ spec: { strategy: { type: 'Recreate', rollingUpdate: null } } });
    await app.kubectl('set', 'image', 'deployment/catalog', 'app=app:stuck');
  }

  test.each([
    ['it is settled', 'complete', 'complete', () => undefined],
    ['only some replicas are updated', 'waiting', 'waiting', (app) => app.strand()],
    ['no updated replica is available', 'waiting', 'waiting', recreate],
    ['the progress deadline has passed', 'failed', 'failed', stall],
    ['it is paused with nothing left to do', 'complete', 'complete', pause],
    ['it is paused half way', 'waiting', 'failed', async (app) => (await app.strand(), pause(app))],
    [
      'it is scaled to zero',
      'complete',
      'failed',
      async (app) => (await app.patch({ spec: { replicas: 0 } }), app.until(({ replicas }) => !replicas)),
    ],
  ])('when %s, kubectl says %s and the target %s', async (_, theirs, ours, arrange) => {
    const app = await createApp(plane);
    await arrange(app);
    await app.until(() => true);
    expect([await kubectlVerdict(app), await targetVerdict(app)]).toEqual([theirs, ours]);
    expect((await app.current()).serving).toBe(ours === 'complete');
  });

  test("when another's image rolls out instead, kubectl says complete and the target fails", async () => {
    const app = await createApp(plane);
    const { done, logs } = startDeploy(app, 'app:stuck');
    await logs('replicas updated');
    await app.kubectl('rollout', 'undo', 'deployment/catalog');
    await expect(done).rejects.toThrow('was changed by someone else, and now has the image app:1');
    await app.settled();
    expect(await kubectlVerdict(app)).toBe('complete');
  });
});

describe('what serves', () => {
  test('a stuck change is refused untouched while its old pods cannot be seen', async () => {
    const app = await createApp(plane, SHORT_DEADLINE);
    await app.strand();
    expect(await app.current()).toEqual({
      value: 'app:no-such',
      id: HASH,
      serving: false,
      detail: expect.stringContaining('`list`'),
    });
    expect(messagesOf(await app.preflight(), 'problem')).toEqual([expect.stringContaining('run kubectl rollout undo')]);
    await app.stalled();
    await expect(app.deploy('app:2')).rejects.toMatchObject({
      retry: false,
      message: expect.stringContaining('unfinished rollout'),
    });
    expect(await app.configured()).toBe('app:no-such');
  });

  test('a role that shows only pods is enough', async () => {
    const app = await createApp(plane, { seesPods: true });
    await app.kubectl(
      'patch',
      'role/bakewave-pods',
      '-p',
      '{"rules":[{"apiGroups":[""],"resources":["pods"],"verbs":["list"]}]}',
    );
    await app.answers(403, `/apis/apps/v1/namespaces/${app.namespace}/replicasets`);
    await app.strand();
    expect((await app.current()).served).toEqual({ value: 'app:1' });
    expect(await app.preflight()).toEqual([]);
  });

  test('the pods of another Deployment that fit the selector are not its own', async () => {
    const selector = {
      matchExpressions: [
        { key: 'app', operator: 'In', values: ['catalog', 'x'] },
        { key: 'y', operator: 'DoesNotExist' },
        { key: 'app', operator: 'Exists' },
      ],
    };
    const app = await createApp(plane, { seesPods: true, spec: { selector } });
    const other = {
      metadata: { name: 'catalog-canary' },
      spec: { replicas: 3 },
      pod: { containers: containers({ app: 'app:9' }) },
    };
    await plane.api('POST', app.path.replace('/catalog', ''), manifest(other));
    await eventually(async () => (await app.pods()).filter(({ status }) => status.conditions).length === 5);
    await app.strand();
    expect((await app.current()).served).toEqual({ value: 'app:1' });
  });

  test('a cell that is down can be fixed by a new build', async () => {
    const app = await createApp(plane, { pod: { containers: containers({ app: 'app:down' }) } });
    troubles.set('app:down', crashing(9));
    await app.until(({ availableReplicas }) => !availableReplicas);
    expect(await app.current()).toEqual({
      value: 'app:down',
      id: HASH,
      serving: false,
      detail: expect.stringContaining('0 of 2'),
    });
    await app.deploy('app:2');
    expect(await app.serving()).toBe('app:2');
  });

  test('a Deployment that lacks one pod of four serves, unless that pod is failing', async () => {
    const app = await createApp(plane, { seesPods: true, spec: { replicas: 4 } });
    const [first, second] = (await app.pods()).map(({ metadata }) => metadata.name);
    troubles.set(first, waiting('ContainerCreating'));
    await app.until(({ availableReplicas }) => availableReplicas === 3);
    expect(await app.current()).toEqual({ value: 'app:1', id: HASH, serving: true });
    troubles.set(first, crashing(4));
    await eventually(async () => (await app.current()).detail?.includes('CrashLoopBackOff'));
    for (const name of [first, second]) troubles.set(name, waiting('ContainerCreating'));
    await app.until(({ availableReplicas }) => availableReplicas === 2);
    expect((await app.current()).serving).toBe(false);
  });
});

test('ready pods that keep restarting do not serve', async () => {
  const app = await createApp(plane, { seesPods: true });
  const lastState = { terminated: { reason: 'OOMKilled', exitCode: 137, finishedAt: new Date() } };
  const [{ metadata }] = await app.pods();
  troubles.set(metadata.name, { ready: true, restartCount: 2, lastState });
  await eventually(async () => !(await app.current()).serving);
  expect((await app.current()).detail).toMatch(/keeps restarting.*2 restarts.*OOMKilled/);
});

test("someone's stuck change to a sidecar is a problem until it is undone", async () => {
  troubles.set('proxy:no-such', waiting('ImagePullBackOff', 'Back-off pulling image'));
  const app = await createApp(plane, { seesPods: true, pod: { containers: [PROXY, ...containers({ app: 'app:1' })] } });
  const problems = async () => messagesOf(await app.preflight({}, { container: 'app' }), 'problem').join();
  await app.kubectl('set', 'image', 'deployment/catalog', 'proxy=proxy:no-such');
  await eventually(async () => /rollout undo, or fix.*"proxy" in ImagePullBackOff/.test(await problems()));
  await app.kubectl('rollout', 'undo', 'deployment/catalog');
  await app.until(({ replicas, updatedReplicas }) => replicas === updatedReplicas);
  expect(await problems()).toBe('');
});

describe('containers', () => {
  const pod = () => ({
    initContainers: containers({ migrate: 'app:1', wait: 'busybox:1', seed: 'app:0' }),
    containers: [PROXY, ...containers({ app: 'app:1' })],
  });

  test('one of several must be named, and a warning names those that stay on the old build', async () => {
    const app = await createApp(plane, { seesPods: true, pod: pod() });
    await expect(app.current()).rejects.toThrow(
      'has several containers; set `container` to one of: proxy, app, migrate',
    );
    await expect(app.current({ container: ['app', 'ap'] })).rejects.toThrow('has no container "ap"');
    expect(messagesOf(await app.preflight({}, { container: 'app' }), 'warning')).toEqual([
      expect.stringContaining(
        'init container "migrate", which stays on app:1; to update it too, set `container: [app, migrate]`',
      ),
      expect.stringContaining('init container "seed"'),
    ]);
  });

  test('a list is updated in one change that keeps their order, and each gets its own image back', async () => {
    const app = await createApp(plane, { pod: pod() });
    const container = ['app', 'seed', 'migrate'];
    const { value, exact, serving, detail } = await app.current({ container });
    expect({ value, serving, detail }).toEqual({
      value: 'app:1',
      serving: false,
      detail: expect.stringContaining('seed runs app:0'),
    });
    await app.deploy('app:2', { container });
    expect([await app.serving(), await app.generation()]).toEqual(['app:2,busybox:1,app:2,proxy:1,app:2', 2]);
    expect(await app.current({ container })).toEqual({ value: 'app:2', id: HASH, serving: true });
    await app.deploy(value, { ...ROLLBACK, container, exact });
    expect(await app.serving()).toBe('app:1,busybox:1,app:0,proxy:1,app:1');
    expect(await app.current({ container })).toMatchObject({ value, exact });
  });

  test("someone's change to the second container of a list counts as another build", async () => {
    const app = await createApp(plane, { pod: pod() });
    const container = ['app', 'migrate'];
    await app.deploy('app:2', { container });
    await app.kubectl('set', 'image', 'deployment/catalog', 'migrate=app:hotfix');
    expect(await app.current({ container })).toMatchObject({ value: 'app:hotfix', served: { value: 'app:2' } });
  });
});

describe("a pod's own reason", () => {
  test.each([
    ['app:crashing', crashing(3), /in CrashLoopBackOff: .*after 3 restarts, last with exit code 3/],
    ['App:Bad', waiting('InvalidImageName', 'must be lowercase'), /InvalidImageName: must be lowercase/],
  ])('%s fails long before the deadline', async (image, status, reason) => {
    troubles.set(image, status);
    const app = await createApp(plane, { seesPods: true });
    await expect(app.deploy(image)).rejects.toMatchObject({ retry: false, message: expect.stringMatching(reason) });
  });

  test('is quoted when the deadline passes', async () => {
    const app = await createApp(plane, { seesPods: true, ...SHORT_DEADLINE });
    await expect(app.deploy('app:no-such')).rejects.toThrow(
      /passed its progress deadline.*ImagePullBackOff: Back-off pulling/,
    );
  });

  test.each([
    ['app:slow-registry', waiting('ErrImagePull', 'dial tcp: i/o timeout'), 'i/o timeout'],
    ['app:one-restart', crashing(1), 'after 1 restart'],
  ])('%s is logged, and ships once it has passed', async (image, status, words) => {
    troubles.set(image, status);
    const app = await createApp(plane, { seesPods: true });
    const { done, logs } = startDeploy(app, image);
    await logs(words, 2);
    troubles.delete(image);
    await done;
    expect(await app.serving()).toBe(image);
  });
});

describe('a passing trouble', () => {
  test('a role that is missing for a moment after the patch is waited for', async () => {
    troubles.set('app:held', waiting('ContainerCreating'));
    const app = await createApp(plane);
    const { done, logs } = startDeploy(app, 'app:held');
    await logs('replicas updated');
    await app.revoke();
    await logs('answered 403');
    await app.grant();
    troubles.delete('app:held');
    await done;
    expect(await app.serving()).toBe('app:held');
  });

  test('a repeated rollback ignores the stall that it undoes', async () => {
    // The old pods go at once, so the rollback has to wait for new ones.
    const strategy = { rollingUpdate: { maxSurge: 0, maxUnavailable: 2 } };
    const app = await createApp(plane, { spec: { ...SHORT_DEADLINE.spec, strategy } });
    await expect(app.deploy('app:stuck')).rejects.toThrow('passed its progress deadline');
    const [stall] = (await app.read()).status.conditions.filter(({ type }) => type === 'Progressing');
    const { done } = await plane.holdingControllers(async () => {
      await app.patch({
        spec: { progressDeadlineSeconds: 600, template: { spec: { containers: containers({ app: 'app:1' }) } } },
      });
      // What the controller reports between seeing the change and its first progress.
      await plane.api('PATCH', `${app.path}/status`, { status: { observedGeneration: 3, conditions: [stall] } });
      const repeated = startDeploy(app, 'app:1', ROLLBACK);
      await repeated.logs('Deployment', 2);
      return repeated;
    });
    await done;
    expect(await app.serving()).toBe('app:1');
  });

  test('a rollback that stalls by itself fails', async () => {
    const app = await createApp(plane, SHORT_DEADLINE);
    await expect(app.deploy('app:stuck')).rejects.toThrow('passed its progress deadline');
    await expect(app.deploy('app:no-such', ROLLBACK)).rejects.toThrow('passed its progress deadline');
  });
});

test('a patch that the API server refuses has changed nothing, unlike a build that fails', async () => {
  const app = await createApp(plane, { seesPods: true });
  await expect(app.deploy('')).rejects.toMatchObject({ unchanged: true, message: expect.stringContaining('422') });
  await expect(app.deploy('app:crashing')).rejects.toMatchObject({ unchanged: false });
});

describe('a preflight', () => {
  test('finds nothing with both roles, and says what it cannot see with one', async () => {
    expect(await (await createApp(plane, { seesPods: true })).preflight()).toEqual([]);
    const warning = { kind: 'warning', message: expect.stringContaining('grant `list` on pods and replicasets') };
    expect(await (await createApp(plane)).preflight()).toEqual([warning]);
  });

  test.each([
    ['paused', (app) => app.patch({ spec: { paused: true } }), 'is paused; run kubectl rollout resume'],
    ['scaled to zero', (app) => app.patch({ spec: { replicas: 0 } }), 'has 0 replicas'],
    ['being deleted', (app) => plane.api('DELETE', app.path, { propagationPolicy: 'Foreground' }), 'is being deleted'],
    ['not to be patched', (app) => app.limitTo(['get']), 'patch'],
    ['not to be read', (app) => app.revoke(), 'cannot get resource "deployments"'],
  ])('finds a Deployment that is %s, and a deploy leaves it untouched', async (_, arrange, words) => {
    const app = await createApp(plane);
    await arrange(app);
    expect(messagesOf(await app.preflight({ value: 'app:2' }), 'problem')).toEqual([expect.stringContaining(words)]);
    await expect(app.deploy('app:2')).rejects.toMatchObject({ retry: false, message: expect.stringContaining(words) });
    expect(await app.configured()).toBe('app:1');
  });

  test('finds a Deployment that is missing, or is named as another kind', async () => {
    const app = await createApp(plane);
    const asDaemonSet = { deployment: undefined, daemonSet: 'catalog', kubeconfig: plane.admin };
    expect(messagesOf(await app.preflight({}, asDaemonSet), 'problem')).toEqual([
      expect.stringContaining('is a Deployment, not a DaemonSet; set `deployment: catalog`'),
    ]);
    await plane.api('DELETE', app.path);
    expect(await app.preflight()).toEqual([{ kind: 'problem', message: expect.stringContaining('does not exist') }]);
  });

  test('finds a minReadySeconds that outlasts the timeout', async () => {
    const app = await createApp(plane, { seesPods: true });
    await app.patch({ spec: { minReadySeconds: 400 } });
    expect(messagesOf(await app.preflight(), 'problem')).toEqual([expect.stringMatching(/13m ?20s.*raise `timeout`/)]);
    expect(await app.preflight({ timeoutMs: 900_000 })).toEqual([]);
  });

  test('warns of Helm, whose upgrade conflicts until it is given the live image', async () => {
    const chart = join(plane.dir, 'chart');
    mkdirSync(join(chart, 'templates'), { recursive: true });
    writeFileSync(join(chart, 'Chart.yaml'), 'apiVersion: v2\nname: catalog\nversion: 1.0.0\n');
    const template = manifest({ pod: { containers: containers({ app: '{{ .Values.image }}' }) } });
    writeFileSync(join(chart, 'templates/app.yaml'), stringify(template));
    const env = { ...process.env, HOME: plane.dir, KUBECONFIG: plane.admin };
    const upgrade = (namespace, image) =>
      run(helm, ['upgrade', '--install', 'shop', chart, '-n', namespace, '--set', `image=${image}`], { env });
    const app = await createApp(plane, { seesPods: true, install: (namespace) => upgrade(namespace, 'app:1') });
    expect(await app.preflight()).toEqual([
      { kind: 'warning', message: expect.stringContaining('the Helm release "shop"') },
    ]);

    await app.deploy('app:2');
    await expect(upgrade(app.namespace, 'app:1')).rejects.toThrow('conflict with "bakewave"');
    await upgrade(app.namespace, 'app:2');
    expect(await app.current()).toEqual({ value: 'app:2', id: HASH, serving: true });
  });
});

test('a rollback is written to a paused Deployment, and says that it cannot finish', async () => {
  const app = await createApp(plane);
  await app.patch({ spec: { paused: true } });
  await expect(app.deploy('app:0', ROLLBACK)).rejects.toThrow('is paused');
  expect(await app.configured()).toBe('app:0');
});

test('a Deployment that was scaled to zero can be rolled back', async () => {
  const app = await createApp(plane);
  await app.patch({ spec: { replicas: 0 } });
  await app.deploy('app:0', ROLLBACK);
  expect(await app.current()).toMatchObject({ value: 'app:0', serving: false });
});

test.each([
  ['the controller is made again', { metadata: { labels: { seen: 'yes' } } }, 'done', 'app:2'],
  ['another writer changes nothing, and is worth a retry', { spec: { replicas: 3 } }, true, 'app:1'],
])('a write that loses a race with %s', async (_, rival, expected, image) => {
  const cell = await openCell(false);
  const rivals = [rival];
  cell.intercept = async (method) =>
    void (method === 'PATCH' && rivals.length > 0 && (await cell.app.patch(rivals.pop())));
  const outcome = await cell.app.deploy('app:2', cell.settings).then(
    () => 'done',
    ({ retry }) => retry,
  );
  await cell.close();
  expect([outcome, await cell.app.configured()]).toEqual([expected, `busybox:1,proxy:1,${image}`]);
});

// Last, since the controller manager takes a while to find the API server again.
test('a deploy outlives a restart of the API server', async () => {
  troubles.set('app:restart', waiting('ContainerCreating'));
  const app = await createApp(plane);
  const { done, logs } = startDeploy(app, 'app:restart');
  await logs('replicas updated');
  await plane.restartApiServer();
  troubles.delete('app:restart');
  await done;
  expect(await app.serving()).toBe('app:restart');
});
