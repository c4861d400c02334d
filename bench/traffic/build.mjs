// One running build of the service. A build with "bad" in its name fails every request.
import { createServer } from 'node:http';

const [version] = process.argv.slice(2);
const server = createServer((_, response) =>
  response.writeHead(version.includes('bad') ? 500 : 200).end(JSON.stringify({ version })),
);
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
