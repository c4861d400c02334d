import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { describe, expect, test } from '@jest/globals';
import { DriverError } from '../../../io/error.js';
import { pollUntil } from '../../../io/poll.js';
import { eventually } from '../../support/wait.js';

/** One cell on a platform, seen from behind the driver's back. Every method may be async. */
export interface Harness {
  /** The target's keys as a pipeline file has them. They go through the driver's schema. */
  settings: object;
  /** Laid over the context that the driver is given: `cell`, `dir`. */
  context?: object;
  /** What the cell serves when the harness is opened. */
  initial: string;
  /** A new value to deploy. The platform serves a `good` one, fails a `broken` one and never finishes a `stuck` one. */
  build(kind: 'good' | 'other' | 'broken' | 'stuck'): string | Promise<string>;
  /** The value that the whole cell serves. It is asked only when a deploy has resolved. */
  serving(): unknown;
  /** A count that grows whenever the platform starts to change the cell. */
  changes(): number | Promise<number>;
  close?(): unknown;
}

/** A method, or the reason why its case cannot occur on this platform. */
type Case<Cell, Result> = ((cell: Cell) => Result | Promise<Result>) | string;

/**
 * The harness's methods for the cases that differ between platforms. They stand apart because tests are registered
 * before any cell is opened, and each is given the cell that `open` returned.
 */
interface Cases<Cell> {
  /** Someone else sets the cell to a build that never serves, while `initial` keeps the traffic. Gives that build. */
  strand: Case<Cell, string>;
  /** All of the cell's settings but the artifact. Give the cell some that are easy to lose. */
  otherSettings: Case<Cell, unknown>;
  /** The next deploy meets a trouble that passes by itself. Gives a function that says whether it was met. */
  falter: Case<Cell, () => boolean>;
  /** The platform refuses every deploy from now on. Gives its words. */
  refuse: Case<Cell, string>;
  /** From now on the platform's answers about the cell are incomplete, or out of date by their own account. */
  answerInPart: Case<Cell, unknown>;
  /** The first answers after the next change still describe the settled cell from before it. */
  lag: Case<Cell, unknown>;
}

export const CASES = ['strand', 'otherSettings', 'falter', 'refuse', 'answerInPart', 'lag'];

/**
 * What every target promises. `open` gives each test a cell of its own. The tests can be `concurrent` when the cells
 * share nothing, and when nothing on the platform fails for being slow.
 */
