import { setMaxListeners } from 'node:events';
import { stream } from 'hono/streaming';
import type { Bakewave, WatchOptions } from '../../client/index.js';
import { ARGUMENTS_HEADER, LINES, type Message, type Method, TASK_QUEUE_HEADER } from '../../client/remote/protocol.js';
import type { Action } from '../../core/access/rules.js';
import { isRecord } from '../../core/common/objects.js';
import type { Session } from '../../temporal/session.js';
import { bodyOf, chunksOf, type Context, failureOf, json, parseJson } from '../http.js';
import { argumentsOf, isWait } from './arguments.js';
import { piecesOf, receive, withCopy } from './files.js';

// Serves every method of `Bakewave`, to the board's page, the CLI, the library and the Action alike.

const LARGEST_BODY = 1024 * 1024;
const LARGEST_IMPORT = 1024 * LARGEST_BODY;
/** Proxies close a connection that has been silent for some tens of seconds. */
const KEEP_OPEN_MS = 5000;
/** The methods whose answer is several messages, whatever the client accepts. */
const STREAMED: Method[] = ['watch', 'watchBootstrap', 'export'];

type Send = (message: Message) => Promise<unknown>;

interface Caller {
  /** A client that checks and signs for the caller, if they have signed in. */
  clientOn: (session: Session) => Bakewave;
  require?: (action: Action) => void;
}

export async function serveMethod(c: Context, method: Method, shared: Session, caller: Caller): Promise<Response> {
  const header = (name: string): string | undefined =>
    new URLSearchParams(`=${c.req.header(name) ?? ''}`).get('') || undefined;
  // Only someone who may import can make the gateway store a file.
  if (method === 'import') caller.require?.({ operation: 'import', pipelines: 'every' });
  const args = argumentsOf(
    method,
    method === 'import' ? parseJson(header(ARGUMENTS_HEADER) ?? '') : await bodyOf(c, LARGEST_BODY),
  );
  // As when a command that speaks to Temporal is stopped, nothing more is tried once the caller has gone.
  const gone = new AbortController();
  setMaxListeners(0, gone.signal);
  c.env.outgoing.once('close', () => gone.abort());
  const taskQueue = header(TASK_QUEUE_HEADER);
  const session = { ...shared, ...(taskQueue && { taskQueue, isQueueChosen: true }), closed: gone.signal };

  const run = async (send: Send): Promise<Message> => {
    const client = caller.clientOn({ ...session, onWait: (waiting) => void send({ waiting }) });
    const call = (...given: unknown[]): unknown => Reflect.apply(Reflect.get(client, method), client, given);
    const [first, options] = args;
    if (method === 'export' || method === 'import') {
      return withCopy(String(first), async (copy) => {
        if (method === 'import') await receive(copy, chunksOf(c, LARGEST_IMPORT));
        const result = (await call(copy, options)) as object;
        if (method === 'import') return { result };
        for await (const value of piecesOf(copy)) await send({ value });
        return { result: { ...result, file: first } };
      });
    }
    const onOutage: WatchOptions['onOutage'] = (error) => void send({ outage: error?.message ?? null });
    const result = await (isWait(method)
      ? call(first, { ...(options as object), signal: gone.signal, onOutage })
      : call(...args));
    if (!isIterable(result)) return { result: result ?? null };
    for await (const value of result) await send({ value });
    return { result: null };
  };
  const wantsLines = STREAMED.includes(method) || c.req.header('accept')?.includes(LINES);
  return wantsLines ? inLines(c, run) : json(c, await run(() => Promise.resolve()));
}

function inLines(c: Context, run: (send: Send) => Promise<Message>): Response {
  c.header('Content-Type', LINES);
  c.header('X-Accel-Buffering', 'no');
  return stream(c, async (body) => {
    const send: Send = (message) => body.writeln(JSON.stringify(message));
    const keepOpen = setInterval(() => void body.writeln(''), KEEP_OPEN_MS);
    const last = await run(send).catch((error: unknown) => ({ error: failureOf(error) }));
    clearInterval(keepOpen);
    await send(last);
  });
}

function isIterable(value: unknown): value is AsyncIterable<unknown> {
  return isRecord(value) && Symbol.asyncIterator in value;
}
