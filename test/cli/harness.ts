import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';

/** The built CLI. Its output so far is in `stdout` and `stderr`, and `ended` gives those with its exit `code`. */
export function launch(args, env = {}, program = resolve('dist/cli/main.js')) {
  const child = spawn(process.execPath, [program, ...args], { env: { ...process.env, ...env } });
  const cli = { child, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (cli[name] += text));
  cli.ended = once(child, 'close').then(([code]) => ({ code, stdout: cli.stdout, stderr: cli.stderr }));
  cli.says = async (pattern) => {
    const said = () => pattern.test(cli.stdout + cli.stderr);
    await eventually(() => said() || child.exitCode !== null);
    if (!said()) throw new Error(`It exited without saying ${pattern}:\n${cli.stdout}${cli.stderr}`);
    return cli;
  };
  cli.stop = (signal = 'SIGTERM') => child.kill(signal) && cli.ended;
  return cli;
}

/** A folder of pipelines whose cells are files. A cell is unhealthy while it runs an artifact that starts with `bad`. */
export async function createFleet() {
  const root = await mkdtemp(join(tmpdir(), 'bakewave-test-'));
  const dir = join(root, 'pipelines');
  await mkdir(dir);
  const runs = async (pipeline, cell) => (await readFile(join(root, `${pipeline}.${cell}`), 'utf8')).trim();
  const health = await serve(async ({ path }) => {
    const [, pipeline, cell] = path.split('/');
    return { status: (await runs(pipeline, cell)).startsWith('bad') ? 503 : 200 };
  });
  const file = '"../$BAKEWAVE_PIPELINE.$BAKEWAVE_CELL"';

  async function add(name, { first, second, before = 'true', ...more } = {}) {
    for (const cell of ['a', 'b']) await writeFile(join(root, `${name}.${cell}`), 'v1');
    const pipeline = {
      cells: [{ id: 'a' }, { id: 'b' }],
      target: { type: 'command', deploy: `${before}; echo "$BAKEWAVE_ARTIFACT" > ${file}`, current: `cat ${file}` },
      checks: [{ name: 'health', type: 'http', url: `${health.url}/${name}/\${{ cell.id }}`, failures: 1 }],
      bake: { time: '0s', interval: '100ms' },
      waves: [
        { name: 'first', cells: ['a'], ...first },
        { name: 'second', cells: ['b'], ...second },
      ],
      ...more,
    };
    // The worker reads the whole folder for each rollout, and must not meet half a file.
    await writeFile(join(root, name), JSON.stringify(pipeline));
    await rename(join(root, name), join(dir, `${name}.json`));
    return name;
  }

  const close = () => Promise.all([health.close(), rm(root, { recursive: true, force: true })]);
  return { root, dir, add, runs, close };
}