export function targetContract<Cell extends Harness>(
  name: string,
  driver,
  open: () => Cell | Promise<Cell>,
  cases: Cases<Cell>,
  { concurrent = false } = {},
) {
  const testCell = cellTester(open, (cell) => operate(driver, cell), concurrent);

  function testCase(method, title, body) {
    if (typeof method === 'function') testCell(title, (operations) => body(operations, () => method(operations.cell)));
  }

  describe(`${name} keeps the contract of a target`, () => {
    testCell('it reads what the cell runs, and changes nothing by looking', async ({ cell, current }) => {
      const before = await cell.changes();
      expect(await current()).toMatchObject({ value: cell.initial, serving: true });
      expect(await cell.changes()).toBe(before);
    });

    testCell('a deploy resolves with the build serving', async ({ cell, deploy, expectToServe }) => {
      const value = await cell.build('good');
      await deploy(changeTo(value));
      await expectToServe(value);
    });

    testCell('a repeated deploy restarts nothing', async ({ cell, deploy, expectToServe }) => {
      const change = changeTo(await cell.build('good'));
      await deploy(change);
      const before = await cell.changes();
      await deploy(change);
      expect(await cell.changes()).toBe(before);
      await expectToServe(change.value);
    });

    testCell('a rollback restores what was recorded', async ({ cell, current, deploy, restore, expectToServe }) => {
      const recorded = await current();
      await deploy(changeTo(await cell.build('good')));
      await restore(recorded);
      await expectToServe(cell.initial);
    });

    testCell(
      'a build that the platform fails is a final error, and the cell can be rolled back',
      async ({ cell, current, deploy, restore, expectToServe }) => {
        const recorded = await current();
        const error = await deploy(changeTo(await cell.build('broken'))).catch((thrown) => thrown);
        expect(error).toBeInstanceOf(DriverError);
        expect(error).toMatchObject({ retry: false, unchanged: false });
        await restore(recorded);
        await expectToServe(cell.initial);
      },
    );

    testCell(
      'a deploy that never finishes stops when its time is up, and is not reported as serving',
      async ({ current, interrupt }) => {
        const { value } = await interrupt(new DOMException('The time is up', 'TimeoutError'));
        expect(await current()).not.toMatchObject({ value, serving: true });
      },
    );

    testCell(
      'a cancelled deploy stops, and the cell can be rolled back over it',
      async ({ cell, current, restore, expectToServe, interrupt }) => {
        const recorded = await current();
        await interrupt(new Error('cancelled'));
        await restore(recorded);
        await expectToServe(cell.initial);
      },
    );

    testCell(
      'a deploy that is cancelled before it starts touches nothing',
      async ({ cell, settings, expectToServe }) => {
        const change = changeTo(await cell.build('good'));
        const before = await cell.changes();
        const context = contextOf({ ...cell.context, signal: AbortSignal.abort() });
        await expect(async () => driver.deploy(settings, change, context)).rejects.toBeDefined();
        expect(await cell.changes()).toBe(before);
        await expectToServe(cell.initial);
      },
    );

    test('it gives each case that differs between platforms, or says why that cannot occur', () => {
      expect(CASES.filter((name) => !cases[name])).toEqual([]);
    });

    testCase(
      cases.strand,
      'what serves is told from what is configured, and can be restored',
      async ({ cell, current, deploy, restore, expectToServe }, strand) => {
        const value = await strand();
        const found = await current();
        expect(found).toMatchObject({ value, serving: false, served: { value: cell.initial } });
        expect(found.detail).toMatch(/\w/);
        await deploy(changeTo(await cell.build('good')));
        await restore(found.served);
        await expectToServe(cell.initial);
      },
    );

    testCase(
      cases.otherSettings,
      'a deploy and its rollback change the artifact and nothing else',
      async ({ cell, current, deploy, restore }, read) => {
        const before = structuredClone(await read());
        expect(before).toBeTruthy();
        const recorded = await current();
        await deploy(changeTo(await cell.build('good')));
        expect(await read()).toEqual(before);
        await restore(recorded);
        expect(await read()).toEqual(before);
      },
    );

    testCase(
      cases.falter,
      'a passing trouble is ridden out, or is worth a retry',
      async ({ cell, deploy, expectToServe }, falter) => {
        const change = changeTo(await cell.build('good'));
        const wasMet = await falter();
        await deploy(change);
        expect(wasMet()).toBe(true);
        await expectToServe(change.value);
      },
    );

    testCase(
      cases.refuse,
      "a refusal is a final error in the platform's own words, and changes nothing",
      async ({ cell, deploy }, refuse) => {
        const change = changeTo(await cell.build('good'));
        const words = await refuse();
        expect(words).toMatch(/\w/);
        const error = await deploy(change).catch((thrown) => thrown);
        expect(error).toBeInstanceOf(DriverError);
        expect(error).toMatchObject({ retry: false, unchanged: true, message: expect.stringContaining(words) });
      },
    );

    testCase(
      cases.answerInPart,
      'a partial answer is never taken for a cell that serves',
      async ({ current }, answerInPart) => {
        await answerInPart();
        const serving = await current().then(
          (found) => found?.serving ?? false,
          (error) => (error instanceof DriverError ? false : error),
        );
        expect(serving).toBe(false);
      },
    );

    testCase(
      cases.lag,
      'a stale answer neither ends a deploy nor fails it',
      async ({ cell, deploy, expectToServe }, lag) => {
        const change = changeTo(await cell.build('good'));
        await lag();
        await deploy(change);
        await expectToServe(change.value);
      },
    );

    testCase(
      driver.preflight,
      'a preflight changes nothing, and finds no problem in an ordinary cell',
      async ({ cell, settings, expectToServe }) => {
        const value = await cell.build('good');
        const before = await cell.changes();
        for (const plan of [{}, { value }]) {
          const findings = await driver.preflight(
            settings,
            { ...plan, timeoutMs: 30 * 60_000 },
            contextOf(cell.context),
          );
          expect(findings.filter(({ kind }) => kind !== 'warning')).toEqual([]);
        }
        expect(await cell.changes()).toBe(before);
        await expectToServe(cell.initial);
      },
    );
  });
}

/** Gives a function that registers a test with a cell of its own. The test gets what `prepare` makes of that cell. */
export function cellTester(open, prepare, concurrent: boolean) {
  return (title, body) =>
    (concurrent ? test.concurrent : test)(title, async () => {
      const cell = await open();
      try {
        await body(prepare(cell));
      } finally {
        await cell.close?.();
      }
    });
}

/** What the contract's tests do to a cell through its driver. */
export function operate(driver, cell: Harness) {
  const settings = driver.schema.parse(cell.settings);
  const current = () => driver.current(settings, contextOf(cell.context));
  /** As a rollout does it: what is worth a retry gets one, since a real platform has passing troubles of its own. */
  function deploy(change, signal = new AbortController().signal) {
    const context = contextOf({ ...cell.context, signal });
    return pollUntil(() => driver.deploy(settings, change, context).then(() => true), context);
  }
  const restore = ({ value, exact }) => deploy(changeTo(value, { action: 'rollback', exact }));

  async function expectToServe(value) {
    expect(await cell.serving()).toBe(value);
    expect(await current()).toMatchObject({ value, serving: true });
  }

  /** Starts a deploy that cannot finish, and aborts it once the platform is at work on it. */
  async function interrupt(reason) {
    const change = changeTo(await cell.build('stuck'));
    const before = await cell.changes();
    const stop = new AbortController();
    let ended;
    const outcome = deploy(change, stop.signal).then(
      () => (ended = 'resolved'),
      (error) => (ended = stop.signal.aborted ? 'stopped' : error),
    );
    await eventually(async () => ended !== undefined || (await cell.changes()) > before);
    stop.abort(reason);
    expect(await outcome).toBe('stopped');
    return change;
  }

  return { cell, settings, current, deploy, restore, expectToServe, interrupt };
}

export function changeTo(value, more = {}) {
  return { action: 'deploy', artifact: value, value, idempotencyKey: randomUUID(), ...more };
}

export function contextOf(more = {}) {
  return {
    pipeline: 'checkout',
    rollout: 'checkout-1',
    dir: tmpdir(),
    cell: { id: 'prod-a', region: 'us-east-1', weight: 1, labels: {}, vars: {} },
    signal: new AbortController().signal,
    log: () => undefined,
    ...more,
  };
}
