import * as z from 'zod';
import type { CellContext } from '../../common/driver.js';
import { name } from '../../common/fields.js';
import { duringStep } from '../../common/share.js';
import type { TargetDriver } from '../../common/target.js';
import { asProblem } from '../errors.js';
import { locationOf } from '../location.js';
import { deploy, shift } from './change.js';
import { imageOf } from './definition.js';
import { ownBakeOf, progressOf, servingInstead } from './deployment.js';
import { preflightService } from './preflight.js';
import { nameOf, readService, revisionOf, type ServiceRef } from './service.js';
import { stepOn } from './step.js';

const schema = z.strictObject({
  cluster: name.default('default').describe('The name or ARN of the cluster.'),
  service: name.describe('The name or ARN of the service.'),
  container: name
    .optional()
    .describe('The container that gets the image. It is needed when the task has several containers.'),
});

type Settings = z.output<typeof schema>;

/**
 * Sets one container's image in an ECS service that uses the `ECS` deployment controller.
 *
 * ```yaml
 * target: { type: ecs, cluster: main, service: orders, container: app, timeout: 20m }
 * ```
 *
 * ## Deploying
 *
 * The target registers a copy of the task definition with only that image changed, and follows the deployment that the
 * copy starts. If ECS refuses the copy or the update, the service has not changed, and the refusal does not count against
 * the build.
 *
 * A rolling deployment serves when it has completed. With early success criteria, older tasks may still run then. A
 * blue/green, canary or linear deployment serves when all traffic has shifted, so bakewave watches the cell during ECS's
 * own bake. While ECS's alarms can still roll a deployment back, the rollout keeps watching and does not succeed.
 *
 * Without the circuit breaker, ECS never gives up on tasks that cannot start, so such a deploy fails at `timeout`.
 *
 * ## Traffic steps
 *
 * For a wave's `steps`, the service needs the `CANARY` or `LINEAR` strategy, and a hook that pauses before each shift. This
 * `deploymentConfiguration` gives `steps: [5%]`:
 *
 * ```json
 * {
 *   "strategy": "CANARY",
 *   "canaryConfiguration": { "canaryPercent": 5, "canaryBakeTimeInMinutes": 0 },
 *   "lifecycleHooks": [{
 *     "targetType": "PAUSE",
 *     "lifecycleStages": ["PRE_PRODUCTION_TRAFFIC_SHIFT"],
 *     "timeoutConfiguration": { "timeoutInMinutes": 20160, "action": "ROLLBACK" }
 *   }]
 * }
 * ```
 *
 * The service owns the percentages. With `CANARY` the only step is `canaryPercent`, and with `LINEAR` each step is a multiple
 * of `stepPercent`. A step's bake starts when ECS has reached the next pause. `side.id` is the task definition's family and
 * revision, such as `orders:7`. The new task definition gets the tag `bakewave:step`.
 *
 * The hook's timeout limits how long a step can be held, also by a paused rollout or one that waits for an approval. ECS
 * then sends all traffic back to the old build. The preflight refuses a hook that times out within a step's bake, or that
 * continues when it times out. It cannot see whether the role may continue a deployment. Without that permission, the first
 * step fails before any traffic has moved.
 *
 * In a pipeline that has `steps` in any wave, the target continues this hook in every deploy and rollback. It never
 * continues a hook at another stage.
 *
 * ## Rolling back
 *
 * A rollback returns to the revision that served, or to a copy of that revision if it has been deregistered. If the
 * revision has been deleted, only its image returns. If someone has changed anything else in the task definition since,
 * such as a second container, the rollback keeps their change and restores only the image. `bakewave rollback --to` always
 * restores the whole revision.
 *
 * A rollback stops a traffic shift that is under way, which moves the traffic back. If the shift cannot be stopped, the
 * rollback is a new deployment, which goes through the service's steps and hooks.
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
 * | `ecs:ContinueServiceDeployment`, for `steps` | the same |
 *
 * The last two rows are for a service that shifts traffic or bakes. The preflight refuses such a service if the role cannot list
 * and describe its deployments. A deploy fails if ECS does not say for two minutes whether the new tasks have the traffic.
 *
 * The cells of one cluster share their reads, with ten services in each call. A worker makes at most 16 reads a second
 * in an account and region, which is four fifths of the default quota. [Use AWS](../../guides/aws.md) covers
 * credentials, and [Testing](../../testing.md#platforms) says how the target was tested.
 */
export const ecs: TargetDriver<Settings> = {
  schema,
  locatedInCellBy: ['cluster', 'service'],
  takes: 'image',

  async current(settings, context) {
    const ref = refOf(settings, context);
    const service = await readService(ref);
    const buildOf = async (exact: string) => ({ value: await imageOf(ref, exact), exact });
    const sideOf = async (taskDefinition: string) => ({
      ...(await buildOf(taskDefinition)),
      id: nameOf({ taskDefinition }),
    });
    const step = await stepOn(ref, service);
    if (step) return duringStep(await sideOf(step.old), step.split);
    const configured = await sideOf(revisionOf(service));
    const { state, detail } = await progressOf(ref, service);
    if (state === 'serving') return { ...configured, serving: true, provisional: ownBakeOf(service) };
    const other = servingInstead(service)?.taskDefinition;
    return { ...configured, serving: false, detail, served: other === undefined ? undefined : await buildOf(other) };
  },

  deploy: (settings, change, context) => deploy(refOf(settings, context), change, context),
  shift: (settings, step, context) => shift(refOf(settings, context), step, context),
  preflight: (settings, plan, context) =>
    preflightService(refOf(settings, context), plan, context.usesSteps).catch(asProblem),

  starter: `# Gives the service a new revision of its task definition, in each cell's region, with the worker's AWS credentials.
cluster: main
service: shop-\${{ cell.id }}
container: app # needed when the task has several
image: images.example.com/shop:\${{ artifact }} # so the artifact is a tag
timeout: 20m # longer than the service's own traffic shift, if it has one`,
};

function refOf(settings: Settings, { cell, signal }: CellContext): ServiceRef {
  return { ...settings, location: locationOf(cell), signal };
}
