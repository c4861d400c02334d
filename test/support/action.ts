import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { run } from '../../dev/cache.js';
import { runTool } from './tools.js';

const { inputs: declared, runs } = parse(readFileSync('action.yml', 'utf8'));

/** The Action as a runner gets it: no node_modules and no dist, in `dir` or above it. */
export function copyAction(dir) {
  for (const path of ['action.yml', 'package.json', 'action', 'client', 'core', 'io', 'temporal', 'views'])
    cpSync(path, join(dir, path), { recursive: true });
  return dir;
}

/** Runs these jobs of a workflow named `ship` with `act`, in a repository that holds the Action. */
export async function runUnderAct(root, jobs) {
  const repository = copyAction(join(root, 'repository'));
  for (const job of Object.values(jobs))
    Object.assign(job, { 'runs-on': 'ubuntu-latest', steps: [{ uses: 'actions/checkout@v5' }, ...job.steps] });
  mkdirSync(join(repository, '.github/workflows'), { recursive: true });
  writeFileSync(join(repository, '.github/workflows/deploy.yml'), stringify({ name: 'ship', on: 'push', jobs }));
  const git = (...args) => run('git', ['-c', 'user.name=test', '-c', 'user.email=', ...args], { cwd: repository });
  await git('init');
  await git('commit', '--allow-empty', '--no-gpg-sign', '--message', 'Merge');

  const onHost = ['-P', 'ubuntu-latest=-self-hosted', '--container-daemon-socket', '-'];
  const offline = ['--no-cache-server', '--action-offline-mode', '--secret', 'GITHUB_TOKEN=none'];
  return runTool('act', ['push', ...onHost, ...offline], {
    cwd: repository,
    env: { ACT_DISABLE_VERSION_CHECK: '1', XDG_CACHE_HOME: join(root, 'act') },
  });
}

/** Gives a way to start the step of action.yml as a runner would. The steps share one job's temporary folder. */
export function createRunner(root) {
  const actionPath = copyAction(join(root, 'the action'));
  const temp = join(root, 'runner temp');
  mkdirSync(temp);
  return function startStep(inputs, variables = {}) {
    const workspace = mkdtempSync(join(root, 'workspace-'));
    const files = { GITHUB_OUTPUT: join(workspace, 'output'), GITHUB_STEP_SUMMARY: join(workspace, 'summary') };
    for (const file of Object.values(files)) writeFileSync(file, '');
    const [{ run: script, env: stepEnv }] = runs.steps;
    const given = Object.entries(stepEnv).map(([variable, expression]) => {
      const [, name] = /^\$\{\{ inputs\.(\S+) \}\}$/.exec(expression);
      return [variable, String(inputs[name] ?? declared[name].default ?? '')];
    });
    const child = spawn('bash', ['-e', '-c', script], {
      cwd: workspace,
      env: {
        ...process.env,
        ...Object.fromEntries(given),
        ...files,
        RUNNER_TEMP: temp,
        GITHUB_ACTION_PATH: actionPath,
        GITHUB_WORKSPACE: workspace,
        GITHUB_SERVER_URL: 'https://github.example',
        GITHUB_REPOSITORY: 'shop/checkout',
        GITHUB_ACTOR: 'merger',
        GITHUB_SHA: 'c0ffee1',
        GITHUB_RUN_ID: '21000000100',
        GITHUB_RUN_ATTEMPT: '1',
        ...variables,
      },
    });
    let log = '';
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (log += text));
    const outputs = () =>
      Object.fromEntries(
        Array.from(readFileSync(files.GITHUB_OUTPUT, 'utf8').matchAll(/^(\w+)=(.*)$/gm), (line) => line.slice(1)),
      );
    const done = once(child, 'close').then(([code]) => ({
      code,
      log,
      workspace,
      summary: readFileSync(files.GITHUB_STEP_SUMMARY, 'utf8'),
      ...outputs(),
    }));
    return { done, outputs, log: () => log, cancel: () => child.kill('SIGINT') };
  };
}
