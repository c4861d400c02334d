import type { Service } from '@aws-sdk/client-ecs';
import * as z from 'zod';
import { imageOf, readDefinition, revisionWith, withImage } from '../aws/ecs/definition.js';
import { progressOf, servingInstead } from '../aws/ecs/deployment.js';
import { preflightService, withoutTasks } from '../aws/ecs/preflight.js';
import { stopDeployment } from '../aws/ecs/rollback.js';
import { primaryOf, readService, revisionOf, type ServiceRef, subject } from '../aws/ecs/service.js';
import { asProblem, quote, refusedWith } from '../aws/errors.js';
import { placeOf } from '../aws/place.js';
import { ecsIn } from '../aws/services.js';
import { follow, withRetries } from '../aws/waiting.js';
import type { CellContext } from '../driver.js';
import { DriverError } from '../error.js';
import { name } from '../fields.js';
import type { Change, TargetDriver } from './target.js';

const schema = z.strictObject({
  cluster: name.default('default').describe("The cluster's name or ARN."),
  service: name.describe("The service's name or ARN."),
  container: name.optional().describe('The container that gets the image. Needed when the task has several.'),
});

type Settings = z.output<typeof schema>;

/**
 * Sets one container's image in an ECS service that uses the `ECS` deployment controller.
 *
 * ```yaml
 * target: { type: ecs, cluster: main, service: orders, container: app, timeout: 20m }
 * ```
 *
 * It registers a copy of the task definition with only that image changed, and follows the deployment that it starts. A
 * rolling one serves when it has completed; with early success criteria, older tasks may remain. A blue/green, canary
 * or linear one serves when all traffic has shifted, so give the wave a bake as long as `bakeTimeInMinutes`, or the
 * rollout can end before ECS rolls back. Without the circuit breaker ECS never gives up, and a bad deploy ends at
 * `timeout`.
 *
 * A rollback returns to the revision that served, or to a copy if that is deregistered. If it has been deleted, only
 * its image returns. A traffic shift that is under way is stopped, which moves traffic back. Where that cannot be done,
 * the rollback is a new deployment, with the service's steps and hooks.
 *
 * Cells of one cluster share reads, ten to a call. A worker makes 16 reads a second in an account and region, four fifths
 * of the default quota.
 *
 * ## Permissions
 *
 * | actions | on |
 * | --- | --- |
 * | `ecs:DescribeServices`, `ecs:UpdateService` | the service |
 * | `ecs:DescribeTaskDefinition` | `*` |
 * | `ecs:RegisterTaskDefinition`, `ecs:TagResource` | `task-definition/FAMILY:*` |
 * | `iam:PassRole`, to `ecs-tasks.amazonaws.com` | the task's role and execution role |
 * | `ecs:ListServiceDeployments`, `ecs:DescribeServiceDeployments`, `ecs:StopServiceDeployment` | the service and its `service-deployment`s |
 *
 * The last row is for services that shift traffic or bake. Without it, a deploy waits out ECS's bake with the cell
 * unwatched, and a rollback is a new deployment. See also [AWS](../../guides/aws.md), which says how this was tested.
 */
