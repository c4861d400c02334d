import { text as readText } from 'node:stream/consumers';
import type { HttpBindings } from '@hono/node-server';
import type { Context as HonoContext } from 'hono';
import { html } from 'hono/html';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { z } from 'zod';
import type { Failure } from '../client/remote/protocol.js';
import { ForbiddenError } from '../core/access/rules.js';
import { BakewaveError, type ErrorCode, messageOf } from '../core/common/errors.js';
import { clip } from '../core/common/text.js';
import type { Address } from './prefix.js';

/** Characters that change the direction of the text around them. */
const MISLEADING = /[\u202a-\u202e\u2066-\u2069]/g;
const STATUSES = { refused: 409, unreachable: 503, timeout: 504 } as const;
const PROBLEMS_SHOWN = 5;

export interface Env {
  Bindings: HttpBindings;
  Variables: { address: Address };
}

export type Context = HonoContext<Env>;

export class HttpError extends BakewaveError {
  constructor(
    readonly httpStatus: ContentfulStatusCode,
    message: string,
    code: ErrorCode = 'refused',
  ) {
    super(code, message);
  }
}

export function statusOf(error: unknown): ContentfulStatusCode {
  if (error instanceof HttpError) return error.httpStatus;
  if (error instanceof ForbiddenError) return 403;
  return error instanceof BakewaveError ? STATUSES[error.code] : 500;
}

export function failureOf(error: unknown): Failure {
  if (!(error instanceof BakewaveError)) return { code: 'internal', message: messageOf(error) };
  return { code: error.code, message: error.message, status: (error as Pick<Failure, 'status'>).status };
}

export function json(c: Context, value: unknown, status: ContentfulStatusCode = 200): Response {
  return c.body(JSON.stringify(value), status, { 'Content-Type': 'application/json; charset=utf-8' });
}

/** JSON that a page will show as it is. */
export function jsonToShow(c: Context, value: unknown): Response {
  const text = JSON.stringify(value).replace(MISLEADING, '\ufffd');
  return c.body(text, 200, { 'Content-Type': 'application/json; charset=utf-8' });
}

interface Notice {
  title: string;
  text: string;
  /** Each has a label, and a path from the board's root. */
  links: [string, string][];
}

/** A page with no data and no script. */
export function noticePage(
  c: Context,
  status: ContentfulStatusCode,
  { title, text, links }: Notice,
): Promise<Response> {
  const { root } = c.var.address;
  const page = html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · bakewave</title>
        <link rel="icon" href="${root}icon.svg" />
        <link rel="stylesheet" href="${root}style.css" />
      </head>
      <body>
        <main>
          <section class="empty">
            <h1>${title}</h1>
            <p>${text}</p>
            ${links.map(([label, path]) => html`<p><a href="${root}${path}">${label}</a></p>`)}
          </section>
        </main>
      </body>
    </html>`;
  return Promise.resolve(c.html(page, status));
}

/** The request's body, as it arrives. One that is over the limit is refused as soon as that is known. */
export async function* chunksOf(c: Context, mostBytes: number): AsyncGenerator<Buffer> {
  const tooLarge = new HttpError(413, `the request is over the limit of ${mostBytes.toLocaleString('en-US')} bytes`);
  if (Number(c.req.header('content-length')) > mostBytes) throw tooLarge;
  let bytes = 0;
  for await (const chunk of c.env.incoming.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > mostBytes) throw tooLarge;
    yield chunk;
  }
}

export async function bodyOf(c: Context, mostBytes: number): Promise<unknown> {
  return parseJson(await readText(chunksOf(c, mostBytes)));
}

/** The parser's own message is left out, because it quotes the text, which may hold a token. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new HttpError(400, 'the request is not JSON');
  }
}

export function parse<T>(schema: z.ZodType<T>, value: unknown, subject = 'the request'): T {
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const problems = error.issues
    .slice(0, PROBLEMS_SHOWN)
    .map(({ path, message }) => `${path.join('.') || subject}: ${clip(message, 200)}`);
  throw new HttpError(400, problems.join('; '));
}
