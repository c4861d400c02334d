import * as z from 'zod';
import { NAME_RULES } from '../../core/plan/build.js';
import type { Hotfix, WatchAfter } from '../../core/plan/types.js';
import { countGroups, duration, flag, integer, name } from '../../drivers/common/fields.js';
import { schema as gitSettings, TOKEN_NEEDS_HTTP } from '../../drivers/git/settings.js';
import * as field from './fields.js';
import { LIMITS } from './limits.js';
import { hook, rules } from './wave.js';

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

export const pipelineKeys = z.strictObject({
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
