import * as z from 'zod';
import { FEWEST_BASELINE_WINDOWS } from '../../core/compare/windows.js';
import { NAME_RULES } from '../../core/plan/build.js';
import { PART_NAME, PART_NAME_RULE } from '../../core/plan/parts.js';
import {
  type Blackout,
  type Compare,
  type Hook,
  type Hotfix,
  DEFAULT_EVENTS,
  NOTICE_EVENTS,
  type WatchAfter,
  type Window,
} from '../../core/plan/types.js';
import { variables } from '../../drivers/command/fields.js';
import {
  commandLine,
  countGroups,
  duration,
  flag,
  integer,
  name,
  number,
  positiveDuration,
} from '../../drivers/common/fields.js';
import { schema as gitSettings, TOKEN_NEEDS_HTTP } from '../../drivers/git/settings.js';
import * as field from './fields.js';
import { LIMITS } from './limits.js';

const TEN_MINUTES = 600_000;

const literals = z.record(z.string(), field.literal);

export const cell = z.strictObject({
  id: field.identifier.describe(
    "The cell's name, unique in the registry. It starts with a letter or digit, and may also contain inner spaces and . _ - : @ / + ( ) %",
  ),
  stage: field.literal
    .optional()
    .describe("The cell's environment, such as staging or prod. Selectors can match on it."),
  region: field.literal.optional().describe("The cell's region. Selectors, `spread` and AWS calls use it."),
  timezone: field.timezone
    .optional()
    .describe("The cell's IANA time zone. Windows and blackouts with `timezone: cell` use it."),
  weight: number
    .refine((weight) => weight >= 0 && weight <= 1e15, 'must be from 0 to 1e15')
    .default(1)
    .describe("The cell's share of traffic, relative to the other cells. Lighter cells deploy first."),
  labels: literals.default({}).describe('Names and values that selectors can match on.'),
  vars: literals.default({}).describe('Values that templates can read as `cell.vars.NAME`.'),
  aws: z
    .strictObject({
      roleArn: field.literal.describe('The IAM role to assume. By default the worker uses its own credentials.'),
      externalId: field.literal.describe("The external id that the role's trust policy asks for."),
      region: field.literal.describe("The AWS region, if it differs from the cell's `region`."),
    })
    .partial()
    .optional()
    .describe('The role and region for AWS calls about this cell.'),
});

