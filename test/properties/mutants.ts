// Breaks each promise on purpose, in a copy of the project, and shows that a test notices:
// npx jiti test/properties/mutants.ts [PROMISE…]
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';

/** One of the corners in scenarios.ts, held to one promise. */
const corner = (index, title) => ({
  file: 'test/properties/promises.slow.test.ts',
  title,
  env: { BAKEWAVE_TEST_CASE: String(index) },
});

const MUTANTS = [
  {
    promise: 1,
    harm: 'A wave does not wait for its approval',
    edit: ['core/rollout/waves.ts', 'return plan.approval !== undefined', 'return false'],
    test: corner(0, 'approval:'),
  },
  {
    promise: 2,
    harm: 'A check with no data counts as healthy',
    edit: ['core/checks/judge.ts', "if (!worst) return { result: 'no-data'", "if (!worst) return { result: 'healthy'"],
    test: corner(0, 'evidence:'),
  },
  {
    promise: 3,
    harm: 'An unhealthy cell is deployed to',
    edit: ['activities/deploy/entry-check.ts', 'input.ignoreEntry ? undefined : blockerIn(observations)', 'undefined'],
    test: corner(0, 'look first:'),
  },
  {
    promise: 4,
    harm: 'Only the latest wave is watched',
    edit: ['core/rollout/watch.ts', 'allWaves(rollout).flatMap(', '[wave].flatMap('],
    test: corner(1, 'keep looking:'),
  },
  {
    promise: 5,
    harm: 'A half-deployed cell is not rolled back',
    edit: [
      'core/rollout/changes/restore.ts',
      "return cell.step.is !== 'restored' &&",
      "return cell.step.is !== 'restored' && cell.step.is !== 'deploy-failed' &&",
    ],
    test: corner(8, 'exact rollback:'),
  },
  {
    promise: 6,
    harm: 'A new rollout takes the pipeline from the one in progress',
    edit: ['core/pipeline/overlap/scheduling.ts', 'next && !obstacleTo(state, next) ? next : undefined', 'next'],
    test: corner(7, 'one writer:'),
  },
  {
    promise: 7,
    harm: 'A pause is recorded, but holds nothing',
    edit: ['core/rollout/state.ts', 'return holdOf(rollout) !== undefined', 'return haltOf(rollout) !== undefined'],
    test: corner(4, 'people in charge:'),
  },
  {
    promise: 8,
    harm: 'A deploy that a crash repeats gets a new idempotency key',
    edit: ['activities/deploy/deploy.ts', 'action, change.try)', 'action, change.try, task.context.info.attempt)'],
    test: { file: 'test/e2e/crashes.slow.test.ts', title: 'a deploy is repeated with the same idempotency key' },
  },
  {
    promise: 9,
    harm: 'Secrets are not masked',
    edit: ['io/redaction/secrets.ts', 'return redacted + text.slice(shownFrom)', 'return text'],
    test: { file: 'test/e2e/secrets.slow.test.ts', title: 'no history, heartbeat or memo holds a secret' },
  },
];

const chosen = process.argv.slice(2).map(Number);
const copy = mkdtempSync(join(tmpdir(), 'bakewave-mutant-'));
try {
  cpSync('.', copy, {
    recursive: true,
    filter: (path) => !['node_modules', '.git', '.bakewave'].includes(basename(path)),
  });
  symlinkSync(realpathSync('node_modules'), join(copy, 'node_modules'));
  console.log('| promise | harm done | test | result | what it said |\n| --- | --- | --- | --- | --- |');
  for (const mutant of MUTANTS.filter(({ promise }) => chosen.length === 0 || chosen.includes(promise))) {
    const { result, said } = tryOut(mutant);
    if (result !== 'killed') process.exitCode = 1;
    console.log(`| ${mutant.promise} | ${mutant.harm} | \`${mutant.test.file}\` | ${result} | ${said} |`);
  }
} finally {
  rmSync(copy, { recursive: true, force: true });
}

function tryOut({ edit: [file, sound, broken], test }) {
  const source = readFileSync(join(copy, file), 'utf8');
  if (source.split(sound).length !== 2) return { result: 'out of date', said: `${file} must hold \`${sound}\` once` };
  writeFileSync(join(copy, file), source.replace(sound, broken));
  try {
    if (npm(['build']).status !== 0) return { result: 'not run', said: 'it does not build' };
    const { stdout } = npm(['jest', '--', test.file, '-t', test.title, '--json'], test.env);
    const ran = JSON.parse(stdout).testResults[0].assertionResults.filter(({ status }) => status !== 'pending');
    const [message] = ran.flatMap(({ failureMessages }) => failureMessages);
    if (message === undefined) return { result: ran.length > 0 ? 'survived' : 'not run', said: '' };
    return { result: 'killed', said: message.split('\n')[0].replace(/^Error: /, '') };
  } finally {
    writeFileSync(join(copy, file), source);
  }
}

function npm(args, env) {
  const options = {
    cwd: copy,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    env: { ...process.env, FORCE_COLOR: '0', BAKEWAVE_TESTS: 'slow', ...env },
  };
  return spawnSync('npm', ['run', '-s', ...args], options);
}
