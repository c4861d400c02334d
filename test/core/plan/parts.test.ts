import { expect, test } from '@jest/globals';
import { mergedState } from '../../../core/pipeline/merge.js';
import { enqueue } from '../../../core/pipeline/queue.js';
import { partsOf } from '../../../core/pipeline/record/parts.js';
import { newPipelineState } from '../../../core/pipeline/state.js';
import { parseParts, releaseNamedBy } from '../../../core/plan/parts.js';
import { requestProblem } from '../../../core/protocol/request.js';

test('a part is split at its first equals sign', () => {
  expect(parseParts(['api=a=b', 'jobs=j'])).toEqual({ api: 'a=b', jobs: 'j' });
  expect(() => parseParts(['api=a', 'api=a'])).toThrow('the part "api" is given twice');
  expect(() => parseParts(['api'])).toThrow('write NAME=BUILD');
});

test.each([
  [{ api: '' }, 'the part "api" is empty'],
  [{ api: 42 }, 'must be text'],
  [{ api: 'a\nb' }, 'a line break'],
  [{ api: 'shop/api:latest' }, 'a tag that can move'],
  [{ 'a b': 'v1' }, "cannot be a part's name"],
  [['api=v1'], 'must map names to builds'],
  [Object.fromEntries(Array.from({ length: 21 }, (_, index) => [`p${index}`, 'v1'])), 'limited to 20 parts'],
])('a request with the parts %j is refused', (parts, why) => {
  expect(requestProblem({ pipeline: 'app', artifact: 'r1', parts })).toContain(why);
});

const releases = { r1: { api: 'v1', jobs: 'j1' }, r2: { api: 'v1', jobs: 'j2' }, r3: { api: 'v3', jobs: 'v1' } };

test.each([
  ['j2', ['r2', 'r1'], {}, 'r2'],
  ['j1', ['r2', 'r1'], {}, 'r1'],
  ['v1', ['r2', 'r1'], {}, 'r2'],
  // The old build of `api` must not pass for the new build of `jobs`.
  ['v1', ['r3', 'r1'], {}, 'r1'],
  ['v1', ['r3', 'r1'], { only: 'jobs' }, 'r3'],
  ['v9', ['r3'], {}, undefined],
])('the version %s, where %j are likely, for a check with %j, means %s', (version, likely, check, release) => {
  expect(releaseNamedBy(version, likely, { releases }, { leading: 'api', ...check })).toBe(release);
});

function offer(state, artifact, parts) {
  const at = state.lastRank + 1;
  return enqueue(state, {
    ticket: `t${at}`,
    id: `id${at}`,
    kind: 'release',
    artifact,
    parts,
    startedAt: at,
    force: true,
  });
}

test.each([
  [releases.r1, releases.r2, 'refused'],
  [releases.r1, undefined, 'refused'],
  [undefined, releases.r1, 'refused'],
  [releases.r1, { jobs: 'j1', api: 'v1' }, 'queued'],
])('after a release with %j, the same name with %j is %s', (first, second, answer) => {
  const state = newPipelineState('app');
  offer(state, 'r1', first);
  expect(offer(state, 'r1', second).is).toBe(answer);
});

test('an import keeps the parts that either copy knows', () => {
  const [here, incoming] = ['r1', 'r2'].map((name) => {
    const state = newPipelineState('app');
    offer(state, name, releases[name]);
    return { state, own: [{ is: 'release', builds: [name] }] };
  });
  const state = mergedState(here, incoming);
  expect([partsOf(state, 'r1'), partsOf(state, 'r2')]).toEqual([releases.r1, releases.r2]);
});
