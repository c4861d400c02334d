import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { freePort } from '../../dev/ports.js';
import { serve } from '../../test/support/server.js';
import { eventually } from '../../test/support/wait.js';

const SLOTS = ['blue', 'green'];

/**
 * One cell: a real haproxy in front of a process for each build. `control` takes `/BUILD/PERCENT`. It starts a build
 * before giving it traffic, and stops a build only once haproxy has no request in flight there.
 */
export async function startCell(dir, first) {
  const [port, socket, file] = [await freePort(), join(dir, 'haproxy.sock'), join(dir, 'haproxy.cfg')];
  const config = [
    `global\n  nbthread 1\n  maxconn 500\n  stats socket ${socket} level admin`,
    'defaults\n  mode http\n  retries 0\n  timeout connect 5s\n  timeout client 30s\n  timeout server 30s',
    `listen app\n  bind 127.0.0.1:${port}\n  balance roundrobin`,
    ...SLOTS.map((slot) => `  server ${slot} 127.0.0.1:1 weight 0`),
  ];
  writeFileSync(file, `${config.join('\n')}\n`);
  const haproxy = spawn('haproxy', ['-db', '-f', file], {
    stdio: 'inherit',
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
  });
  await once(haproxy, 'spawn');
  const ask = (command) => text(connect(socket).end(`${command}\n`));
  await eventually(() => ask('show info').catch(() => false));

  const running = new Map();
  let current = first;

  async function start(build) {
    const slot = SLOTS.find((each) => ![...running.values()].some((other) => other.slot === each));
    const child = fork(resolve('bench/traffic/build.mjs'), [build], { execArgv: [] });
    running.set(build, { slot, child });
    const [buildPort] = await once(child, 'message');
    await ask(`set server app/${slot} addr 127.0.0.1 port ${buildPort}`);
  }

  async function stop(build) {
    const { slot, child } = running.get(build);
    const inFlight = async () => new RegExp(`^app,${slot},\\d*,\\d*,(\\d+)`, 'm').exec(await ask('show stat'))[1];
    await eventually(async () => (await inFlight()) === '0');
    running.delete(build);
    child.kill();
    await once(child, 'exit');
  }

  async function give(build, percent) {
    if (percent > 0 && !running.has(build)) await start(build);
    if (percent === 100) current = build;
    const weightOf = (name) => (name === build ? percent : 100 - percent);
    // The heavier side is raised first, so that some server always has a weight.
    const names = [...running.keys()].sort((a, b) => weightOf(b) - weightOf(a));
    await ask(names.map((name) => `set weight app/${running.get(name).slot} ${weightOf(name)}`).join('; '));
    for (const name of names) if (weightOf(name) === 0) await stop(name);
  }

  await give(first, 100);
  const control = await serve(async ({ path }) => {
    const [, build, percent] = path.split('/');
    if (build) await give(build, Number(percent));
    return { body: current };
  });
  return {
    url: `http://127.0.0.1:${port}`,
    control: control.url,
    async close() {
      for (const child of [haproxy, ...Array.from(running.values(), ({ child }) => child)]) child.kill('SIGKILL');
      await control.close();
    },
  };
}
