import * as z from 'zod';
import { MINUTE } from '../../core/common/duration.js';
import type { Blackout, Hook, Window } from '../../core/plan/types.js';
import { variables } from '../../drivers/command/fields.js';
import { commandLine, duration, flag, integer, name, positiveDuration } from '../../drivers/common/fields.js';
import * as field from './fields.js';
import { LIMITS } from './limits.js';

const HOOK_TIMEOUT_MS = 10 * MINUTE;

export const hook = z.union(
  [
    commandLine.transform((run): Hook => ({ run, env: {}, timeoutMs: HOOK_TIMEOUT_MS })),
    z
      .strictObject({
        run: commandLine.describe(
          'The command to run. Every hook can be a plain command, or a map of `run`, `env` and `timeout`.',
        ),
        env: variables.default({}).describe('More environment variables. Values may hold templates.'),
        timeout: positiveDuration.default(HOOK_TIMEOUT_MS).describe('How long the command may run.'),
      })
      .transform(({ run, env, timeout }): Hook => ({ run, env, timeoutMs: timeout })),
  ],
  { error: 'must be a command, or { run, env, timeout }' },
);

const bakeKeys = z.strictObject({
  time: duration
    .optional()
    .describe('How long every check must be healthy before the next wave starts. 0s means no bake.'),
  interval: duration
    .refine((ms) => ms >= LIMITS.shortestIntervalMs, `must be at least ${LIMITS.shortestIntervalMs}ms`)
    .optional()
    .describe('The time between readings of a check. The default is 15s.'),
  blindLimit: positiveDuration
    .optional()
    .describe('How long a check may give only errors or no data before the rollout halts. The default is 10m.'),
  warmUp: duration
    .optional()
    .describe("How long after a cell's deploy its bad readings are ignored. The default is 0s."),
  targetInterval: positiveDuration
    .optional()
    .describe(
      'How often the target is asked what each updated cell runs. The default is four times `interval`, or one second for each updated cell if that is longer.',
    ),
  requests: integer(0, 1e12)
    .optional()
    .describe(
      'How many requests each cell must serve before the bake passes. A check with `requestsPer` must count them.',
    ),
});

const bake = z.union([duration.transform((time): z.output<typeof bakeKeys> => ({ time })), bakeKeys], {
  error: 'must be a duration such as 1h, or { time, interval, blindLimit, warmUp, targetInterval, requests }',
});

const window = z
  .strictObject({
    days: field
      .oneOrMore(field.weekdays)
      .prefault('mon-sun')
      .describe('The days on which the window opens, such as [mon-thu, sat].'),
    from: field.clockTime
      .refine((minutes) => minutes < 24 * 60, 'must be before 24:00')
      .prefault('00:00')
      .describe(
        'The local time at which the window opens. An hour that daylight saving skips never opens, and an hour that it repeats opens twice.',
      ),
    to: field.clockTime
      .prefault('24:00')
      .describe('The local time at which the window closes. A time before `from` means the next day.'),
    timezone: field.zoneOrCell,
  })
  .refine(({ from, to }) => from !== to, 'opens and closes at the same time; for whole days, leave out `from` and `to`')
  .transform(({ days, ...hours }): Window => ({ days: [...new Set(days.flat())].sort(), ...hours }));

const blackout = z
  .strictObject(
    {
      from: field.date.describe('The first day, such as 2030-12-24.'),
      to: field.date.optional().describe('The last day of the blackout, inclusive. The default is `from`.'),
      timezone: field.zoneOrCell,
    },
    { error: ({ code }) => (code === 'invalid_type' ? 'must be like { from: 2030-12-24, timezone: UTC }' : undefined) },
  )
  .transform(({ from, to = from, timezone }): Blackout => ({ from, to, timezone }))
  .refine(({ from, to }) => from <= to, 'ends before it begins; swap `from` and `to`');

