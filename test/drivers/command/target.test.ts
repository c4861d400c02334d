import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { command } from '../../../drivers/command/target.js';
import { shiftContract, shiftTo } from '../common/shift-contract.js';
import { changeTo, contextOf, targetContract } from '../common/target-contract.js';

const root = mkdtempSync(join(tmpdir(), 'bakewave command '));
const newDir = () => mkdtempSync(join(root, 'cell-'));
afterAll(() => rmSync(root, { recursive: true }));

const DEPLOY = `
  if [ -e refusal ]; then cat refusal; exit 77; fi
  grep -qx "$BAKEWAVE_IDEMPOTENCY_KEY" keys && exit
  echo "$BAKEWAVE_IDEMPOTENCY_KEY" >> keys
  case "$BAKEWAVE_ARTIFACT" in broken) exit 1;; stuck) sleep 600;; esac
  [ "$BAKEWAVE_ACTION" = shift ] && echo "$BAKEWAVE_TRAFFIC" > percent && exit
  echo 0 > percent
  echo "$BAKEWAVE_ARTIFACT" > running`;
const SHIFT = `[ "$BAKEWAVE_TRAFFIC" = 0 ] && echo 0 > percent && exit; ${DEPLOY}`;

function openCell() {
  const dir = newDir();
  writeFileSync(join(dir, 'running'), 'v1\n');
  writeFileSync(join(dir, 'keys'), '');
  const percent = () => Number(readFileSync(join(dir, 'percent'), 'utf8'));
  return {
    settings: { deploy: DEPLOY, shift: SHIFT, current: ['cat', 'running'] },
    context: { dir },
    initial: 'v1',
    build: (kind) => kind,
    serving: () => readFileSync(join(dir, 'running'), 'utf8').trim(),
    changes: () => readFileSync(join(dir, 'keys')).length,
    steps: [0.005, 0.07],
    shareOf: () => percent() / 100,
    leftovers: () => [percent()].filter(Boolean),
  };
}

targetContract('command', command, openCell, {
  strand: 'its `current` gives one name, which is what serves',
  otherSettings: 'it is given the artifact, and holds no settings of the cell',
  falter: 'an exit code does not say whether a trouble will pass',
  refuse: ({ context }) => (writeFileSync(join(context.dir, 'refusal'), 'deploys are locked'), 'deploys are locked'),
  answerInPart: ({ context }) => writeFileSync(join(context.dir, 'running'), 'host-1: v1\nhost-2: unreachable\n'),
  lag: 'the command itself waits until the cell serves',
});

shiftContract('command', command, openCell);

test('`shift` is given its share in percent, and steps are unsupported without it', async () => {
  const lines = [];
  const settings = command.schema.parse({ deploy: 'false', shift: 'echo $BAKEWAVE_ARTIFACT $BAKEWAVE_TRAFFIC' });
  await command.shift(settings, shiftTo('v2', 0.07), contextOf({ log: (line) => lines.push(line) }));
  expect([lines, command.shares(settings)]).toEqual([['v2 7'], { are: 'exact' }]);
  expect(command.shares({ deploy: 'true' })).toEqual({ are: 'unsupported', why: expect.stringContaining('`shift`') });
});

async function outputOf(settings, change, dir = root) {
  const lines = [];
  await command.deploy(command.schema.parse(settings), change, contextOf({ dir, log: (line) => lines.push(line) }));
  return lines;
}

const current = (line) => command.current(command.schema.parse({ deploy: 'true', current: line }), contextOf());

test('the command is told of the change through its environment', async () => {
  const change = changeTo('registry/app:abc', { artifact: 'abc', idempotencyKey: 'key-1' });
  expect(await outputOf({ deploy: 'env', env: { PORT: 8080 } }, change)).toEqual(
    expect.arrayContaining([
      'BAKEWAVE_ACTION=deploy',
      'BAKEWAVE_ARTIFACT=abc',
      'BAKEWAVE_CELL=prod-a',
      'BAKEWAVE_IDEMPOTENCY_KEY=key-1',
      'BAKEWAVE_IMAGE=registry/app:abc',
      'BAKEWAVE_PIPELINE=checkout',
      'BAKEWAVE_ROLLOUT=checkout-1',
      'PORT=8080',
    ]),
  );
});

test('a rollback runs `rollback` where there is one, and `deploy` where there is none', async () => {
  const deploy = 'echo "deploy: $BAKEWAVE_ACTION"';
  const rollback = 'echo "undo: $BAKEWAVE_ARTIFACT"';
  const back = changeTo('v1', { action: 'rollback' });
  expect(await outputOf({ deploy }, back)).toEqual(['deploy: rollback']);
  expect(await outputOf({ deploy, rollback }, back)).toEqual(['undo: v1']);
  expect(await outputOf({ deploy, rollback }, changeTo('v2'))).toEqual(['deploy: deploy']);
});

test('an artifact that looks like shell code stays text', async () => {
  const dir = newDir();
  const artifact = `$(touch ran); \`touch ran\` "'*`;
  expect(await outputOf({ deploy: 'printf %s "$BAKEWAVE_ARTIFACT"' }, changeTo(artifact), dir)).toEqual([artifact]);
  expect(await outputOf({ deploy: ['printf', '%s', artifact] }, changeTo(artifact), dir)).toEqual([artifact]);
  expect(existsSync(join(dir, 'ran'))).toBe(false);
});

test('a failed deploy quotes the end of its output', async () => {
  await expect(outputOf({ deploy: 'echo disk full >&2; exit 2' }, changeTo('v2'))).rejects.toThrow(
    'the deploy command exited with 2\ndisk full',
  );
});

test('`current` gives its one line without the white space, and null for none', async () => {
  expect(await current('echo looking >&2; printf " 1.10\\r\\n"')).toEqual({ value: '1.10', serving: true });
  expect(await current('echo')).toBeNull();
});

test('a `current` that fails or chatters is an error, not a cell that runs nothing', async () => {
  await expect(current('exit 1')).rejects.toThrow('the `current` command exited with 1');
  await expect(current('echo Entering directory; echo v1')).rejects.toThrow('must print the artifact alone');
});

test('without `current` the target says that it cannot tell', () => {
  expect(command.knowsCurrent(command.schema.parse({ deploy: 'true' }))).toBe(false);
  expect(command.knowsCurrent(command.schema.parse({ deploy: 'true', current: 'true' }))).toBe(true);
});

test.each([
  [{ deploy: 'ship ${{ artifact }}' }, 'a template cannot go in a shell string'],
  [{ deploy: 'true', env: { 'api-url': 'x' } }, "is not a variable's name"],
])('%j is refused', (settings, message) => {
  expect(() => command.schema.parse(settings)).toThrow(message);
});
