import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

/**
 * A real HTTP server on loopback. `answer` gets `{ method, path, query, headers, body, socket }` and gives
 * `{ status, headers, body }` or `{ json }`. It may be async, and may never settle.
 */
export async function serve(answer) {
  const requests = [];
  const server = createServer(async (incoming, outgoing) => {
    const url = new URL(incoming.url, 'http://127.0.0.1');
    const body = await text(incoming).catch(() => '');
    const request = {
      method: incoming.method,
      path: url.pathname,
      query: url.searchParams,
      headers: incoming.headers,
      body,
    };
    requests.push(request);
    try {
      const reply = await answer({ ...request, socket: incoming.socket });
      const type = 'json' in reply ? { 'content-type': 'application/json' } : {};
      outgoing.writeHead(reply.status ?? 200, { ...type, ...reply.headers });
      outgoing.end('json' in reply ? JSON.stringify(reply.json) : reply.body);
    } catch (error) {
      outgoing.writeHead(500).end(`The test server threw: ${error.stack}`);
    }
  });
  await once(server.listen(0, '127.0.0.1', 4096), 'listening');
  const close = async () => {
    server.close();
    server.closeAllConnections();
    await once(server, 'close');
  };
  return { url: `http://127.0.0.1:${server.address().port}`, requests, close };
}
