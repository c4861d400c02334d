import { expect, test } from '@jest/globals';
import { planOf } from '../../../config/plan.js';
import { narrow } from '../../../core/plan/narrow.js';
import { planReturn } from '../../../core/plan/return.js';
import { loadWith, pipelineWith } from '../support.js';

const MINUTE = 60_000;
const SPLITTABLE = {
  target: { type: 'command', deploy: 'true', shift: 'true' },
  checks: [{ type: 'http', url: 'http://${{ cell.id }}', version: { json: 'version' } }],
  hotfix: true,
};
const withSteps = (steps, wave, keys) => ({ ...SPLITTABLE, waves: [{ name: 'all', steps, ...wave }], ...keys });

test("a step takes the wave's bake, overridden by its own, and the last step is all of the traffic", async () => {
  const steps = ['0.5%', { traffic: '7%', bake: { requests: 0, warmUp: '1s' } }, { traffic: '50%', bake: '2h' }];
  const [wave] = (await pipelineWith(withSteps(steps, { bake: { time: '30m', interval: '5s' } }))).waves;
  expect(wave.steps).toMatchObject([
    { traffic: 0.005, bake: { timeMs: 30 * MINUTE, intervalMs: 5000 } },
    { traffic: 0.07, bake: { timeMs: 30 * MINUTE, warmUpMs: 1000 } },
    { traffic: 0.5, bake: { timeMs: 120 * MINUTE, intervalMs: 5000 } },
    { traffic: 1 },
  ]);
});

test('a step with no bake still waits for a reading of the new build', async () => {
  const [wave] = (await pipelineWith(withSteps(['5%'], { bake: { time: '0s', interval: '5s' } }))).waves;
  expect([wave.steps[0].bake.timeMs, wave.bake.timeMs]).toEqual([5000, 0]);
});

test("the first step's approval is the wave's", async () => {
  const [wave] = (await pipelineWith(withSteps([{ traffic: '5%', approval: true }]))).waves;
  expect([wave.approval, wave.steps[0].approval]).toEqual([{}, undefined]);
});

test.each([
  [['25%', '5%'], '5% is not above the step before it, 25%'],
  [['5%', '5%'], '5% is not above the step before it, 5%'],
  [['0%'], 'must be above 0%'],
  [['150%'], 'at most 100%'],
  [[5], 'is not a percentage'],
  [[{ bake: '1m' }], 'traffic'],
  [[{ traffic: '5%', pause: true }], 'unknown key "pause"'],
  [['5%', '100%'], 'a wave always ends with 100%'],
  [['5%', { traffic: '100%', approval: true, bake: '1m' }], "the wave's own `bake` follows 100%"],
  [[{ traffic: '5%', bake: { requests: 10 } }], 'no check counts them'],
  [[], 'must list a share'],
  ['5%', 'must be a list of shares'],
])('steps: %j is refused', async (steps, problem) => {
  expect((await loadWith(withSteps(steps))).problems).toEqual([expect.stringContaining(problem)]);
});

test.each([
  [{ type: 'command', deploy: 'true' }, 'the target has no `shift` command'],
  [
    { type: 'cloudformation', stack: '${{ cell.id }}', parameter: 'Build' },
    'a cloudformation target has no traffic steps',
  ],
])('a target that cannot shift is refused: %j', async (target, problem) => {
  const { problems } = await loadWith(withSteps(['5%'], {}, { target }));
  expect(problems).toEqual([expect.stringContaining(`cannot split the traffic of a, b, c: ${problem}`)]);
});

test('steps that nothing could show to serve are reported', async () => {
  const { warnings } = await loadWith(withSteps(['5%'], {}, { checks: [{ type: 'command', run: 'true' }] }));
  expect(warnings).toEqual([expect.stringContaining('nothing would show the new build serving on a, b, c')]);
});

test("a plan gives each step's time and traffic at risk, and each step waits for a window", async () => {
  const waves = [
    { name: 'canary', size: 1, steps: ['30%', { traffic: '60%', bake: '2h' }], bake: '1h' },
    { name: 'rest' },
  ];
  const windows = [{ from: '09:00', to: '11:00', timezone: 'UTC' }];
  const plan = planOf(await loadWith({ ...SPLITTABLE, waves, windows }), Date.parse('2030-01-01T09:00Z'));
  const [{ steps, endsAt }] = plan.waves;
  expect(steps.map(({ startsAt }) => startsAt.slice(8, 13))).toEqual(['01T09', '01T10', '02T09']);
  expect(steps.map(({ atRisk }) => atRisk.toFixed(2))).toEqual(['0.10', '0.20', '0.33']);
  expect(endsAt).toBe('2030-01-02T10:00:00.000Z');
});

test("no kind of rollout gets round a step's approval", async () => {
  const waves = [{ name: 'canary', size: 1, steps: ['5%', { traffic: '50%', approval: true }] }, { name: 'rest' }];
  const pipeline = await pipelineWith({ ...SPLITTABLE, waves });
  for (const request of [{ hotfix: true }, { cells: ['c'] }, { kind: 'bootstrap', cells: ['a'] }]) {
    const [{ steps, approval }] = narrow(pipeline, request).waves;
    expect({ request, steps, approval }).toEqual({ request, approval: {} });
  }
  expect(narrow(pipeline, { cells: ['c'] }).bypassed).toEqual(['the traffic steps of canary']);
  expect(planReturn(pipeline, 'v1', { onlyOn: [] }).leftAlone).toEqual(new Set(['a', 'b', 'c']));
});