/** Set on the pipeline for every wave, or on one wave. */
export const rules = z
  .strictObject({
    bake: bake.describe(
      'How long to watch a wave after it deploys. Give a duration, or a map of the keys below. A key set on a wave overrides the same key on the pipeline.',
    ),
    onFailure: z
      .enum(['rollback', 'halt'])
      .describe(
        'What a failure does. `rollback`, the default, restores the cells. `halt` stops deploying, keeps watching and waits for a person.',
      ),
    windows: z
      .array(window)
      .describe(
        "The times at which cells may be deployed. One open window is enough. A wave's list replaces the pipeline's list.",
      ),
    blackouts: z
      .array(blackout)
      .describe(
        "Whole local days on which no cell is deployed. A wave's list adds to the pipeline's list, but an empty list exempts the wave.",
      ),
    spread: z
      .enum(['region', 'none'])
      .describe('`region` splits a wave so that no part contains two cells of the same region. The default is `none`.'),
    maxShare: field.percentage
      .refine((share) => share > 0 && share <= 1, 'must be above 0% and at most 100%')
      .describe(
        'Splits a wave so that no part carries more than this share of traffic, such as 25%. A single cell above the share is an error. With `lanes`, it also limits the waves that are in progress together.',
      ),
  })
  .partial();

export type Rules = z.output<typeof rules>;

const approval = z.union(
  [
    flag,
    z.strictObject({
      expires: positiveDuration
        .optional()
        .describe(
          'If nobody approves within this time, the rollout rolls back and ends `aborted`. The artifact can be deployed again without `--force`.',
        ),
      by: field
        .oneOrMore(name)
        .optional()
        .describe(
          'The groups whose members may approve. They need the `operator` role too. This key needs `--access`.',
        ),
      count: integer(1, LIMITS.approvers)
        .optional()
        .describe('How many different people must approve. The default is 1. This key needs `--access`.'),
      self: flag
        .optional()
        .describe('With `--access`, whoever started a release may approve it only if this is `true`.'),
    }),
  ],
  {
    error: 'must be true, or { by, count, self, expires }',
  },
);

const stepKeys = z.strictObject({
  traffic: field.trafficShare.describe("The new build's share of each cell's traffic, such as 5%."),
  bake: bake
    .optional()
    .describe("How long to watch this step. It takes the keys of the wave's `bake`, and overrides them."),
  approval: approval
    .optional()
    .describe("`true` makes the rollout wait for a person's approval before this share is given."),
});

const step = z.union([field.trafficShare.transform((traffic): z.output<typeof stepKeys> => ({ traffic })), stepKeys], {
  error: 'must be a share such as 5%, or { traffic, bake, approval }',
});

export const waveKeys = z.strictObject({
  name: field.identifier.describe(
    "The wave's name, unique in the pipeline. The parts of a split wave are named NAME-1, NAME-2 and so on.",
  ),
  cells: field.selector
    .optional()
    .describe(
      'A selector that picks from the cells that are in no earlier wave. By default the wave takes all of them.',
    ),
  size: z
    .union([field.size, z.array(field.size).min(1, 'must list a size')], { error: 'must be like 1, 25% or [1, 25%]' })
    .optional()
    .describe(
      'How many of the selected cells the wave takes: a count, or a percentage that is rounded up. A list makes several waves, and its last size repeats: on 20 cells, [10%, 25%] gives 2, 5, 5, 5 and 3.',
    ),
  lanes: z
    .string({ error: 'must be `region` or `labels.NAME`' })
    .regex(/^(?:region|labels\..+)$/, 'must be `region` or `labels.NAME`')
    .optional()
    .describe(
      '`region` or `labels.NAME`. The cells with the same value form a lane, which goes through `size` by itself, beside the other lanes. Its waves are named NAME-LANE-1, NAME-LANE-2 and so on. The approval is asked once, and the next wave waits for every lane.',
    ),
  parallel: integer(1, LIMITS.parallel)
    .optional()
    .describe('How many cells deploy at the same time, in each lane. The default is 1.'),
  approval: approval
    .optional()
    .describe("`true` makes the rollout wait for a person's approval before the wave deploys."),
  steps: z
    .array(step, { error: 'must be a list of shares, such as [5%, 25%]' })
    .min(1, 'must list a share, as in [5%, 25%]')
    .max(LIMITS.steps, `is over the limit of ${LIMITS.steps} steps`)
    .optional()
    .describe(
      "Rising shares of each cell's traffic that the new build gets before it gets all of it, such as [5%, 25%]. The wave bakes at each share. A step is a share, or a map of the keys below.",
    ),
  before: hook
    .optional()
    .describe(
      "A hook that runs once, after the wave's gates have opened, and before its first cell deploys. Use it for a migration. If it fails, the rollout is aborted and rolled back, or halts under `onFailure: halt`.",
    ),
  verify: hook
    .optional()
    .describe(
      'A hook that runs after the wave has deployed, such as a smoke test. If it fails, the rollout acts as on a failed check.',
    ),
  ...rules.shape,
});

export type WaveEntry = z.output<typeof waveKeys>;
