import { type IncomingMessage, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { BakewaveError, messageOf, refuse } from '../../core/common/errors.js';
import { isRecord } from '../../core/common/objects.js';
import type { RolloutStatus } from '../../core/protocol/status.js';
import { agentFor } from '../../io/http/proxy.js';
import { after } from '../../io/timers.js';
import { RolloutError } from '../outcomes.js';
import { type Failure, LINES, LONGEST_WAIT_MS, type Message } from './protocol.js';

const CONNECT_LIMIT_MS = 8000;
/** The gateway writes every few seconds, but a proxy may hold an answer back until it is whole. */
const SILENCE_LIMIT_MS = LONGEST_WAIT_MS + 15_000;

export interface Request {
  /** The gateway's address, which ends in a slash. */
  server: string;
  path: string;
  /** A stream is sent as it is, and anything else as JSON. */
  body: { json: unknown } | { stream: Readable };
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** For the whole exchange. By default, only silence ends it. */
  limitMs?: number;
}

/** The gateway gave no whole answer. If the request `wasSent`, the gateway may have acted on it. */
export class NoAnswerError extends BakewaveError {
  constructor(
    server: string,
    cause: string,
    readonly wasSent: boolean,
  ) {
    super('unreachable', `the gateway at ${server} cannot be reached (${cause}); check --server or BAKEWAVE_SERVER`);
  }

  /** Adds what became of the request. */
  saying(outcome: string): BakewaveError {
    return new BakewaveError(this.code, `${this.message}. ${outcome}`);
  }
}

/** Yields the messages of an answer, up to its result. An error in the answer is thrown. Redirects are not followed. */
export async function* messagesOf(request: Request): AsyncGenerator<Exclude<Message, { error: unknown }>> {
  const { server, signal } = request;
  const response = await send(request);
  const status = response.statusCode ?? 0;
  try {
    for await (const line of createInterface({ input: response, crlfDelay: Infinity })) {
      if (line === '') continue;
      const message = parsed(line);
      if (!message) break;
      if ('error' in message) throw errorOf(message.error);
      yield message;
      if ('result' in message) return;
    }
  } catch (error) {
    if (!response.errored || error !== response.errored) throw error;
  } finally {
    response.destroy();
  }
  signal?.throwIfAborted();
  if (response.headers['content-type']?.startsWith(LINES))
    throw new NoAnswerError(server, 'it stopped answering', true);
  if (status === 413) refuse(`a proxy in front of ${server} refused the request as too large; raise the proxy's limit`);
  // While the gateway restarts, a proxy may answer with any status, such as 404.
  throw new NoAnswerError(server, `something else answered, with the status ${status}`, true);
}

export async function resultOf<Result>(request: Request, onMessage?: (message: Message) => void): Promise<Result> {
  let result: unknown;
  for await (const message of messagesOf(request)) {
    if ('result' in message) result = message.result;
    else onMessage?.(message);
  }
  return result as Result;
}

/** Each request has its own connection, because a failure on a reused one would not show whether it was sent. */
async function send({ server, path, body, headers, signal, limitMs }: Request): Promise<IncomingMessage> {
  const url = new URL(path, server);
  const agent = await agentFor(url, {}).catch((error: unknown) => refuse(messageOf(error)));
  const type = 'json' in body ? 'application/json' : 'application/octet-stream';
  const outgoing = (url.protocol === 'https:' ? httpsRequest : httpRequest)(url, {
    method: 'POST',
    agent,
    signal,
    headers: { accept: LINES, 'content-type': type, 'user-agent': 'bakewave', ...headers },
  });
  const giveUp = (): void => void outgoing.destroy(new Error('no answer in time'));
  const connecting = setTimeout(giveUp, CONNECT_LIMIT_MS);
  let wasSent = false;
  const onSent = (): void => {
    wasSent = true;
    clearTimeout(connecting);
  };
  outgoing.once('finish', onSent).once('drain', onSent);
  outgoing.setTimeout(SILENCE_LIMIT_MS, giveUp);
  if (limitMs !== undefined) outgoing.once('close', after(limitMs, giveUp));
  if ('json' in body) outgoing.end(JSON.stringify(body.json));
  else body.stream.on('error', (error) => outgoing.destroy(error)).pipe(outgoing);
  try {
    return await new Promise((resolve, reject) => outgoing.on('response', resolve).on('error', reject));
  } catch (error) {
    signal?.throwIfAborted();
    throw new NoAnswerError(server, messageOf(error), wasSent);
  } finally {
    clearTimeout(connecting);
  }
}

function parsed(line: string): Message | undefined {
  try {
    const message: unknown = JSON.parse(line);
    if (!isRecord(message)) return undefined;
    // A proxy's own error may be JSON too.
    const isFailure =
      isRecord(message.error) && /^(refused|unreachable|timeout|internal)$/.test(String(message.error.code));
    return isFailure || ['waiting', 'outage', 'value', 'result'].some((key) => key in message)
      ? (message as Message)
      : undefined;
  } catch {
    return undefined;
  }
}

function errorOf({ code, message, status }: Failure): Error {
  if (code === 'internal') return new Error(`the gateway failed: ${message}`);
  return status ? new RolloutError(code, message, status as RolloutStatus) : new BakewaveError(code, message);
}
