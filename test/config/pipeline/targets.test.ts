import { expect, test } from '@jest/globals';
import { planOf } from '../../../config/plan.js';
import { fill } from '../../../config/templates/fill.js';
import { whyPartsDoNotFit } from '../../../config/templates/parts.js';
import { loadWith, pipelineWith } from '../support.js';

const command = (name, more) => ({ name, type: 'command', deploy: 'true', ...more });
const deployment = (name, more) => ({
  name,
  type: 'kubernetes',
  deployment: name,
  namespace: '${{ cell.id }}',
  ...more,
});
const [api, jobs] = [
  command('api', { image: '${{ parts.api || artifact }}' }),
  command('jobs', { image: '${{ parts.jobs }}' }),
];
const under = (...targets) => ({ target: undefined, targets });
const prod = { stage: 'prod' };

test.each([
  [{ target: [api, jobs] }, ['api,jobs on a,b,c']],
  [under([api, jobs]), ['api,jobs on a,b,c']],
  [{ target: [api, { ...jobs, cells: prod }] }, ['api on a', 'api,jobs on b,c']],
  [under({ cells: prod, target: [jobs, api] }, api), ['api on a', 'jobs,api on b,c']],
  [under({ cells: prod, targets: [api, jobs] }, { target: command() }), ['api,jobs on b,c']],
])('reads the lists in %j', async (keys, lists) => {
  const { targets } = planOf({ pipeline: await pipelineWith(keys), warnings: [] }, 0);
  expect(targets.map(({ names, cells }) => `${names} on ${cells}`)).toEqual(lists);
});

test.each([
  [{ target: [] }, 'must list a target'],
  [{ target: [api, command()] }, 'each target of a list needs a name'],
  [{ target: [api, api] }, '"api" is the name of an earlier target'],
  [{ target: [command('a b'), jobs] }, 'must start with a letter'],
  [{ target: [{ ...api, cells: prod }] }, 'has no target for a'],
  [under(api, jobs), 'to deploy both, list them under `target`'],
  [under({ cell: prod, target: [api] }), 'did you mean "cells"?'],
  [
    { target: [deployment('api'), deployment('jobs', { deployment: 'api', namespace: 'b' })] },
    'same destination as "api" on b',
  ],
  [
    { target: ['api', 'proxy'].map((name) => deployment(name, { deployment: 'api', container: name })) },
    'its containers start together',
  ],
  [
    { target: [api, jobs], waves: [{ name: 'all', steps: ['5%'] }] },
    'the first target of a list, "api", takes the steps',
  ],
  [{ target: [api, jobs], hooks: { afterCell: ['echo', '${{ parts.job }}'] } }, 'did you mean "jobs"?'],
  [{ target: [api], checks: [{ type: 'command', run: 'true', part: 'web' }] }, 'which no target uses'],
  [{ target: [api], lock: '${{ parts.api }}' }, 'cannot be used here'],
])('refuses %j', async (keys, why) => {
  expect((await loadWith(keys)).problems).toEqual([expect.stringContaining(why)]);
});

test('a release needs each part that has no fallback, and takes no other', async () => {
  const pipeline = await pipelineWith({ target: [api, jobs] });
  expect(whyPartsDoNotFit(pipeline, { jobs: 'j1' })).toEqual([]);
  expect(whyPartsDoNotFit(pipeline, { job: 'j1' })).toEqual([
    'no target of app uses the part "job"; did you mean "jobs"?',
    'app needs the part "jobs"; give it with --part jobs=BUILD',
  ]);
});

test('a part that falls back on another is optional', async () => {
  const pipeline = await pipelineWith({ target: command('jobs', { image: '${{ parts.jobs || parts.api }}' }) });
  expect(planOf({ pipeline, warnings: [] }, 0).parts).toEqual([
    { name: 'jobs', required: false },
    { name: 'api', required: true },
  ]);
});

test('a part is escaped as the artifact is', () => {
  const scope = { pipeline: 'app', artifact: 'r1', parts: { api: 'a/b?"c' } };
  const filled = fill({ url: 'http://x/${{ parts.api }}', query: 'up{v="${{ parts.api }}"}' }, scope);
  expect(filled).toEqual({ url: 'http://x/a%2Fb%3F%22c', query: 'up{v="a/b?\\"c"}' });
});
