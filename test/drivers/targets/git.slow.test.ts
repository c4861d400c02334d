import { afterAll, afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { git } from '../../../drivers/targets/git.js';
import { eventually } from '../../support/wait.js';
import { createRepository, TOKEN } from '../git/repository.js';
import { startSync } from '../git/sync.js';
import { createApp } from '../kubernetes/app.js';
import { startControlPlane } from '../kubernetes/control-plane.js';
import { startFront } from '../kubernetes/front.js';
import { rolesIn } from '../kubernetes/roles.js';
import { changeTo, contextOf, targetContract } from './contract.js';

const [roles] = rolesIn('docs/reference/targets/git.md');
const plane = await startControlPlane();
afterAll(() => plane.close());

const FILE = 'values.yaml';
const values = (tag) => `# Grüße\nimage:\n  tag: '${tag}' # the build\nreplicas: 2\n`;

async function open() {
  const [app, repository, front] = await Promise.all([
    createApp(plane, { seesPods: true, roles }),
    createRepository({ [FILE]: values('1') }),
    startFront(plane),
  ]);
  const apply = (tag) =>
    app.patch({ spec: { template: { spec: { containers: [{ name: 'app', image: `app:${tag}` }] } } } });
  const sync = startSync(repository, FILE, apply);
  const workload = { ...app.settings, kubeconfig: front.kubeconfig };
  return {
    ...{ app, repository, sync, apply },
    answerWith: (reply) => (front.intercept = ({ path }) => path === app.path && reply()),
    settings: { repository: repository.url, token: TOKEN, file: FILE, value: 'image.tag', workload },
    initial: '1',
    build: (kind) => ({ good: '1.10', broken: 'crashing', stuck: 'stuck' })[kind],
    serving: async () => (await app.serving()).replaceAll('app:', ''),
    changes: () => repository.log().length,
    close: () => sync.stop().then(() => Promise.all([repository.close(), front.close()])),
  };
}

targetContract('git', git, open, {
  async strand({ app, repository }) {
    repository.push({ [FILE]: values('no-such') });
    await app.until(({ replicas, updatedReplicas }) => replicas > updatedReplicas && updatedReplicas > 0);
    return 'no-such';
  },
  otherSettings: async ({ repository }) => (await repository.read(FILE)).replace(/'.*'/, ''),
  falter({ repository }) {
    const statuses = [503, 429];
    repository.intercept = ({ url }) => url.endsWith('git-receive-pack') && statuses.pop();
    return () => statuses.length === 0;
  },
  refuse: ({ repository }) => (repository.hook('echo "main is protected"; exit 1'), 'main is protected'),
  answerInPart: ({ app, answerWith }) => answerWith(async () => ({ json: { ...(await app.read()), status: {} } })),
  async lag({ app, answerWith }) {
    const stale = Array(3).fill({ json: await app.read() });
    answerWith(async () => (await app.generation()) > 1 && stale.pop());
  },
});

describe('while nothing applies the branch', () => {
  let cell;
  let settings;
  beforeEach(async () => {
    cell = await open();
    cell.sync.paused = true;
    settings = git.schema.parse(cell.settings);
  });
  afterEach(() => cell.close());
  const preflight = () => git.preflight(settings, { timeoutMs: 600_000 }, contextOf());

  test('a commit is not a deploy, and one that someone overwrites fails', async () => {
    const lines = [];
    const done = git.deploy(settings, changeTo('2'), contextOf({ log: (line) => lines.push(line) }));
    const failed = expect(done).rejects.toThrow('values.yaml was changed by someone else, and now has 3');
    await eventually(() => lines.some((line) => line.includes('has the image app:1, so 2 has not been applied')));
    expect(await git.current(settings, contextOf())).toMatchObject({
      value: '2',
      serving: false,
      served: { value: '1' },
    });
    expect(await preflight()).toEqual([]);
    cell.repository.push({ [FILE]: values('3') });
    await failed;
  });

  test('a workload that runs nothing that the file has held is refused, and is no build to return to', async () => {
    await cell.apply('by-hand');
    await eventually(async () => (await cell.serving()) === 'by-hand');
    await cell.app.until(({ replicas, updatedReplicas }) => replicas === updatedReplicas);
    expect(await git.current(settings, contextOf())).toMatchObject({ value: '1', serving: false, served: undefined });
    expect(await preflight()).toEqual([
      { kind: 'problem', message: expect.stringContaining('nor has an earlier value') },
    ]);
  });
});