const hook = z.union(
  [
    commandLine.transform((run): Hook => ({ run, env: {}, timeoutMs: TEN_MINUTES })),
    z
      .strictObject({
        run: commandLine.describe(
          'The command to run. Every hook can be a plain command, or a map of `run`, `env` and `timeout`.',
        ),
        env: variables.default({}).describe('More environment variables. Values may hold templates.'),
        timeout: positiveDuration.default(TEN_MINUTES).describe('How long the command may run.'),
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
const rules = z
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

export const wave = z.strictObject({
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

export type WaveEntry = z.output<typeof wave>;

const compareKeys = z
  .strictObject({
    worse: z
      .enum(['higher', 'lower'])
      .default('higher')
      .describe('The direction in which the metric is worse: `higher` or `lower`.'),
    tolerance: field.percentage
      .prefault('25%')
      .describe('How much worse an updated cell may be without counting as a regression.'),
    window: duration
      .refine((ms) => ms >= LIMITS.shortestIntervalMs, 'must be at least 50ms')
      .prefault('1m')
      .describe("The length of one observation. The query's own range should not be longer."),
    baseline: positiveDuration
      .prefault('7d')
      .describe(
        'How much history before the deploy is read. The comparison needs 10 windows with a value, and uses 20,160 at most.',
      ),
    minHistory: positiveDuration
      .optional()
      .describe(
        'The history that a cell needs before a comparison may roll back. With less, a regression halts the rollout. ' +
          'The default is 3d, or 20,160 windows if that is shorter. Lower it only for a metric with no daily cycle.',
      ),
    hold: duration
      .optional()
      .describe(
        'The longest time that a suspect cell, which is worse but not yet conclusively so, can extend a bake. The default is 1h with the default `window`.',
      ),
    budget: field.percentage
      .refine((chance) => chance > 0 && chance < 1, 'must be above 0% and below 100%')
      .prefault('1%')
      .describe(
        'The false alarm rate to aim for: the share of healthy rollouts that the comparison may roll back or halt. It is not a guarantee.',
      ),
  })
  .refine(({ window, baseline }) => baseline >= FEWEST_BASELINE_WINDOWS * window, {
    path: ['baseline'],
    error: `must be at least ${FEWEST_BASELINE_WINDOWS} times \`window\``,
  })
  .refine(({ worse, tolerance }) => worse === 'higher' || tolerance < 1, {
    path: ['tolerance'],
    error: 'must be below 100% when lower is worse, or nothing could fail',
  })
  .transform(({ window, baseline, minHistory, hold, ...rest }): Compare => ({
    ...(minHistory !== undefined && { minHistoryMs: minHistory }),
    ...rest,
    windowMs: window,
    baselineMs: baseline,
    holdMs: hold,
  }));

// The keys that every driver of a kind has, beside `type` and its own.

const partName = name.refine((value) => PART_NAME.test(value), `must ${PART_NAME_RULE}`);

export const targetKeys = z.strictObject({
  name: partName
    .optional()
    .describe("The target's name, which each target of a list needs. Its commands get it as $BAKEWAVE_TARGET."),
  cells: field.selector
    .optional()
    .describe(
      'A selector for the cells that use this target. A cell uses the first entry of `targets` that matches it. In a list of named targets, the cells that do not match skip this target.',
    ),
  image: name
    .optional()
    .describe(
      'A template for the value that is sent to the platform. The default is the artifact. It cannot use secrets. A rollback restores the value that was read before the deploy.',
    ),
  timeout: positiveDuration
    .default(TEN_MINUTES)
    .describe("The time limit for deploying to one cell. The cell's rollback gets the same time again."),
});

export const checkKeys = z.strictObject({
  name: field.identifier.optional().describe("The check's name, unique in the pipeline. The default is its `type`."),
  cells: field.selector.optional().describe('A selector for the cells to check. By default every cell is checked.'),
  part: partName
    .optional()
    .describe("The part whose build the check's `version` reports. By default it may report any part, or the release."),
  failures: integer(1, 10_000)
    .optional()
    .describe('How many breached readings in a row fail the check. Each type of check has its own default.'),
  failureShare: field.percentage
    .refine((share) => share >= 0.001 && share <= 1, 'must be from 0.1% to 100%')
    .optional()
    .describe('The check also fails if more than this share of its recent readings are breached. The default is 10%.'),
  noData: z
    .enum(['no-data', 'healthy', 'breached'])
    .default('no-data')
    .describe('What an empty answer counts as: `no-data`, `healthy` or `breached`.'),
  advisory: flag
    .default(false)
    .describe("`true` records the check's readings, but never lets them block, halt or roll back."),
});

export const metricKeys = z.strictObject({
  min: number.optional().describe('A value below this number is a breach.'),
  max: number.optional().describe('A value above this number is a breach.'),
  compare: z
    .union([flag.transform((on) => on && compareKeys.parse({})), compareKeys], {
      error: 'must be true, or { worse, tolerance, window, baseline, hold, budget }',
    })
    .optional()
    .describe('Compares updated cells with cells that are not updated yet. `true` uses the defaults below.'),
  requestsPer: positiveDuration
    .optional()
    .describe(
      'Declares that the metric is the number of requests in this much time, such as 1s for a rate. The requests count towards `bake.requests`.',
    ),
});

export const notifierKeys = z.strictObject({
  on: field
    .oneOrMore(z.enum(NOTICE_EVENTS))
    .optional()
    .describe(
      `The events to send, of ${NOTICE_EVENTS.join(', ')}. The default is ${DEFAULT_EVENTS.join(', ')}, except that \`pagerduty\` has its own.`,
    ),
});

const sameBuild = z.union(
  [
    z.enum(NAME_RULES),
    z.strictObject({
      pattern: name
        .refine(
          (pattern) => countGroups(pattern) > 0,
          "must be a regular expression with a group, such as 'build-(\\d+)'",
        )
        .describe(
          'A regular expression. Two names mean the same build if its first group captures the same text in both.',
        ),
    }),
  ],
  { error: `must be ${NAME_RULES.join(', ')} or { pattern: REGEX }` },
);

const hotfixKeys = z
  .strictObject({
    bake: duration.prefault('5m').describe('The longest time that any wave of a hotfix bakes.'),
    parallel: integer(1, LIMITS.parallel)
      .optional()
      .describe("How many cells deploy at the same time. The default is each wave's own `parallel`."),
    approval: flag.default(true).describe("`false` lets a hotfix bypass the waves' approvals."),
  })
  .transform(({ bake, ...rest }): Hotfix => ({ ...rest, bakeMs: bake }));

const watchAfterKeys = z
  .strictObject({
    time: duration.describe('How long the cells are watched. 0s means no watch.'),
    onFailure: z
      .enum(['notify', 'rollback'])
      .default('notify')
      .describe('`notify` sends the notice `failed-late`. `rollback` also undoes the release.'),
  })
  .transform(({ time, onFailure }): WatchAfter => ({ timeMs: time, onFailure }));

const { repository, token, username } = gitSettings.shape;
const sourceKeys = z.strictObject({ repository, token, username }).refine(...TOKEN_NEEDS_HTTP);

/**
 * The entries are not validated here. Each one is parsed separately, and a driver's entry with that driver's schema.
 */
const entries = z.array(z.unknown());

export const pipeline = z.strictObject({
  $schema: z.string().optional().describe('The JSON Schema for your editor. `bakewave init` writes that file.'),
  name: field.identifier
    .optional()
    .describe("The pipeline's name. The default is the file's name without its extension."),
  extends: z.string().optional().describe('A file whose keys this one inherits. Checks and waves merge by name.'),
  dependsOn: z
    .array(field.identifier)
    .optional()
    .describe('The pipelines that `bakewave bootstrap` deploys to a new cell before this one.'),
  secrets: z
    .array(z.string().regex(/^[A-Za-z_]\w*$/, "must be a variable's name, such as DEPLOY_KEY"))
    .optional()
    .describe(
      "Names of the worker's environment variables that this pipeline's commands read directly. Each is treated as a secret, as if a template had named it.",
    ),
  cells: z
    .unknown()
    .optional()
    .describe('Required. The cell registry: an inline list, a file, or an https:// or s3:// address.'),
  exclude: field.selector.optional().describe('A selector for the cells that this pipeline never deploys to.'),
  target: z
    .unknown()
    .optional()
    .describe(
      'How an artifact is deployed to a cell. A list of named targets is deployed in order, and restored in reverse. Either `target` or `targets` is required.',
    ),
  targets: entries
    .min(1, 'must list a target')
    .optional()
    .describe(
      'A list of targets, for a fleet on several platforms. Each entry selects its `cells`, and is one target or has a list under `target`.',
    ),
  checks: entries.optional().describe('The health checks, alarms and metrics that are read for each cell.'),
  sameBuild: sameBuild
    .optional()
    .describe(
      'How to match the build name that a cell reports with the artifact. `exact` needs the same text. `commit` matches if one commit hash, of 7 or more digits, is a prefix of the other. `tag` compares the text after the last colon, ignoring a digest and a leading v.',
    ),
  source: sourceKeys
    .optional()
    .describe(
      'The git repository that the builds come from, for `bakewave changes`, `bakewave where` and lead times. A rollout never waits for it.',
    ),
  waves: entries.min(1, 'must list a wave').describe('The order in which cells are updated.'),
  overlap: z
    .union([flag, integer(1, 1000)], { error: 'must be true, or the most releases in flight at once, from 1 to 1000' })
    .optional()
    .describe(
      'Lets a release start before the previous one has finished. Give `true`, or the most releases that may run at once. By default one release runs at a time.',
    ),
  afterRollback: z
    .union(
      [
        z.enum(['approval', 'continue']),
        z.strictObject({
          from: field.identifier.describe(
            'The same as `approval`, but production starts at this wave. By default production starts at the second wave.',
          ),
        }),
      ],
      {
        error: 'must be approval, continue or { from: WAVE }',
      },
    )
    .optional()
    .describe(
      'What newer releases do after a failure in production. With `approval`, the default under `overlap`, they wait for a person before their next production cell. With `continue`, they do not wait.',
    ),
  watchAfter: z
    .union([duration.transform((timeMs): WatchAfter => ({ timeMs, onFailure: 'notify' })), watchAfterKeys], {
      error: 'must be a duration such as 6h, or { time, onFailure }',
    })
    .optional()
    .describe(
      "Keeps reading the checks for this long after a release has succeeded. A cell is watched until it gets a newer build. The next release does not wait for the watch. The last wave's `interval` and `blindLimit` apply.",
    ),
  hotfix: z
    .union([flag.transform((on) => on && hotfixKeys.parse({})), hotfixKeys], {
      error: 'must be true, or { bake, parallel, approval }',
    })
    .optional()
    .describe('Allows `bakewave deploy --hotfix`. `true` uses the defaults below.'),
  hooks: z
    .strictObject({
      beforeRollout: hook.describe("Runs once, before the rollout's first deploy."),
      beforeCell: hook.describe("Runs before each cell's deploy or rollback."),
      afterCell: hook.describe(
        "Runs after each cell's deploy or rollback, even one that failed. If only a `version` check can confirm a rollback, the hook runs once that check reports the old build.",
      ),
      bootstrap: hook.describe('Runs before `bakewave bootstrap` deploys to a new cell.'),
    })
    .partial()
    .optional()
    .describe('Commands that run before a rollout, and before and after each cell.'),
  lock: name
    .optional()
    .describe(
      'Pipelines that name the same lock change a cell one at a time. The name may use `cell` and `pipeline` templates, and is shared across the Temporal namespace.',
    ),
  notify: entries
    .optional()
    .describe("The notifiers, which report a rollout's events to Slack, PagerDuty, GitHub or a webhook."),
  ...rules.shape,
});
