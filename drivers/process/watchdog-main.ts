import type { ChildProcessWithoutNullStreams, spawn as Spawn } from 'node:child_process';

export interface Launch {
  args: string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
}

/** From the worker. Every order renews the lease. */
export type Order =
  { do: 'lease'; ms: number } | ({ do: 'start'; id: number } & Launch) | { do: 'go' | 'drain' | 'release'; id: number };

/** To the worker, about one command. */
export type News =
  | { is: 'started'; group: number }
  | { is: 'unstarted'; code?: string }
  | { is: 'output'; stream: 'stdout' | 'stderr'; text: string }
  | { is: 'lapsed' }
  | { is: 'exited'; code: number | null; killer: NodeJS.Signals | null }
  | { is: 'drained' };

/**
 * The whole program of the watchdog. It runs from its own text, so that it survives compiling and bundling, and
 * therefore may use nothing from outside this function.
 */
export function watchdogMain(spawn: typeof Spawn): void {
  /** How long to wait for the pipes to close after the exit. A daemon that inherited them never closes them. */
  const DRAIN_MS = 50;
  const jobs = new Map<number, { child: ChildProcessWithoutNullStreams; draining: boolean }>();
  let [leaseMs, heard] = [0, 0];
  let timer: NodeJS.Timeout | undefined;

  process.title = 'bakewave-watchdog';
  // A service manager signals every process at once, and the worker still has commands to finish.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => undefined);
  process.on('disconnect', () => {
    killAll();
    process.exit();
  });
  process.on('message', (order: Order) => {
    obey(order);
    clearTimeout(timer);
    const asOf = ++heard;
    // The watchdog may have been the one that stalled, so it reads what is waiting before it judges.
    timer = setTimeout(() => setImmediate(() => heard === asOf && killAll()), leaseMs);
  });

  function obey(order: Order): void {
    if (order.do === 'lease') leaseMs = order.ms;
    else if (order.do === 'start') start(order.id, order);
    else if (order.do === 'go') jobs.get(order.id)?.child.stdin.end('\n');
    else if (order.do === 'drain') drain(order.id);
    else jobs.delete(order.id);
  }

  function start(id: number, { args, cwd, env }: Launch): void {
    const failed = (error: unknown): void => tell(id, { is: 'unstarted', code: (error as NodeJS.ErrnoException).code });
    try {
      const child = spawn('/bin/sh', args, { cwd, env, detached: true }).on('error', failed);
      if (child.pid === undefined) return;
      jobs.set(id, { child, draining: false });
      tell(id, { is: 'started', group: child.pid });
      child.stdin.on('error', () => undefined);
      child.on('exit', (code, killer) => tell(id, { is: 'exited', code, killer }));
      child.on('close', () => tell(id, { is: 'drained' }));
      for (const stream of ['stdout', 'stderr'] as const) relay(id, child, stream);
    } catch (error) {
      failed(error);
    }
  }

  function relay(id: number, child: ChildProcessWithoutNullStreams, stream: 'stdout' | 'stderr'): void {
    const pipe = child[stream].setEncoding('utf8').on('error', () => undefined);
    pipe.on('data', (text: string) => {
      // Closing the pipe would kill a daemon at its next write, so what it writes is read and dropped.
      const job = jobs.get(id);
      if (!job) return;
      // A command writes no faster than the worker reads.
      if (!job.draining) pipe.pause();
      tell(id, { is: 'output', stream, text }, () => pipe.resume());
    });
  }

  function drain(id: number): void {
    const job = jobs.get(id);
    if (!job) return;
    job.draining = true;
    for (const pipe of [job.child.stdout, job.child.stderr]) pipe.resume();
    // On a busy machine the timer can come due with output still unread, and reads come before an immediate.
    setTimeout(() => setImmediate(() => tell(id, { is: 'drained' })), DRAIN_MS);
  }

  function killAll(): void {
    for (const [id, { child }] of jobs) {
      tell(id, { is: 'lapsed' });
      try {
        process.kill(-Number(child.pid), 'SIGKILL');
      } catch {
        // The group has gone already.
      }
    }
  }

  function tell(id: number, news: News, then = (): unknown => undefined): void {
    process.send?.({ id, ...news }, then);
  }
}
