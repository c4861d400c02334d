// The demo's deploy and shift command. Yours would be helm, terraform or make.
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';

const { DEMO_FLEET, BAKEWAVE_CELL, BAKEWAVE_ARTIFACT, BAKEWAVE_TRAFFIC = '100' } = process.env;
if (!DEMO_FLEET) {
  console.error('There is no fleet to deploy to; `bakewave demo --keep` starts one');
  process.exit(1);
}

const url = `${DEMO_FLEET}/cells/${BAKEWAVE_CELL}?traffic=${BAKEWAVE_TRAFFIC}`;
const sent = request(url, { method: 'PUT', agent: false }).end(BAKEWAVE_ARTIFACT);
const [reply] = await once(sent, 'response');
console.log(await text(reply));
process.exitCode = reply.statusCode === 200 ? 0 : 1;
