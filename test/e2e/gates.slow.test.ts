import {
  CloudWatchClient,
  DeleteAlarmsCommand,
  PutMetricAlarmCommand,
  SetAlarmStateCommand,
} from '@aws-sdk/client-cloudwatch';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { allOn, CELLS, waves } from '../support/cells.js';
import { startMinistack } from '../support/ministack.js';
import { eventually } from '../support/wait.js';
import { isBaking, startWorld, waveOf } from '../support/world.js';

let world, aws, cloudwatch;
beforeAll(async () => {
  aws = await startMinistack();
  cloudwatch = new CloudWatchClient({ endpoint: aws.url });
  world = await startWorld({ env: aws.env });
}, 600_000);
afterAll(() => Promise.all([world.close(), aws.close()]));

const LONG_CANARY = { waves: waves({ canary: { bake: '1h' } }) };

/** A service with one alarm for each cell, all of them quiet. */
async function alarmed(overrides = {}) {
  const service = await world.service((own) => ({
    checks: [own.health, { name: 'alarms', type: 'cloudwatch-alarms', alarms: [`${own.name}-\${{ cell.id }}`] }],
    ...overrides,
  }));
  service.alarm = (cell, StateValue) =>
    cloudwatch.send(
      new SetAlarmStateCommand({ AlarmName: `${service.name}-${cell}`, StateValue, StateReason: 'test' }),
    );
  for (const { id } of CELLS) {
    const metric = { Namespace: 'test', MetricName: 'errors', Statistic: 'Sum', Period: 60, EvaluationPeriods: 1 };
    const limit = { Threshold: 1, ComparisonOperator: 'GreaterThanThreshold' };
    await cloudwatch.send(new PutMetricAlarmCommand({ AlarmName: `${service.name}-${id}`, ...metric, ...limit }));
    await service.alarm(id, 'OK');
  }
  return service;
}

/** A service with a metric whose values, by cell, the test supplies. A number of `undefined` is an outage of monitoring. */
async function measured(check, overrides = {}) {
  const service = await world.service((own) => ({
    checks: [{ name: 'errors', type: 'prometheus', url: `${own.url}/\${{ cell.id }}`, query: 'errors', ...check }],
    ...overrides,
  }));
  service.value = () => 0;
  service.answer = (asked) => {
    const value = service.value(asked);
    if (value === undefined) return { status: 503, body: 'down' };
    return { json: { status: 'success', data: { resultType: 'scalar', result: [Date.now() / 1000, String(value)] } } };
  };
  return service;
}

