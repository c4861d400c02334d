import { expect, test } from '@jest/globals';
import { loadWith, pipelineWith } from '../support.js';

test.each([
  ['${{ cell.id }}', { a: 'a', b: 'b', c: 'c' }],
  ['router ${{ cell.region }}', { a: 'router east', b: 'router east', c: 'router west' }],
  ['database', { a: 'database', b: 'database', c: 'database' }],
  [undefined, undefined],
])('`lock: %s` names the lock of each cell', async (lock, locks) => {
  expect((await pipelineWith({ lock })).locks).toEqual(locks);
});

test.each([
  ['${{ secrets.TOKEN }}', /cannot be used here, since a lock's name is shown.*; remove it/],
  ['${{ artifact }}', /cannot be used here, since two releases would then take different locks; remove it/],
  ['${{ env.ZONE }}', /cannot be used here, since two workers could then take different locks; remove it/],
  [' ', /lock: must not be empty/],
  ["${{ cell.vars.url || '' }}", /the lock's name for c is empty; set the value in the registry/],
  ['${{ cell.vars.url }}', /names nothing for c/],
  ['${{ cell.id', /broken template/],
  ['x'.repeat(129), /over the limit of 128 characters; shorten it/],
  ['one\ntwo', /holds a line break/],
  [['a', 'b'], /lock: must be/],
])('`lock: %j` is refused', async (lock, problem) => {
  expect((await loadWith({ lock })).problems).toEqual([expect.stringMatching(problem)]);
});
