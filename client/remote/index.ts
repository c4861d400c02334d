import { setMaxListeners } from 'node:events';
import { createReadStream } from 'node:fs';
import { resolve } from 'node:path';
import { BakewaveError, refuse } from '../../core/common/errors.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import type { Exported } from '../../core/protocol/transfer.js';
import { pause } from '../../io/timers.js';
import type { Bakewave, BootstrapView, ConnectOptions, StartOptions, WatchOptions } from '../index.js';
import { newId } from '../new-id.js';
import { follow } from './follow.js';
import { storedToken } from './logins.js';
import { API, ARGUMENTS_HEADER, type Greeting, type Message, type Method, TASK_QUEUE_HEADER } from './protocol.js';
import { messagesOf, NoAnswerError, type Request, resultOf } from './transport.js';

/** How long a start is tried again, which covers a restart of the gateway. */
const PATIENCE_MS = 30_000;
const RETRY_AFTER_MS = 500;

/**
 * A client of the gateway. The gateway lists its methods, and most calls are passed on unchanged. Three kinds need
 * more: a start must be safe to repeat, a wait must outlast one request, and `export` and `import` must reach the
 * caller's file.
 */
export async function connectToGateway(server: string, options: ConnectOptions): Promise<Bakewave> {
  const gateway = new Gateway(server, options);
  const { methods } = await resultOf<Greeting>(await gateway.request('hello', []));
  const passedOn = methods.map((method) => [method, (...args: unknown[]) => gateway.call(method, args)]);
  const withId = (
    given: StartOptions | undefined,
    subject: unknown,
    detail: unknown,
  ): StartOptions & { id: string } => ({
    ...given,
    id: given?.id ?? newId(String(subject), String(detail)),
  });
  const helped: Partial<Bakewave> = {
    deploy: (given) => gateway.start('deploy', [], withId(given, given.pipeline, given.artifact)),
    rollback: (pipeline, given) => gateway.start('rollback', [pipeline], withId(given, pipeline, 'rollback')),
    catchUp: (pipeline, given) => gateway.start('catchUp', [pipeline], withId(given, pipeline, 'catch-up')),
    bootstrap: (cell, given) => gateway.start('bootstrap', [cell], withId(given, 'bootstrap', cell)),
    watch: (rollout, given = {}) => gateway.follow<RolloutStatus>('watch', rollout, given),
    watchBootstrap: (id, given = {}) => gateway.follow<BootstrapView>('watchBootstrap', id, given),
    async wait(rollout, given = {}) {
      for await (const last of gateway.follow<RolloutStatus>('wait', rollout, given)) return last;
      throw new Error('the gateway ended a wait with no status');
    },
    export: (file, given) => gateway.download(file, [file, given]),
    import: (file, given) => gateway.upload(file, [file, given]),
    close: () => gateway.close(),
  };
  return { ...Object.fromEntries(passedOn), ...helped } as Bakewave;
}

class Gateway {
  private readonly closing = new AbortController();

  constructor(
    private readonly server: string,
    private readonly options: ConnectOptions,
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  close(): Promise<void> {
    this.closing.abort(new BakewaveError('unreachable', 'the client has been closed'));
    return Promise.resolve();
  }

  async request(method: Method | 'hello', args: unknown[]): Promise<Request> {
    const { token: given, taskQueue = process.env.BAKEWAVE_TASK_QUEUE } = this.options;
    const chosen = typeof given === 'function' ? await given() : given;
    const token = ([chosen, process.env.BAKEWAVE_TOKEN].find(Boolean) ?? (await storedToken(this.server)))?.trim();
    if (token && !/^[!-~]+$/.test(token)) refuse('the token is not one word of ASCII text; check BAKEWAVE_TOKEN');
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(taskQueue && { [TASK_QUEUE_HEADER]: encodeURIComponent(taskQueue) }),
    };
    return { server: this.server, path: API + method, body: { json: args }, headers, signal: this.closing.signal };
  }

  /** Sends a call once, because a second `approve` could apply to the next wave. */
  async call<Result>(method: Method, args: unknown[]): Promise<Result> {
    return this.result<Result>(await this.request(method, args)).catch((error: unknown) => {
      if (!(error instanceof NoAnswerError)) throw error;
      throw error.saying(
        error.wasSent ? 'The request was sent, so any change in it may still take effect' : 'Nothing was sent',
      );
    });
  }

  /** Every attempt has the same id, so only one can start anything. */
  async start<Result>(method: Method, args: string[], options: { id: string }): Promise<Result> {
    for (let deadline: number | undefined; ;) {
      try {
        return await this.result<Result>(await this.request(method, [...args, options]));
      } catch (error) {
        if (!(error instanceof NoAnswerError)) throw error;
        deadline ??= Date.now() + PATIENCE_MS;
        if (Date.now() >= deadline)
          throw error.saying(`It may have started; try again with --id ${options.id}, which cannot start it twice`);
        this.options.onWait?.(`the gateway at ${this.server} does not answer`);
        await pause(RETRY_AFTER_MS, this.closing.signal);
      }
    }
  }

  follow<T extends { id: string }>(method: Method, name: string, options: WatchOptions): AsyncGenerator<T> {
    const request = (id = name, timeoutMs: number): Promise<Request> =>
      this.request(method, [id, { timeoutMs, others: options.others ?? (id !== name || undefined) }]);
    const signal = AbortSignal.any([this.closing.signal, ...(options.signal ? [options.signal] : [])]);
    return follow<T>({ request, everyStep: method !== 'wait' }, { ...options, signal });
  }

  async download(file: string, args: unknown[]): Promise<Exported> {
    const { writeWhole } = await import('../record/export-file.js');
    const request = await this.request('export', args);
    let exported: unknown;
    async function* pieces(): AsyncIterable<string> {
      for await (const message of messagesOf(request)) {
        if ('value' in message) yield String(message.value);
        if ('result' in message) exported = message.result;
      }
    }
    await writeWhole(file, pieces()).catch((error: unknown) => {
      throw error instanceof NoAnswerError ? error.saying(`${file} was not written`) : error;
    });
    return { ...(exported as Exported), file: resolve(file) };
  }

  async upload<Result>(file: string, args: unknown[]): Promise<Result> {
    const { withExport } = await import('../record/export-file.js');
    // A file that cannot be imported is refused before it is sent.
    await withExport(file, () => Promise.resolve());
    const request = await this.request('import', []);
    const headers = { ...request.headers, [ARGUMENTS_HEADER]: encodeURIComponent(JSON.stringify(args)) };
    return this.result<Result>({ ...request, headers, body: { stream: createReadStream(file) } }).catch(
      (error: unknown) => {
        throw error instanceof NoAnswerError ? error.saying('The import may have begun, and is safe to repeat') : error;
      },
    );
  }

  private result<Result>(request: Request): Promise<Result> {
    return resultOf(request, (message: Message) => 'waiting' in message && this.options.onWait?.(message.waiting));
  }
}