describe('an alarm', () => {
  test.concurrent('that fires during a bake rolls the build back', async () => {
    const service = await alarmed(LONG_CANARY);
    const ended = world.cli('deploy', service.name, 'v2', '--wait', '--json');
    await eventually(() => service.runs('a') === 'v2');
    await service.alarm('a', 'ALARM');
    const { code, json } = await ended;

    expect([code, json.state]).toEqual([1, 'rolled-back']);
    expect(json.reason).toContain(`${service.name}-a`);
    expect(service.fleet()).toEqual(allOn('v1'));
  });

  test.concurrent('that fires and clears between two polls is a failure', async () => {
    const service = await alarmed({ waves: waves({ canary: { bake: { time: '1h', interval: '3s' } } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, (status) => waveOf(status, 'canary').bakedMs > 0);
    await service.alarm('a', 'ALARM');
    await service.alarm('a', 'OK');

    await world.until(id, 'rolled-back');
  });

  test.concurrent('that is deleted from under a prefix in mid-bake blinds its check, until a resume', async () => {
    const service = await alarmed();
    service.define({
      checks: [{ name: 'alarms', type: 'cloudwatch-alarms', prefix: `${service.name}-` }],
      bake: { time: '200ms', interval: '200ms', blindLimit: '2s' },
      waves: waves({ canary: { bake: '1h' } }),
    });
    const id = await world.deploy(service, 'v2');
    await world.until(id, (status) => waveOf(status, 'canary').bakedMs > 0);
    await cloudwatch.send(new DeleteAlarmsCommand({ AlarmNames: [`${service.name}-b`] }));
    const halted = await world.until(id, 'halted');
    expect(halted.reason).toContain(`check "alarms" no longer finds "${service.name}-b"; blind for 2s`);

    await world.bakewave.resume(id);
    await world.until(id, (status) => waveOf(status, 'canary').bakedMs > waveOf(halted, 'canary').bakedMs);
    await world.bakewave.abort(id);
  });

  test.concurrent('that does not exist is refused by name, before any deploy', async () => {
    const service = await world.service({ checks: [{ type: 'cloudwatch-alarms', alarms: ['mistyped'] }] });
    const { code, stderr } = await world.cli('deploy', service.name, 'v2');

    expect(code).toBe(2);
    expect(stderr).toContain('mistyped');
    expect(service.changes()).toEqual([]);
  });

  test.concurrent('that already fires blocks the rollout until it clears', async () => {
    const service = await alarmed();
    await service.alarm('a', 'ALARM');
    const id = await world.deploy(service, 'v2');
    expect((await world.until(id, 'blocked')).reason).toMatch(/^a: check "alarms" .* before its deploy/);
    expect(service.runs('a')).toBe('v1');

    await service.alarm('a', 'OK');
    await world.until(id, 'succeeded');
  });

  test.concurrent('that already fires neither stops nor rolls back a fix shipped with --ignore-entry', async () => {
    const service = await alarmed();
    await service.alarm('a', 'ALARM');
    const id = await world.deploy(service, 'v2', { ignoreEntry: true });
    const status = await world.until(id, ({ checks }) =>
      JSON.stringify(checks).includes('as it was before the deploy'),
    );
    expect(status.audit.map(({ action }) => action)).toContain('ignore-entry');
    expect(waveOf(status, 'canary').bakedMs).toBe(0);

    await service.alarm('a', 'OK');
    await world.until(id, 'succeeded');
  });
});

describe('the entry check', () => {
  test.concurrent('reads a cell again after the wait for an approval', async () => {
    const service = await world.service({ waves: waves({ canary: { approval: true } }) });
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'awaiting-approval');
    service.sickWhen(({ cell }) => cell === 'a');
    await world.bakewave.approve(id);

    await world.until(id, 'blocked');
    expect(service.runs('a')).toBe('v1');
    await world.bakewave.abort(id);
    await world.until(id, 'aborted');
  });

  test.concurrent('lets in a cell that runs nothing yet', async () => {
    const service = await world.service();
    service.put('a', '');
    service.sickWhen(({ version }) => version === '');

    expect((await world.ship(service, 'v2')).state).toBe('succeeded');
  });

  test.concurrent('halts when it stays blind, with the cell untouched', async () => {
    const service = await measured({ max: 1 }, { bake: { time: '200ms', interval: '100ms', blindLimit: '1s' } });
    service.value = ({ cell }) => (cell === 'staging' ? NaN : 0);

    expect((await world.until(await world.deploy(service, 'v2'), 'halted')).reason).toMatch(/is NaN .*blindLimit/);
    expect(service.changes()).toEqual([]);
  });
});

describe('a blind check', () => {
  const bake = { time: '200ms', interval: '100ms', blindLimit: '3s' };

  test.concurrent.each([
    ['NaN', NaN],
    ['a monitoring outage', undefined],
  ])('(%s) stops the clock, halts after blindLimit, and never rolls back', async (_, blindness) => {
    const service = await measured({ max: 1 }, { bake });
    service.value = ({ cell, version }) => (cell === 'a' && version === 'v2' ? blindness : 0);
    const { code, json } = await world.cli('deploy', service.name, 'v2', '--wait', '--json');
    expect([code, json.state, waveOf(json, 'canary').bakedMs]).toEqual([3, 'halted', 0]);
    expect(service.changes()).toEqual(['deploy staging v2', 'deploy a v2']);

    service.value = () => 0;
    await world.bakewave.resume(json.id);
    await world.until(json.id, 'succeeded');
  });

  test.concurrent('that alternates with breaches does not hide them', async () => {
    const service = await measured({ max: 1, failures: 3 });
    let polls = 0;
    service.value = ({ version }) => (version === 'v1' ? 0 : polls++ % 2 === 0 ? 5 : NaN);

    expect((await world.ship(service, 'v2')).reason).toMatch(/is 5 \(max 1\), 3 times in a row/);
  });

  test.concurrent('still lets a failure roll back the rollout that it halted', async () => {
    const service = await measured({ max: 1 }, { bake });
    service.value = ({ version }) => (version === 'v2' ? NaN : 0);
    const id = await world.deploy(service, 'v2');
    await world.until(id, 'halted');
    service.value = ({ version }) => (version === 'v2' ? 5 : 0);

    await world.until(id, 'rolled-back');
  });
});

describe('a metric', () => {
  test.concurrent('that is advisory is recorded, and acts on nothing', async () => {
    const service = await measured({ max: 1 });
    const metric = { type: 'prometheus', url: `${service.url}/\${{ cell.id }}`, query: 'errors' };
    service.define({
      checks: [
        { name: 'gate', ...metric, max: 10 },
        { name: 'hint', ...metric, max: 1, advisory: true },
      ],
    });
    service.value = () => 5;
    const status = await world.ship(service, 'v2');

    expect(status.state).toBe('succeeded');
    expect(status.checks.find(({ name }) => name === 'hint')).toMatchObject({
      advisory: true,
      results: { healthy: 0 },
    });
  });

  test.concurrent('holds a bake whose time is up until each cell has served its requests', async () => {
    const service = await measured({ requestsPer: '1s' }, { waves: waves({ canary: { bake: { requests: 50 } } }) });
    const id = await world.deploy(service, 'v2');
    const idle = await world.until(id, (status) => waveOf(status, 'canary').bakedMs === 200);
    expect(waveOf(idle, 'canary')).toMatchObject({ state: 'baking', requests: { served: 0, required: 50 } });

    service.value = () => 100;
    expect(waveOf(await world.until(id, 'succeeded'), 'canary').requests.served).toBeGreaterThanOrEqual(50);
  });
});

test.concurrent('a bake does not end on a slow poll, while a later one has seen a breach', async () => {
  const service = await world.service((own) => ({
    checks: [
      { ...own.health, failures: 100 },
      { name: 'slow', type: 'http', url: `${own.url}/\${{ cell.id }}/slow`, timeout: '60s' },
    ],
    bake: { time: '200ms', interval: '500ms' },
    waves: [{ name: 'all', cells: ['a'] }],
    cells: [{ id: 'a' }],
  }));
  let [status, letAnswer] = [200, undefined];
  const slowAnswer = new Promise((resolve) => (letAnswer = () => resolve({})));
  service.answer = ({ route, version }) =>
    route === 'slow' && version === 'v2' ? slowAnswer : { status, json: { version } };
  const id = await world.deploy(service, 'v2');
  const somePolls = (from = service.polls('a')) => eventually(() => service.polls('a') > from + 4);
  await world.until(id, isBaking('all'));
  await somePolls();
  status = 503;
  await somePolls();
  letAnswer();
  await somePolls();
  expect(waveOf(await world.bakewave.status(id), 'all').state).toBe('baking');

  status = 200;
  await world.until(id, 'succeeded');
});

describe('a shared outage', () => {
  async function inCanaryBake(overrides = {}) {
    const service = await world.service((own) => ({ ...LONG_CANARY, ...(overrides.define?.(own) ?? {}) }));
    const id = await world.deploy(service, 'v2');
    await world.until(id, isBaking('canary'));
    return { service, id };
  }

  test.concurrent('halts the rollout, and says so, when untouched cells begin to fail too', async () => {
    const { service, id } = await inCanaryBake();
    service.sickWhen(() => true);
    const status = await world.until(id, 'halted');

    expect(status.reason).toMatch(/[bc], [bc], which this rollout never touched, .* shared outage/);
    expect(service.runs('a')).toBe('v2');
    await world.bakewave.abort(id);
  });

  test.concurrent('is not what one sick bystander makes', async () => {
    const { service, id } = await inCanaryBake();
    service.sickWhen(({ cell }) => cell === 'a' || cell === 'c');

    await world.until(id, 'rolled-back');
  });

  test.concurrent('is not what bystanders make that were sick from the start', async () => {
    const service = await world.service();
    service.sickWhen(({ cell, version }) => ['b', 'c'].includes(cell) || (cell === 'a' && version === 'v2'));

    expect((await world.ship(service, 'v2')).state).toBe('rolled-back');
  });

  test.concurrent('is not what a check shows that asks the same of every cell', async () => {
    const define = (own) => ({ checks: [{ type: 'http', url: `${own.url}/everyone/health`, timeout: '60s' }] });
    const { service, id } = await inCanaryBake({ define });
    service.sickWhen(() => true);

    await world.until(id, 'rolled-back');
  });
});

describe('the check command', () => {
  test.concurrent('shows each reading with its effect, and warns of an alarm slower than the bake', async () => {
    const service = await alarmed();
    await service.alarm('b', 'ALARM');
    await service.alarm('c', 'INSUFFICIENT_DATA');
    const { code, json } = await world.cli('check', service.file, '--json');

    expect(code).toBe(1);
    expect(json.readings.filter(({ result }) => result !== 'healthy')).toMatchObject([
      { cell: 'b', check: 'alarms', result: 'breached', effect: 'blocks; fails a bake' },
      { cell: 'c', check: 'alarms', result: 'no-data', effect: 'blocks, then halts' },
    ]);
    expect(json.warnings.join('\n')).toMatch(/takes 1m to notice trouble, but canary bakes for 200ms/);
    expect(json.warnings.join('\n')).toMatch(/"alarms" has no data for c/);
  });

  test.concurrent('exits with 0 when a rollout could start', async () => {
    const { code, stdout } = await world.cli('check', (await world.service()).file);

    expect(code).toBe(0);
    expect(stdout).toMatch(/staging +health +healthy +passes/);
  });
});
