import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { cacheDir } from '../../dev/cache.js';
import { freePort } from '../../dev/ports.js';
import { startTemporal } from '../../dev/temporal.js';
import { copyOfCheckout } from '../support/checkout.js';
import { serve } from '../support/server.js';
import { eventually } from '../support/wait.js';

const home = mkdtempSync(join(tmpdir(), 'bakewave-test-'));
const runs = (cell) => readFileSync(join(home, `runs.${cell}`), 'utf8').trim();
const CELLS = ['staging', 'prod-eu', 'prod-us'];
const running = [];
let cells;
let production;

// What the reader brings: a service with a deploy script, and a Temporal of their own.
beforeAll(async () => {
  for (const cell of CELLS) writeFileSync(join(home, `runs.${cell}`), 'v41');
  cells = await serve(({ path }) => ({ json: { version: runs(path.split('/')[1]) } }));
  production = await startTemporal({ ui: false, searchAttributes: false });
});

afterAll(async () => {
  for (const { child } of running) child.kill('SIGTERM');
  await Promise.all([...running.map(({ ended }) => ended), cells.close()]);
  await production.stop();
  rmSync(home, { recursive: true, force: true, maxRetries: 5 });
});

test('the tutorial, typed as it stands, ends with a release in production', async () => {
  const tutorial = readFileSync('docs/tutorial.md', 'utf8')
    .replace('temporal.example.com:7233', production.address)
    .replace('https://checkout.example.com', cells.url)
    .replace('bake: 1m', 'bake: 2s');
  const terminal = await openTerminal();

  for (const [, language, block] of tutorial.matchAll(/^```(\w+)\n(.*?)\n```/gms)) {
    if (language === 'sh') for (const line of block.split('\n')) await terminal.type(line);
    if (language !== 'yaml') continue;
    writeFileSync(join(home, 'shop/pipelines/checkout.yaml'), block);
    writeFileSync(join(home, 'shop/pipelines/deploy.sh'), 'echo "$2" > ~/next && mv ~/next ~/runs."$1"', {
      mode: 0o755,
    });
  }

  expect(terminal.said.get('bakewave cells shop').match(/ v1 /g)).toHaveLength(4);
  expect(terminal.said.get('bakewave watch checkout')).toContain('v42 runs on 3 cells');
  expect(CELLS.map(runs)).toEqual(['v42', 'v42', 'v42']);
}, 900_000);

/** A shell in a fresh clone, with a home and ports of its own. A line's comment says what to expect of it. */
async function openTerminal() {
  const cwd = await copyOfCheckout(join(home, 'bakewave'));
  symlinkSync(realpathSync('node_modules'), join(cwd, 'node_modules'));
  const [port, uiPort, boardPort] = [await freePort(), await freePort(), await freePort()];
  const env = {
    ...process.env,
    HOME: home,
    PATH: join(home, 'npm/bin') + delimiter + process.env.PATH,
    npm_config_prefix: join(home, 'npm'),
    npm_config_offline: 'true',
    BAKEWAVE_CACHE_DIR: cacheDir(),
    BAKEWAVE_PORT: port,
    BAKEWAVE_UI_PORT: uiPort,
    BAKEWAVE_BOARD_PORT: boardPort,
    TEMPORAL_ADDRESS: `127.0.0.1:${port}`,
  };
  const earlier = [];
  const said = new Map();

  function start(line) {
    const child = spawn('bash', ['-ec', [...earlier, `exec ${line}`].join('\n')], { cwd, env });
    const command = { child, output: '', ended: once(child, 'close').then(([code]) => code) };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (command.output += text));
    return command;
  }

  async function finish(line) {
    const command = start(line);
    const code = await command.ended;
    said.set(line, command.output);
    const wanted = Number(/# exits with (\d+)/.exec(line)?.[1] ?? 0);
    if (code !== wanted) throw new Error(`\`${line}\` exited with ${code}:\n${command.output}`);
    return true;
  }

  async function leaveRunning(line) {
    const command = start(line);
    running.push(command);
    await eventually(() => command.output.includes('ready') || command.child.exitCode !== null);
    if (command.child.exitCode !== null) throw new Error(`\`${line}\` did not start:\n${command.output}`);
  }

  function type(line) {
    if (/^(cd|export) /.test(line)) return earlier.push(line);
    if (line.includes('# leave this running')) return leaveRunning(line);
    return line.includes('# once ') ? eventually(() => finish(line)) : finish(line);
  }

  return { type, said };
}
