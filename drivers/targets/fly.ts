import { setMaxListeners } from 'node:events';
import * as z from 'zod';
import { DriverError } from '../error.js';
import { duration, integer, name, url } from '../fields.js';
import { FlyApp } from '../fly/api.js';
import { advance, restore } from '../fly/change.js';
import { installedOn } from '../fly/installed.js';
import { findingsOf, type Pace } from '../fly/preflight.js';
import type { TargetDriver } from './target.js';

const SMOKE_MS = 5000;

const schema = z.strictObject({
  app: name.describe("The app's name."),
  region: name.optional().describe("Only the app's machines in this region are the cell. By default all are."),
  token: name.optional().describe("A deploy token, as ${{ secrets.NAME }}. By default the worker's FLY_API_TOKEN."),
  maxUnavailable: integer(1, 100).default(1).describe('How many machines are updated at a time.'),
  smokeTime: duration
    .optional()
    .describe(
      'How long the first machine of each process group must stay up before the next is updated. 5s by default.',
    ),
  apiUrl: url.default('https://api.machines.dev').describe('The address of the Machines API.'),
});

type Settings = z.output<typeof schema>;

/**
 * Sets the image of a Fly app's machines. It needs a token from `fly tokens create deploy`.
 *
 * ```yaml
 * target: { type: fly, app: 'storefront-${{ cell.id }}', token: '${{ secrets.FLY_TOKEN }}', maxUnavailable: 2 }
 * ```
 *
 * The cell is the machines that `fly deploy` changes: those with the metadata `fly_platform_version: v2`. Where none
 * has it, all belong, if their images are of one repository. To include another, run
 * `fly machine update ID --metadata fly_platform_version=v2`. A machine with `containers` is refused.
 *
 * Each machine is leased, updated, and awaited until it has started and passes its checks. It keeps its config, and
 * gains the metadata `bakewave_launched`. One that is stopped on purpose, suspended, scheduled or a standby gets the
 * image and is not started. One that exits, or restarts twice, fails the deploy. A machine without checks is done once
 * it has started, so raise `smokeTime` for a program that is slow to crash. Nothing in `fly.toml` is applied: a release
 * command belongs in `beforeRollout`.
 *
 * A cell serves when its machines have one image, each passes its checks or is stopped on purpose, none has kept
 * restarting in the last five minutes, and one runs or has `autostart`. A rollback returns each machine to its own
 * image, and starts those that the bad build brought down. A read-only token shows only at the first lease, before any
 * change. Without `token` or `FLY_API_TOKEN`, it reads `FLY_ACCESS_TOKEN`.
 *
 * Tested against a stand-in, written from Fly's docs, its clients' source and bug reports. It has never met Fly.
 */
export const fly: TargetDriver<Settings> = {
  schema,
  takesImage: true,

  async current(settings, context) {
    setMaxListeners(0, context.signal);
    return installedOn((await new FlyApp(settings, context).list()).machines);
  },

  async deploy(settings, change, context) {
    setMaxListeners(0, context.signal);
    const apply = change.action === 'rollback' ? restore : advance;
    await apply(new FlyApp(settings, context), paceOf(settings), change, context);
  },

  async preflight(settings, { timeoutMs }, context) {
    try {
      const app = new FlyApp(settings, context);
      return findingsOf(app.subject, await app.list(), paceOf(settings), timeoutMs);
    } catch (error) {
      if (error instanceof DriverError && !error.retry) return [{ kind: 'problem', message: error.message }];
      throw error;
    }
  },

  starter: `# Updates the app's machines, one at a time. The token is the worker's FLY_API_TOKEN.
app: shop-\${{ cell.id }}
# region: \${{ cell.region }} # if the cells are regions of one app; give them Fly's names, such as iad
image: images.example.com/shop:\${{ artifact }} # so the artifact is a tag`,
};

function paceOf({ maxUnavailable, smokeTime = SMOKE_MS }: Settings): Pace {
  return { maxUnavailable, smokeMs: smokeTime };
}
