// The service that the demo ships: one of these processes is one cell.
// It fails by count, never by chance, so that the demo ends the same way on any machine.
import { createServer } from 'node:http';

const [version, stage] = process.argv.slice(2);
const startedAt = Date.now();
let served = 0;
/** v2 leaks memory, too slowly for any bake to see. The demo sends a message to skip the hours that this takes. */
let isOld = false;
process.on('message', () => (isOld = true));

/** v3 leaks database connections, which only production has the load to show. */
function isExhausted() {
  return version === 'v3' && stage === 'prod' && Date.now() - startedAt > 1000;
}

function failuresPerHundred() {
  if (isExhausted()) return 40;
  return version === 'v4' ? 3 : 1;
}

const server = createServer((request, response) => {
  if (request.url === '/health')
    response.writeHead(isExhausted() || (version === 'v2' && isOld) ? 503 : 200).end(JSON.stringify({ version }));
  else response.writeHead(served++ % 100 < failuresPerHundred() ? 500 : 200).end();
});

server.listen(0, '127.0.0.1', () => process.send(server.address().port));
// The channel closes however the demo ends, even by SIGKILL.
process.on('disconnect', () => process.exit());
