// Saves the histories that later versions must replay: npm run build && npx jiti test/replay/record.ts NAME [--overwrite]
import '../support/environment.js';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, hostname } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { gzipSync } from 'node:zlib';
import { historyToJSON } from '@temporalio/common/lib/proto-utils';
import pLimit from 'p-limit';
import { eventually } from '../support/wait.js';
import { startWorld } from '../support/world.js';
import { ACCESS_STORIES, LONG_STORIES, STORIES, TWO_WORKER_STORIES } from './stories.js';

const { values, positionals } = parseArgs({ options: { overwrite: { type: 'boolean' } }, allowPositionals: true });
const [{ overwrite }, [version]] = [values, positionals];
if (version === undefined) {
  console.error('Name the histories after the release or the stored format that they come from, such as 0.2.0');
  process.exit(2);
}
const folder = join('test/replay/histories', version);
if (existsSync(folder) && !overwrite) {
  console.error(
    `${folder} exists, and rollouts of ${version} may be running somewhere. If none can be, add --overwrite.`,
  );
  process.exit(2);
}

const runs = [
  ...(await record(STORIES)),
  ...(await record(LONG_STORIES, { BAKEWAVE_HISTORY_LIMIT: '60' })),
  ...(await record(TWO_WORKER_STORIES)),
  ...(await record(ACCESS_STORIES)),
];
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
for (const type of new Set(runs.map((run) => run.type))) {
  const saved = runs.filter((run) => run.type === type).map(({ workflowId, history }) => ({ workflowId, history }));
  writeFileSync(join(folder, `${type}.json.gz`), gzipSync(JSON.stringify(saved), { level: 9 }));
  console.log(`${join(folder, type)}.json.gz: ${saved.length} runs`);
}

async function record(stories, env) {
  const world = await startWorld({ env: { SIGNING_SECRET: 'only-for-the-recording', ...env } });
  try {
    const limit = pLimit(4);
    const told = await Promise.allSettled(Object.entries(stories).map((entry) => limit(tell, world, ...entry)));
    const errors = told.flatMap(({ reason }) => reason ?? []);
    if (errors.length > 0) throw new AggregateError(errors, 'Some stories went wrong, so nothing was saved');
    const found = await eventually(async () => {
      const listed = [];
      for await (const run of world.client.workflow.list()) listed.push(run);
      const open = listed.filter(({ type, status }) => type === 'rollout' && status.name === 'RUNNING');
      return open.every(({ workflowId }) => workflowId.startsWith('still-')) && listed;
    });
    found.sort((a, b) => a.workflowId.localeCompare(b.workflowId) || a.startTime - b.startTime);
    const save = async ({ type, workflowId, runId }) => {
      const history = await world.client.workflow.getHandle(workflowId, runId).fetchHistory();
      return { type, workflowId, history: scrub(JSON.parse(historyToJSON(history)), world) };
    };
    return await Promise.all(found.map((run) => limit(save, run)));
  } finally {
    await world.close();
  }
}

function tell(world, name, story) {
  const begin = async (overrides, arrange, request) => {
    const service = await world.service(overrides, name);
    arrange?.(service);
    const id = await world.deploy(service, 'v2', { id: name, ...request });
    return { id, service, handle: world.client.workflow.getHandle(id) };
  };
  return story({ world, begin });
}

/** Takes out what names this machine, in payloads too. No workflow decides anything by it. */
function scrub(history, { root }) {
  const clean = (text) =>
    text
      .replaceAll(root, '/srv')
      .replaceAll(process.cwd(), '/app')
      .replaceAll(`${homedir()}/`, '/home/')
      .replaceAll(`@${hostname()}`, '@host')
      .replace(/("stackTrace":")(?:[^"\\]|\\.)*/g, '$1');
  const scrubbed = JSON.stringify(history, (key, value) => {
    if (key === 'stackTrace') return undefined;
    if (typeof value !== 'string') return value;
    return key === 'data' ? btoa(clean(atob(value))) : clean(value);
  });
  return JSON.parse(scrubbed);
}
