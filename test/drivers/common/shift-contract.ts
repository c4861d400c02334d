import { randomUUID } from 'node:crypto';
import { describe, expect } from '@jest/globals';
import { DriverError, Reassigned } from '../../../io/error.js';
import { pollUntil } from '../../../io/poll.js';
import { eventually } from '../../support/wait.js';
import { cellTester, changeTo, contextOf, type Harness, operate } from './target-contract.js';

interface SplitHarness extends Harness {
  /** Two rising shares that the cell can give. */
  steps: [number, number];
  /** What those shares come to, where the platform rounds them. */
  realSteps?: [number, number];
  /** The share of requests that this build answers now. */
  shareOf(value: string): number | Promise<number>;
  /** Whatever steps have made on the platform and not removed. */
  leftovers(): unknown[] | Promise<unknown[]>;
}

/** What every target with traffic steps promises. Its `build` gives the kind `other` too, which is a second good build. */
export function shiftContract(
  name: string,
  driver,
  open: () => SplitHarness | Promise<SplitHarness>,
  { concurrent = false } = {},
) {
  const testCell = cellTester(open, (cell) => operateSteps(driver, cell), concurrent);

  describe(`${name} keeps the contract of traffic steps`, () => {
    testCell('each step holds its share, and a deploy is the last', async ({ cell, shift, deploy, expectWhole }) => {
      const value = await cell.build('good');
      for (const [index, traffic] of cell.steps.entries()) {
        const key = randomUUID();
        await shift(value, traffic, { key });
        const before = await cell.changes();
        await shift(value, traffic, { key });
        expect(await cell.changes()).toBe(before);
        expect(await cell.shareOf(value)).toBeCloseTo((cell.realSteps ?? cell.steps)[index], 5);
      }
      await deploy(changeTo(value));
      await expectWhole(value);
    });

    testCell('a share of 0 ends a split, and harms no cell without one', async ({ cell, shift, expectWhole }) => {
      const value = await cell.build('good');
      await shift(value, 0);
      await expectWhole(cell.initial);
      await shift(value, cell.steps[0]);
      await shift(value, 0);
      await expectWhole(cell.initial);
    });

    testCell('a build that the platform fails is a final error', async ({ cell, shift, expectWhole }) => {
      const value = await cell.build('broken');
      const error = await shift(value, cell.steps[0]).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(DriverError);
      expect(error).toMatchObject({ retry: false, unchanged: false });
      await shift(value, 0);
      await expectWhole(cell.initial);
    });

    testCell('a step that never finishes can be cancelled and undone', async ({ cell, shift, expectWhole }) => {
      const [value, before, stop] = [await cell.build('stuck'), await cell.changes(), new AbortController()];
      const outcome = shift(value, cell.steps[0], { signal: stop.signal }).then(
        () => 'resolved',
        (error) => (stop.signal.aborted ? 'stopped' : error),
      );
      await Promise.race([outcome, eventually(async () => (await cell.changes()) > before)]);
      stop.abort(new Error('cancelled'));
      expect(await outcome).toBe('stopped');
      await shift(value, 0);
      await expectWhole(cell.initial);
    });

    // The rest is up to the user's own program, for a target that has one.
    if (driver.knowsCurrent) return;

    testCell(
      'a split is reported with both sides, and a rollback ends it',
      async ({ cell, current, shift, restore, expectWhole }) => {
        const [value, before] = [await cell.build('good'), await current()];
        await shift(value, cell.steps[0]);
        const found = await current();
        const traffic = expect.closeTo((cell.realSteps ?? cell.steps)[0], 5);
        expect(found).toMatchObject({ value: cell.initial, serving: false, split: { value, traffic, serving: true } });
        expect([before.id, found.id, found.split.id]).toEqual(Array(3).fill(expect.stringMatching(/\w/)));
        expect(found.split.id).not.toBe(found.id);
        await restore(found);
        await expectWhole(cell.initial);
      },
    );

    testCell(
      'a third build takes over a split, by a step or by a deploy',
      async ({ cell, shift, deploy, expectWhole }) => {
        const [value, other] = [await cell.build('good'), await cell.build('other')];
        await shift(value, cell.steps[1]);
        await shift(other, cell.steps[0]);
        expect(await cell.shareOf(value)).toBe(0);
        expect(await cell.shareOf(other)).toBeCloseTo((cell.realSteps ?? cell.steps)[0], 5);
        await deploy(changeTo(value));
        await expectWhole(value);
      },
    );

    testCell('every call can be repeated after a crash', async ({ cell, current, shift, deploy, expectWhole }) => {
      const value = await cell.build('good');
      await throughCrashes((signal) => shift(value, cell.steps[0], { signal }));
      expect(await current()).toMatchObject({ value: cell.initial, split: { value, serving: true } });
      await throughCrashes((signal) => shift(value, 0, { signal }));
      await expectWhole(cell.initial);
      await shift(value, cell.steps[1]);
      await throughCrashes((signal) => deploy(changeTo(value), signal));
      await expectWhole(value);
    });

    testCell('a preflight accepts the steps, also during a split', async ({ cell, settings, shift }) => {
      const value = await cell.build('good');
      const plan = { value, timeoutMs: 30 * 60_000, steps: cell.steps.map((traffic) => ({ traffic, bakeMs: 60_000 })) };
      for (const traffic of [0, cell.steps[0]]) {
        await shift(value, traffic);
        const before = await cell.changes();
        const findings = await driver.preflight(settings, plan, contextOf(cell.context));
        expect(findings.filter(({ kind }) => kind !== 'warning')).toEqual([]);
        expect(await cell.changes()).toBe(before);
      }
    });
  });
}

function operateSteps(driver, cell: SplitHarness) {
  const operations = operate(driver, cell);
  function shift(value, traffic, { key = randomUUID(), signal = new AbortController().signal } = {}) {
    const context = contextOf({ ...cell.context, signal });
    const step = shiftTo(value, traffic, { idempotencyKey: key });
    return pollUntil(() => driver.shift(operations.settings, step, context).then(() => true), context);
  }
  async function expectWhole(value) {
    await operations.expectToServe(value);
    expect((await operations.current()).split).toBeUndefined();
    expect(await cell.leftovers()).toEqual([]);
  }
  return { ...operations, shift, expectWhole };
}

/** Stops the work ever later, and repeats it until it finishes. A driver checks its signal before each call that it makes. */
async function throughCrashes(work) {
  for (let allowed = 1; ; allowed += Math.ceil(allowed / 8)) {
    const stop = new AbortController();
    let checks = 0;
    stop.signal.throwIfAborted = () => {
      if ((checks += 1) > allowed) stop.abort(new Reassigned());
      AbortSignal.prototype.throwIfAborted.call(stop.signal);
    };
    try {
      return await work(stop.signal);
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    }
  }
}

export function shiftTo(value, traffic, more = {}) {
  return { artifact: value, value, traffic, idempotencyKey: randomUUID(), ...more };
}

/** A preflight's plan with these shares. */
export function planWith(...shares) {
  return { timeoutMs: 30 * 60_000, steps: shares.map((traffic) => ({ traffic, bakeMs: 30 * 60_000 })) };
}

export const finding = (kind, words) => ({ kind, message: expect.stringContaining(words) });
