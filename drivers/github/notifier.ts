import * as z from 'zod';
import { clip, plainLine } from '../../core/common/text.js';
import { isAboutRollout, type Notice, ticketIn } from '../../core/protocol/notice.js';
import type { RolloutState } from '../../core/protocol/status.js';
import { DriverError } from '../../io/error.js';
import { redact } from '../../io/redaction/secrets.js';
import { excerpt } from '../../io/text.js';
import { titleOfNotice } from '../../views/notice.js';
import * as words from '../../views/words.js';
import { name, url } from '../common/fields.js';
import type { NotifierDriver } from '../common/notifier.js';
import { type Api, connect, parse, REPOSITORY } from './api.js';
import { hasReached, isFor } from './environment.js';

/** A short run of digits alone is more likely a build number. */
const COMMIT = /^([\da-f]{40}|(?=\d*[a-f])[\da-f]{7,39})$/i;
const PAGE_SIZE = 100;
const MOST_PAGES = 10;
const UNDONE = 'Undone';

const STATES: Record<RolloutState, string> = {
  queued: 'queued',
  running: 'in_progress',
  'rolling-back': 'in_progress',
  'awaiting-approval': 'pending',
  paused: 'pending',
  blocked: 'pending',
  halted: 'pending',
  succeeded: 'success',
  'rolled-back': 'failure',
  aborted: 'failure',
  'rollback-failed': 'error',
  superseded: 'inactive',
};

const schema = z.strictObject({
  repository: name
    .refine((text) => REPOSITORY.test(text) || text.includes('${{'), 'must be OWNER/NAME, such as acme/checkout')
    .describe('The repository that holds the commit, as OWNER/NAME.'),
  token: name.describe('A token that may write deployments, such as ${{ secrets.GITHUB_TOKEN }}.'),
  environment: name.default('production').describe('The environment under which GitHub lists the deployment.'),
  apiUrl: url.default('https://api.github.com').describe('For GitHub Enterprise Server: https://HOST/api/v3.'),
});

/** Version 0.1.0 put only `rollout` in a payload. */
const payloadSchema = z.object({
  rollout: z.string(),
  ticket: z.string(),
  artifact: z.string(),
  undone: z.string(),
  at: z.string(),
});
const deploymentSchema = z.object({
  id: z.number(),
  ref: z.string().optional(),
  description: z.string().nullish(),
  payload: payloadSchema.partial().catch({}),
});

type Deployment = z.output<typeof deploymentSchema>;
type Filter = Record<string, string>;

/**
 * Shows the rollout as a GitHub deployment on its commit.
 *
 * ```yaml
 * notify:
 *   - { type: github, repository: example/checkout, token: '${{ secrets.GITHUB_TOKEN }}' }
 * ```
 *
 * The commit is the one given to `deploy --commit`. Without that flag, the artifact is taken as the commit if it is 40
 * hexadecimal digits, or 7 or more with a letter among them. If there is no commit, the notice fails and the rollout goes on.
 *
 * | the rollout | the deployment's state |
 * | --- | --- |
 * | is waiting | `pending` |
 * | is running or rolling back | `in_progress` |
 * | succeeded, and the environment got the build | `success` |
 * | succeeded without reaching the environment, was superseded, or has been undone | `inactive` |
 * | was rolled back or aborted, or failed after its last wave | `failure` |
 * | could not be rolled back | `error` |
 *
 * A `rollback` gets a deployment of its own. The `ended` event is always sent, whatever `on` lists.
 *
 * ## Environments
 *
 * `environment` stands for the cells whose `stage` has the same name. If no stage has that name, an environment with
 * `staging` in its name stands for the staging stages, and any other stands for the stages with `prod`, `production` or
 * `live` in their names. If there are none of those either, it stands for the last stage to deploy.
 *
 * A rollout that is for none of those cells, such as `deploy --cells staging-1`, gets no deployment in that environment.
 * If the cells have no `stage`, a release with `--cells` is never shown as a success.
 *
 * GitHub shows one current deployment for each environment, so give each pipeline of a repository its own `environment`.
 * The deployment's task is `deploy:PIPELINE`. The token must outlast the rollout, so the token of an Actions job will not do.
 *
 * This notifier was tested against a stand-in, written from GitHub's API description. It has never been run against GitHub.
 */
