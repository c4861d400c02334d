import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { draw, followRollout } from '../../cli/follow.js';
import { failedStatus, minute, statusOf } from '../support/statuses.js';

afterEach(() => void jest.restoreAllMocks());

describe('the time that a rollout has taken', () => {
  function drawnAt(minutes, status) {
    jest.spyOn(Date, 'now').mockReturnValue(Date.parse(minute(minutes)));
    return draw(status, { isTTY: false });
  }

  test('runs on while it has nothing to report', () => expect(drawnAt(217, statusOf())).toContain('3h37m'));
  test('stops at its end', () => expect(drawnAt(217, failedStatus())).toContain('1h30m'));
  test("does not go back when this machine's clock is behind", () => expect(drawnAt(7, statusOf())).toContain('1h30m'));
});

describe('the log of a rollback', () => {
  /** The canary is back, and the staging cell is `staging`. */
  function rollingBack(staging, ...messages) {
    const events = messages.map((message, index) => ({ seq: index + 1, at: minute(90), message }));
    const status = statusOf({ state: 'rolling-back', actions: [], events });
    status.waves[0].cells[0].state = staging;
    status.waves[1].cells[0].state = 'rolled-back';
    return status;
  }

  async function logOf(...statuses) {
    const lines = [];
    jest.replaceProperty(process, 'env', { ...process.env, TERM: 'dumb' });
    jest.spyOn(process.stdout, 'write').mockImplementation((line) => lines.push(line.trim()));
    await followRollout({ watch: () => statuses }, 'checkout-v42', {});
    return lines;
  }

  test('says once that it is not over, when the last cell is restored and has yet to be seen', async () => {
    const restored = rollingBack('rolled-back', 'prod-a is back', 'staging-a is back');

    expect(await logOf(rollingBack('rolling-back', 'prod-a is back'), restored, restored)).toEqual([
      expect.stringContaining('prod-a is back'),
      expect.stringContaining('staging-a is back'),
      expect.stringMatching(/^Not over yet: waiting to see each restored cell serve its old build/),
      expect.stringMatching(/^Rollout checkout-v42: rolling-back/),
    ]);
  });
});