export const ecs: TargetDriver<Settings> = {
  schema,
  takesImage: true,

  async current(settings, context) {
    const ref = refOf(settings, context);
    const service = await readService(ref);
    const buildOf = async (exact: string) => ({ value: await imageOf(ref, exact), exact });
    const configured = await buildOf(revisionOf(service));
    const { state, detail } = await progressOf(ref, service);
    if (state === 'serving') return { ...configured, serving: true };
    const other = servingInstead(service)?.taskDefinition;
    return { ...configured, serving: false, detail, served: other === undefined ? undefined : await buildOf(other) };
  },

  async deploy(settings, change, context) {
    const ref = refOf(settings, context);
    const before = await withRetries(context, () => readService(ref));
    const back = change.action === 'rollback';
    const obstacle = !back && withoutTasks(before);
    if (obstacle) throw new DriverError(`${subject(ref)} ${obstacle}`);
    const revision = await withRetries(context, () => revisionFor(ref, change, before));
    const stopped = back ? await stopDeployment(ref, { before, revision }, context) : undefined;
    const started = stopped ?? (await withRetries(context, () => start(ref, { revision, before, change })));
    // Where no task is wanted, a rollback has nothing to wait for.
    if (back && started.desiredCount === 0) return;
    await awaitServing(ref, { started, left: stopped && primaryOf(before)?.id }, context);
  },

  preflight: (settings, plan, context) => preflightService(refOf(settings, context), plan).catch(asProblem),

  starter: `# Gives the service a new revision of its task definition, in each cell's region, with the worker's AWS credentials.
cluster: main
service: shop-\${{ cell.id }}
container: app # needed when the task has several
image: images.example.com/shop:\${{ artifact }} # so the artifact is a tag
timeout: 20m # longer than the service's own traffic shift, if it has one`,
};

function refOf(settings: Settings, { cell, signal }: CellContext): ServiceRef {
  return { ...settings, place: placeOf(cell), signal };
}

async function revisionFor(ref: ServiceRef, { exact, value, action }: Change, service: Service): Promise<string> {
  if (exact === revisionOf(service)) return exact;
  // Without a recorded revision, the one that still serves the image is as good, and its tasks are there to return to.
  const serving = action === 'rollback' && exact === undefined ? servingInstead(service)?.taskDefinition : undefined;
  const wanted = serving !== undefined && (await imageOf(ref, serving)) === value ? serving : exact;
  const running = await readDefinition(ref, revisionOf(service));
  const recorded = wanted === undefined ? undefined : await readDefinition(ref, wanted).catch(unlessDeleted);
  if (recorded === undefined) return revisionWith(ref, withImage(running, ref.container, value), running);
  // A service cannot return to a revision that has been deregistered, only to a copy of it.
  return recorded.active ? recorded.arn : revisionWith(ref, recorded.content, running);
}

/** A revision that has been deleted can still be made again, since a deploy changed only its image. */
function unlessDeleted(error: unknown): undefined {
  if (!refusedWith(error, /Unable to describe task definition/)) throw error;
}

/** Gives the service as it stands with a deployment of this revision as its primary one. */
async function start(
  { place, cluster, service, signal }: ServiceRef,
  { revision, before, change }: { revision: string; before: Service; change: Change },
): Promise<Service> {
  const primary = primaryOf(before);
  const failed = primary?.taskDefinition === revision && primary.rolloutState === 'FAILED';
  const underWay = primary?.taskDefinition === revision && !failed;
  // A rollback cannot trust a read that may predate the deploy. Naming the same revision again restarts nothing.
  if (underWay && change.action === 'deploy') return before;
  try {
    const input = { cluster, service, taskDefinition: revision, forceNewDeployment: failed };
    const started = (await ecsIn(place, { signal }).write('updateService', input)).service;
    if (started && primaryOf(started)?.taskDefinition === revision) return started;
    throw new DriverError(`ECS started no deployment of ${quote(revision)}`, { retry: true });
  } catch (error) {
    // Whatever refuses this update refused the deploy too, and left nothing to undo.
    if (underWay && error instanceof DriverError && !error.retry) return before;
    throw error;
  }
}

/** `left` is a deployment that was stopped. A read that still has it as the primary one is stale. */
function awaitServing(
  ref: ServiceRef,
  { started, left }: { started: Service; left: string | undefined },
  context: CellContext,
): Promise<true> {
  const startedAt = Date.now();
  return follow<true>(context, async () => {
    const service = await readService(ref);
    const { state, detail } = await progressOf(ref, service, started, Date.now() - startedAt);
    const stale = left !== undefined && primaryOf(service)?.id === left;
    if (state === 'failed' && !stale) throw new DriverError(`${subject(ref)}: ${detail}`);
    return state === 'serving' ? { done: true } : { waiting: `${subject(ref)}: ${detail}` };
  });
}