export const github: NotifierDriver<z.output<typeof schema>> = {
  schema,
  async send(settings, notice, signal) {
    const api = connect(settings, signal);
    if (!isAboutRollout(notice) || !isFor(settings.environment, notice)) return;
    if (notice.event === 'unrefused' || notice.event === 'watch-blind') return;
    const { pipeline, artifact, undone } = notice;
    const scope = { environment: settings.environment, task: `deploy:${pipeline}` };
    const given = notice.commit || (COMMIT.test(artifact) ? artifact : undefined);
    // A rollback and a bootstrap have no commit of their own, so they take it from the release of their artifact.
    const earlier = notice.kind !== 'release' && (!given || undone !== undefined) ? await list(api, scope) : [];
    const ref = given ?? earlier.find((one) => isOf(one, pipeline, artifact))?.ref;

    const reversed =
      undone === undefined ? [] : earlier.filter((one) => isOf(one, pipeline, undone) && !isOwn(one, notice));
    // In a production environment, GitHub does not retire an earlier deployment when a later one succeeds.
    if (notice.event === 'ended' && ['succeeded', 'rollback-failed'].includes(notice.state)) {
      const state = notice.state === 'succeeded' ? 'inactive' : 'error';
      for (const { id } of reversed) await mark(api, id, state, `${UNDONE}: ${notice.reason}`, notice);
    }
    if (ref === undefined) {
      if (reversed.length > 0) return;
      throw new DriverError(`GitHub needs a commit, and "${excerpt(artifact)}" is not one; deploy with --commit SHA`);
    }

    // GitHub has no idempotency key, so every notice first searches for its deployment. A repeated notice then makes no second one.
    const own = (one: Deployment): boolean => isOwn(one, notice);
    const { id } =
      (await list(api, { ...scope, ref }, own)).find(own) ?? (await create(api, { ...scope, ref }, notice));
    if (notice.state === 'succeeded' && !hasReached(settings.environment, notice))
      return mark(api, id, 'inactive', `Not deployed to ${settings.environment}: ${notice.reason}`, notice);
    if (notice.state === 'succeeded' && (await isUndone(api, id, scope, notice)))
      return mark(api, id, 'inactive', `${UNDONE} since: ${notice.reason}`, notice);
    const state = notice.event === 'failed-late' ? 'failure' : STATES[notice.state];
    await mark(api, id, state, `${titleOfNotice(notice).headline}: ${notice.reason}`, notice);
  },
};

function isOwn({ payload: { rollout, ticket } }: Deployment, notice: Notice): boolean {
  return (
    rollout === notice.rollout && (ticket === undefined ? notice.event !== 'started' : ticket === ticketIn(notice))
  );
}

function isOf({ payload, description: said }: Deployment, pipeline: string, artifact: string): boolean {
  if (payload.artifact !== undefined) return payload.artifact === redact(artifact);
  return said === description(words.subject({ kind: 'release', pipeline, artifact }));
}

/** A release's last notice may be delayed until after its rollback. If GitHub cannot say, the notice is sent anyway. */
async function isUndone(api: Api, id: number, scope: Filter, { kind, artifact, at }: Notice): Promise<boolean> {
  if (kind !== 'release') return false;
  const [deployments, statuses] = await Promise.all([
    list(api, scope, () => true).catch(() => []),
    api(`/${id}/statuses?per_page=${PAGE_SIZE}`)
      .then((reply) => parse(z.array(z.object({ description: z.string().nullish() })), reply))
      .catch(() => []),
  ]);
  return (
    deployments.some(({ payload }) => payload.undone === redact(artifact) && (payload.at ?? '') > at) ||
    statuses.some((status) => status.description?.startsWith(UNDONE))
  );
}

/** Newest first, up to the page that holds one that is `wanted`. */
async function list(api: Api, filter: Filter, wanted?: (one: Deployment) => boolean): Promise<Deployment[]> {
  const all: Deployment[] = [];
  for (let page = 1; page <= MOST_PAGES; page += 1) {
    const query = new URLSearchParams({ ...filter, per_page: String(PAGE_SIZE), page: String(page) });
    const listed = parse(z.array(deploymentSchema), await api(`?${query.toString()}`));
    all.push(...listed);
    if (listed.length < PAGE_SIZE || (wanted && listed.some(wanted))) break;
  }
  return all.sort((a, b) => b.id - a.id);
}

async function create(api: Api, scope: Filter, notice: Notice): Promise<Deployment> {
  const { rollout, artifact, undone, at } = notice;
  const reply = await api('', {
    ...scope,
    description: description(titleOfNotice(notice).subject),
    payload: { rollout, ticket: ticketIn(notice), artifact: redact(artifact), undone: undone && redact(undone), at },
    // Left to its defaults, GitHub merges the default branch into the ref, and refuses while any check is unfinished.
    auto_merge: false,
    required_contexts: [],
  });
  return parse(deploymentSchema, reply);
}

async function mark(api: Api, id: number, state: string, text: string, { url }: Notice): Promise<void> {
  await api(`/${id}/statuses`, { state, description: description(text), log_url: words.linkTarget(url) });
}

/** GitHub takes 140 characters. Those of four bytes are replaced, so that no way of counting gives more. */
function description(text: string): string {
  return clip(plainLine(redact(text)).replace(/[\u{10000}-\u{10ffff}]/gu, '\ufffd'), 140);
}
