import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { GITHUB_TOKEN, startGitHub } from '../drivers/github/api.js';
import { ROUTING_KEY, startPagerDuty } from '../drivers/pagerduty/events-api.js';
import { gated, withAccess } from '../support/access.js';
import { CELLS, waves } from '../support/cells.js';
import { splitting } from '../support/split.js';
import { inParts } from '../support/targets.js';
import { eventually } from '../support/wait.js';
import { isBaking } from '../support/world.js';

// Each story takes the workflows down a path that an upgrade could meet. Its name is its pipeline's, and starts its ids.

const longCanary = { waves: waves({ canary: { bake: '1h' } }) };
const gatedCanary = { waves: waves({ canary: { approval: true } }) };
const notifying = ({ url }) => ({
  notify: [{ type: 'webhook', url: `${url}/notices/all`, secret: '${{ secrets.SIGNING_SECRET }}' }],
});
const badOn = (service, sick) => service.sickWhen(({ cell, version }) => cell === sick && version === 'v2');

/** `begin` defines the story's service and starts its release of v2. */
export const STORIES = {
  async 'approved-with-hooks'({ world, begin }) {
    const { id } = await begin((service) => ({
      ...notifying(service),
      hooks: { beforeRollout: 'true', beforeCell: 'true', afterCell: 'true' },
      waves: waves({ staging: { verify: 'true' }, canary: { approval: { expires: '1h' } }, prod: { parallel: 2 } }),
    }));
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id, { reason: 'staging looks good' });
    await world.until(id, 'succeeded');
  },

  async 'shipped-in-lanes'({ world, begin }) {
    const cells = CELLS.map((cell) => ({ ...cell, region: cell.id === 'c' ? 'west' : 'east' }));
    const prod = { name: 'prod', lanes: 'region', size: [1], approval: true, before: 'true', maxShare: '25%' };
    const { id } = await begin({ cells, waves: [{ name: 'staging', cells: { stage: 'staging' } }, prod] });
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
  },

  async 'shipped-in-parts'({ world, begin }) {
    const keys = (service) => ({ target: inParts(service), checks: [], bake: '0s' });
    const { id, service } = await begin(keys, undefined, { parts: { api: 'api-2', jobs: 'jobs-2' } });
    await world.until(id, 'succeeded');
    service.mark('fail', 'deploy', 'a-jobs');
    await world.ship(service, 'v3', { id: `${id}-failing`, parts: { api: 'api-2', jobs: 'jobs-3' } });
  },

  async 'rolled-back-then-refused'({ world, begin }) {
    const { id, service } = await begin(notifying, (own) => badOn(own, 'a'));
    await world.until(id, 'rolled-back');
    await refused(world.deploy(service, 'v2', { id: `${id}-again` }));
    await refused(world.deploy({ name: 'no-such-pipeline' }, 'v2', { id: `${id}-unknown` }));
  },

  async 'filled-the-record'({ world, begin }) {
    const { id, service, handle } = await begin(gatedCanary);
    await world.until(id, 'awaiting-approval');
    for (let sent = 0; sent < 500; sent++) await handle.signal('resume', { by: 'dana', reason: 'again '.repeat(80) });
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
    await refused(world.bakewave.pause(id));
    await world.bakewave.freeze(service.name, { until: new Date(Date.now() + 20_000) });
    await eventually(async () => (await world.bakewave.pipeline(service.name)).freeze === null);
  },

  async 'stepped-then-aborted'({ world, begin }) {
    const steps = ['10%', { traffic: '50%', approval: true, bake: '1h' }];
    const { id } = await begin((service) => ({ target: splitting(service), waves: waves({ canary: { steps } }) }));
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id);
    await world.until(id, isBaking('canary'));
    await world.bakewave.abort(id);
    await world.until(id, 'aborted');
  },

  async 'shared-a-check'({ world, begin }) {
    const sharing = ({ url }) => ({
      ...{
        cells: [{ id: 'shared' }],
        waves: [{ name: 'all' }],
        bake: { time: '1h', interval: '1s', blindLimit: '10s' },
      },
      checks: [{ name: 'alarm', type: 'http', url: `${url}/shared/alarm` }],
    });
    const { id, service } = await begin(sharing);
    await world.until(id, isBaking('all'));
    const innocent = await world.service(sharing(service), 'shared-a-check-too');
    await world.until(await world.deploy(innocent, 'v2', { id: `${id}-too` }), isBaking('all'));
    service.sickWhen(({ version }) => version === 'v2');
    await world.until(id, 'rolled-back');
    await eventually(async () => (await world.bakewave.pipeline(innocent.name)).rolledBack.length === 0);
  },

  async 'rollback-failed'({ world, begin }) {
    const { id } = await begin({}, (own) => [own.mark('fail', 'deploy', 'b'), own.mark('fail', 'rollback', 'a')]);
    await world.until(id, 'rollback-failed');
  },

  async 'halted-and-resumed'({ world, begin }) {
    const { id, service } = await begin({ onFailure: 'halt' }, (own) => badOn(own, 'a'));
    await world.until(id, 'halted');
    service.sickWhen(() => false);
    await world.bakewave.resume(id);
    await world.until(id, 'succeeded');
  },

  async 'changed-by-hand'({ world, begin }) {
    const { id, service } = await begin(gatedCanary);
    await world.until(id, 'awaiting-approval');
    service.put('staging', 'by-hand');
    await world.until(id, 'halted');
    await world.bakewave.approve(id);
    await world.bakewave.resume(id);
    await world.until(id, 'succeeded');
  },

  async 'blocked-by-a-sick-cell'({ world, begin }) {
    const { id, service } = await begin({}, (own) => own.sickWhen(({ cell }) => cell === 'a'));
    await world.until(id, 'blocked');
    service.sickWhen(() => false);
    await world.until(id, 'succeeded');
  },

  async 'paused-and-skipped'({ world, begin }) {
    const { id, handle } = await begin(longCanary);
    await world.until(id, isBaking('canary'));
    await handle.signal('pause');
    await handle.signal('approve');
    await world.until(id, 'paused');
    await world.bakewave.resume(id);
    await world.bakewave.skipBake(id);
    await world.until(id, 'succeeded');
  },

  async 'aborted-in-mid-deploy'({ world, begin }) {
    const { id, service } = await begin({}, (own) => own.mark('linger', 'deploy', 'a'));
    await eventually(() => service.runs('a') === 'v2');
    await world.bakewave.abort(id);
    await world.until(id, 'aborted');
  },

  async cancelled({ world, begin }) {
    const { id, handle } = await begin(longCanary);
    await world.until(id, isBaking('canary'));
    await handle.cancel();
    await world.until(id, 'aborted');
  },

  async 'queued-and-superseded'({ world, begin }) {
    const { id, service } = await begin(gatedCanary);
    await world.until(id, 'awaiting-approval');
    service.define();
    const older = await world.deploy(service, 'v3', { id: `${id}-v3`, sequence: 3 });
    const newer = await world.deploy(service, 'v4', { id: `${id}-v4`, sequence: 4 });
    await world.until(older, 'superseded');
    await world.bakewave.abort(id, { rollback: false });
    await world.until(newer, 'succeeded');
  },

  async terminated({ world, begin }) {
    const { id, service, handle } = await begin(gatedCanary);
    await world.until(id, 'awaiting-approval');
    service.define();
    await handle.terminate();
    await world.until(id, 'aborted');
    await world.until(await world.deploy(service, 'v3', { id: `${id}-v3` }), 'succeeded');
  },

  async 'pipeline-terminated'({ world, begin }) {
    const { id, service, handle } = await begin((own) => ({ ...notifying(own), ...gatedCanary }));
    await world.until(id, 'awaiting-approval');
    const notices = world.client.workflow.getHandle(`notifications:${(await handle.describe()).runId}`);
    await eventually(() => notices.terminate().then(() => true));
    await world.client.workflow.getHandle(`pipeline:${service.name}`).terminate();
    await world.bakewave.freeze(service.name);
    await world.bakewave.unfreeze(service.name);
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
  },

  async frozen({ world, begin }) {
    const { id, service } = await begin(gatedCanary);
    await world.until(id, 'awaiting-approval');
    await world.client.workflow.getHandle(`pipeline:${service.name}`).signal('freeze');
    await world.bakewave.unfreeze(service.name);
    await world.bakewave.freeze(service.name);
    await world.bakewave.approve(id);
    await world.until(id, 'blocked');
    await world.bakewave.freeze(service.name, { name: 'sale', until: new Date(Date.now() + 8000) });
    const [first] = (await world.bakewave.pipeline(service.name)).freezes;
    await world.bakewave.unfreeze(service.name, { frozenAt: first.at });
    await world.until(id, 'succeeded');
  },

  async pinned({ world, begin }) {
    // The other stories run meanwhile, so the freeze covers a cell that only this one has.
    const cells = [...CELLS.slice(0, 3), { id: 'frozen', stage: 'prod' }];
    const { id, service } = await begin({ ...gatedCanary, cells });
    await world.until(id, 'awaiting-approval');
    await world.bakewave.pin('b', { pipeline: service.name, reason: 'their audit' });
    await world.bakewave.freezeAll({ name: 'sale', cells: ['frozen'] });
    service.define({ cells, waves: waves({ canary: { approval: true }, prod: { approval: true } }) });
    await world.bakewave.approve(id);
    await world.until(id, 'blocked');
    await world.bakewave.unfreezeAll({ name: 'sale' });
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
  },

  async 'approval-expired'({ world, begin }) {
    const { id } = await begin({ waves: waves({ canary: { approval: { expires: '1s' } } }) });
    await world.until(id, 'aborted');
  },

  async undone({ world, begin }) {
    const { id, service } = await begin();
    await world.until(id, 'succeeded');
    await world.until((await world.bakewave.rollback(service.name, { id: `${id}-rollback` })).id, 'succeeded');
  },

  async renamed({ world, begin }) {
    const { id, service } = await begin();
    await world.until(id, 'succeeded');
    await world.bakewave.freeze(service.name, { until: new Date(Date.now() + 3_600_000) });
    const successor = await world.service({}, `${id}-since`);
    await world.bakewave.rename(service.name, successor.name);
    await refused(world.deploy(service, 'v3', { id: `${id}-too-late` }));
  },

  async bootstrapped({ world, begin }) {
    const { id, service } = await begin();
    await world.until(id, 'succeeded');
    service.define({ cells: [...CELLS, { id: 'fresh', stage: 'prod' }], hooks: { bootstrap: 'true' } });
    await world.bakewave.bootstrap('fresh', { id: `${id}-fresh` });
    await world.client.workflow.getHandle(`${id}-fresh`).result();
    await world.bakewave.cells(service.name);
    await refused(world.bakewave.where(service.name, 'abc1234'));
    await refused(world.bakewave.pipeline('no-such-pipeline'));
  },

  async 'waited-for-a-lock'({ world, begin }) {
    const keys = { lock: 'database', cells: [{ id: 'a' }], waves: [{ name: 'all' }] };
    let finish;
    const { id, service } = await begin(keys, (own) => (finish = own.mark('hang', 'deploy', 'a')));
    await eventually(() => service.changes().length > 0);
    const other = await world.service(keys, `${id}-too`);
    other.mark('fail', 'deploy', 'a');
    const waiter = await world.deploy(other, 'v2', { id: other.name });
    await world.until(waiter, 'blocked');
    finish();
    await Promise.all([world.until(id, 'succeeded'), world.until(waiter, 'rolled-back')]);
  },

  async 'followed-by-others'({ world, begin }) {
    const { id, service } = await begin({ overlap: true, waves: waves({ prod: { approval: true } }) });
    await world.until(id, 'awaiting-approval');
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v3');
    await world.until(await world.deploy(service, 'v3', { id: `${id}-bad` }), 'rolled-back');
    const next = await world.deploy(service, 'v4', { id: `${id}-next` });
    for (const wave of ['canary', 'prod']) {
      await world.until(next, (status) => status.state === 'awaiting-approval' && status.wave === wave);
      if (wave === 'prod') await world.until(id, 'superseded');
      await world.bakewave.approve(next);
    }
    await world.until(next, 'succeeded');
  },

  async 'met-an-incident'({ world, begin }) {
    const reason = 'an incident';
    const keys = { hotfix: { bake: '200ms' } };
    const { id, service } = await begin(keys, (own) => own.sickWhen(({ cell }) => cell === 'c'));
    await world.until(id, 'blocked');
    await world.bakewave.skipCell(id, 'c', { reason });
    await world.until(id, 'succeeded');
    service.sickWhen(() => false);
    await world.until((await world.bakewave.catchUp(service.name, { id: `${id}-level` })).id, 'succeeded');
    service.define({ ...keys, ...longCanary });
    await world.until(await world.deploy(service, 'v3', { id: `${id}-slow` }), isBaking('canary'));
    await world.until(await world.deploy(service, 'v4', { id: `${id}-fix`, hotfix: true, reason }), 'succeeded');
    await world.until(
      (await world.bakewave.rollback(service.name, { id: `${id}-back`, to: 'v2', reason })).id,
      'succeeded',
    );
  },

  async 'told-of-resuming'({ world, begin }) {
    const commit = 'a2'.repeat(20);
    const github = await startGitHub([commit]);
    const notify = [{ type: 'github', repository: 'example/shop', token: GITHUB_TOKEN, apiUrl: github.url }];
    const { id } = await begin({ notify, ...gatedCanary }, undefined, { commit });
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id);
    await eventually(() => github.deployments[0]?.states.includes('success'));
    await github.close();
  },

  async 'failed-late'({ world, begin }) {
    const pagerDuty = await startPagerDuty();
    const notify = [{ type: 'pagerduty', url: pagerDuty.url, routingKey: ROUTING_KEY }];
    const { id, service } = await begin({ notify, watchAfter: { time: '1h', onFailure: 'rollback' } });
    await world.until(id, 'succeeded');
    const lift = service.mark('fail', 'rollback', 'b');
    badOn(service, 'a');
    await eventually(() => pagerDuty.incidents.length === 2);
    lift();
    await world.until(await world.deploy(service, 'v3', { id: `${id}-fix`, ignoreEntry: true }), 'succeeded');
    await eventually(() => pagerDuty.incidents.every(({ isOpen }) => !isOpen));
    await pagerDuty.close();
  },

  async 'narrowed-to-a-cell'({ world, begin }) {
    const { id } = await begin({}, undefined, { cells: ['b'] });
    await world.until(id, 'succeeded');
  },

  async 'left-in-place'({ world, begin }) {
    const { id, service } = await begin(longCanary);
    await world.until(id, isBaking('canary'));
    await world.bakewave.abort(id, { rollback: false });
    await world.until(id, 'aborted');
    service.define();
    service.sickWhen(({ cell, version }) => cell === 'a' && version === 'v3');
    await world.until(await world.deploy(service, 'v3', { id: `${id}-v3` }), 'rolled-back');
  },

  async 'overtaken-by-a-hotfix'({ world, begin }) {
    const { id, service } = await begin({ overlap: true, hotfix: { bake: '200ms' }, ...longCanary });
    await world.until(id, isBaking('canary'));
    const fix = { id: `${id}-fix`, hotfix: true, reason: 'an incident' };
    await world.until(await world.deploy(service, 'v3', fix), 'succeeded');
    await world.bakewave.abort(id).catch(() => undefined);
  },

  async 'still-awaiting-approval'({ world, begin }) {
    await world.until((await begin(gatedCanary)).id, 'awaiting-approval');
  },

  async 'still-halted'({ world, begin }) {
    await world.until((await begin({ onFailure: 'halt' }, (own) => badOn(own, 'a'))).id, 'halted');
  },

  async 'still-following'({ world, begin }) {
    const { id, service } = await begin({ overlap: true, ...longCanary });
    await world.until(id, isBaking('canary'));
    const behind = await world.deploy(service, 'v3', { id: `${id}-behind` });
    await world.until(behind, ({ state, wave }) => state === 'queued' && wave === 'canary');
  },

  async 'still-baking'({ world, begin }) {
    const { id, service } = await begin((own) => ({ ...notifying(own), ...longCanary }));
    await world.until(id, isBaking('canary'));
    await world.deploy(service, 'v3', { id: `${id}-queued` });
  },

  async 'still-outside-its-window'({ world, begin }) {
    const day = new Date(Date.now() + 2 * 86_400_000).toLocaleDateString('en', { weekday: 'short', timeZone: 'UTC' });
    const windows = [{ days: [day.toLowerCase()], timezone: 'UTC' }];
    const { id } = await begin({ waves: waves({ canary: { windows } }) });
    await world.until(id, 'blocked');
  },
};

