import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { getRequestListener } from '@hono/node-server';
import { serverAddress } from '../client/remote/address.js';
import type { Access } from '../core/access/file.js';
import { BakewaveError, messageOf } from '../core/common/errors.js';
import { isLoopback } from '../io/addresses.js';
import { openSession } from '../temporal/session.js';
import { type ConnectOptions, settingsOf } from '../temporal/settings.js';
import { createApp } from './app.js';
import { loadAssets } from './assets.js';
import { Live } from './live/index.js';

/** Room for a token or a cookie that lists a few hundred groups. */
const LARGEST_HEADERS = 64 * 1024;

export interface BoardOptions extends ConnectOptions {
  /** 0 picks a free port. */
  port: number;
  host?: string;
  /** More names to answer to, such as a proxy's. */
  allowHost?: string[];
  /** Makes the board the gateway. */
  access?: Access;
  /** The gateway's address in a browser. By default, each request tells it. */
  boardUrl?: string;
}

export interface Board {
  url: string;
  readOnly: boolean;
  /** Reads the fleet once, before the first page opens. It does nothing if no worker is running. */
  fill: () => Promise<void>;
  stop: () => Promise<void>;
}

export async function startBoard(options: BoardOptions): Promise<Board> {
  const { port, host = '127.0.0.1', allowHost = [], access, boardUrl, ...connection } = options;
  const home = access && boardUrl !== undefined ? new URL(serverAddress(boardUrl)) : undefined;
  const signIn = access && (await import('./sign-in/index.js')).createSignIn(access);
  const assets = await loadAssets();
  const session = await openSession(settingsOf(connection));
  const server = createServer({ maxHeaderSize: LARGEST_HEADERS });
  await once(server.listen(port, host), 'listening').catch(async (error: unknown) => {
    await session.close();
    throw new BakewaveError('refused', `the board cannot listen (${messageOf(error)}); choose another port or host`);
  });

  const bound = server.address() as AddressInfo;
  const isLocal = isLoopback(bound.address);
  const names = [...(isLocal ? [] : [host, hostname()]), ...allowHost].map((name) => name.toLowerCase());
  const live = new Live(session);
  const app = createApp({
    session,
    live,
    assets,
    home,
    signIn,
    listener: { isLocal, names, hasSignIn: Boolean(signIn) },
  });
  // Under `dev`, the worker's drivers share this process, and need Node's own `Request` and `Response`.
  const answer = getRequestListener(app.fetch, { overrideGlobalObjects: false });
  server.on('request', (request, response) => void answer(request, response));
  const stopRefreshing = signIn?.keepKeysFresh();
  const shown = isLocal ? bound.address : host;
  return {
    url: `http://${isIPv6(shown) ? `[${shown}]` : shown}:${bound.port}`,
    readOnly: !isLocal && !signIn,
    fill: () => live.fill(),
    async stop() {
      server.close().closeAllConnections();
      stopRefreshing?.();
      live.stop();
      await session.close();
    },
  };
}
