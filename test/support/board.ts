import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { eventually } from './wait.js';
import { CLI } from './world.js';

/** Runs `bakewave board` against a world, on a free port. */
export async function startBoard(world, { args = [], cli = CLI, env = {} } = {}) {
  const child = spawn(process.execPath, [cli, 'board', '--port', '0', ...args], {
    cwd: world.root,
    env: { ...world.env, ...env },
  });
  const exited = once(child, 'exit');
  let said = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (said += text));
  await eventually(() => said.includes('ready') || child.exitCode !== null);
  if (child.exitCode !== null) throw new Error(`The board did not start: ${said}`);
  const url = `http://127.0.0.1:${/http:\S+:(\d+)/.exec(said)[1]}`;

  const board = {
    url,
    said,
    log: () => said,
    /** What the page at this path is told. */
    get: async (path = '/') => (await fetch(`${url}/api${path}`)).json(),
    /** The first view at this path that passes the test. */
    until: (path, matches) =>
      eventually(async () => {
        const { view } = await board.get(path);
        return Boolean(matches(view)) && view;
      }),
    /** Sends what a button would. */
    async act(method, ...args) {
      const headers = { 'Content-Type': 'application/json', Origin: url };
      const response = await fetch(`${url}/api/v1/${method}`, { method: 'POST', headers, body: JSON.stringify(args) });
      const { result, error } = await response.json();
      return { status: response.status, message: (error ?? result)?.message };
    },
    /** Gives its exit code. */
    stop: async (signal = 'SIGTERM') => (child.kill(signal), (await exited)[0]),
  };
  return board;
}