/** These are played with a low history limit. */
export const LONG_STORIES = {
  'continued-to-success': STORIES['approved-with-hooks'],
  'continued-in-company': STORIES['followed-by-others'],
  'continued-under-a-lock': STORIES['waited-for-a-lock'],
  'continued-to-a-hotfix': STORIES['met-an-incident'],
  'continued-and-resumed': STORIES['told-of-resuming'],
  'continued-in-rollback': STORIES['rollback-failed'],
};

/** These start a second worker, and so need a world of their own. */
export const TWO_WORKER_STORIES = {
  async 'waited-for-agreement'({ world, begin }) {
    const folder = join(world.root, 'other-pipelines');
    await world.service({}, 'waited-for-agreement');
    cpSync(world.pipelinesDir, folder, { recursive: true });
    const outdated = await world.startWorker({ args: ['--pipelines', folder] });
    const { id } = await begin({ waves: waves({ staging: { approval: true } }) });
    await world.until(id, ({ reason }) => reason.includes('the workers disagree'));
    await outdated.stop('SIGTERM');
    await world.until(id, 'awaiting-approval');
    await world.bakewave.approve(id);
    await world.until(id, 'succeeded');
  },
};

/** These replace the worker with one that has `--access`, and so need a world of their own. */
export const ACCESS_STORIES = {
  async 'met-access-control'({ world, begin }) {
    const { id, service, handle } = await begin(gated(true));
    await world.until(id, 'awaiting-approval');
    await world.workers[0].stop('SIGTERM');
    const [access, key] = [await withAccess(world), 'a-key-that-is-only-for-the-recording'];
    try {
      await access.startWorker([key]);
      await handle.signal('approve');
      await access.as('operator', key).approve(id);
      await world.until(id, 'succeeded');

      service.define(gated({ count: 2 }));
      const next = await access.as('admin', key).deploy({ pipeline: service.name, artifact: 'v3', id: `${id}-signed` });
      await world.until(next.id, 'awaiting-approval');
      await refused(access.as('admin', key).approve(next.id));
      await access.as('operator', key).approve(next.id);
      await access.as('admin', key).abort(next.id);
      await world.until(next.id, 'aborted');
      await access.as('operator', key).freeze(service.name);
      await refused(world.deploy(service, 'v4', { id: `${id}-unsigned` }));
    } finally {
      await access.close();
    }
  },
};

async function refused(attempt) {
  const error = await attempt.then(
    () => new Error('it was not refused'),
    (error) => error,
  );
  if (error.code !== 'refused') throw error;
}
