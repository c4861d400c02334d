// How ECS moves a service from one task definition to the next. "Model" is the documentation of a type in
// @aws-sdk/client-ecs 3.1184.0, and "Guide" a page of the Amazon ECS Developer Guide.

// Model, ServiceDeployment.lifecycleStage. A rolling deployment reports no stage (kayac/ecspresso pull 1064).
const BEFORE_STEP = 'PRE_PRODUCTION_TRAFFIC_SHIFT';
const SHIFTING = ['SCALE_UP', 'PRODUCTION_TRAFFIC_SHIFT', 'POST_PRODUCTION_TRAFFIC_SHIFT', 'BAKE_TIME', 'CLEAN_UP'];

/** Numbers deployments, and stands in for the time. */
let ids = 0;

/**
 * One service. `step` moves it on by one stage, and a stage that takes minutes lasts until `pass` has given them.
 * Tasks of an image with "broken" in its name fail, and those of one with "stuck" never start.
 */
export class Service {
  desiredCount = 2;
  status = 'ACTIVE';
  deploymentConfiguration = { deploymentCircuitBreaker: { enable: true, rollback: false } };
  deployments = [];
  /** Service deployments, newest first. */
  records = [];
  events = [];
  /** Old tasks under scale-in protection, which ECS cannot stop (Guide, early-success-criteria). */
  protectedTasks = 0;
  minutes = 0;

  constructor(ecs, serviceName, taskDefinition, more) {
    Object.assign(this, { ecs, serviceName, cluster: 'main' }, more);
    this.start(taskDefinition);
    this.primary.runningCount = this.desiredCount;
    this.complete();
  }

  get primary() {
    return this.deployments[0];
  }

  /** Not part of any reply: the task definitions whose tasks take requests. */
  get traffic() {
    const { lifecycleStage, status } = this.records[0];
    const [newest, ...older] = this.deployments;
    const stage = status === 'IN_PROGRESS' ? SHIFTING.indexOf(lifecycleStage) : -1;
    const taking = stage === 0 ? older : stage > 1 ? [newest] : this.deployments;
    return taking.filter((each) => each.runningCount > 0).map((each) => each.taskDefinition);
  }

  arn(kind) {
    return `arn:aws:ecs:us-east-1:000000000000:${kind}/${this.cluster}/${this.serviceName}`;
  }

  pass(minutes) {
    this.minutes += minutes;
  }

  // Model, Deployment.status and rolloutState: the newest is PRIMARY and begins IN_PROGRESS, and older ones stay
  // ACTIVE while they have tasks.
  start(taskDefinition) {
    const number = (ids += 1);
    const id = `ecs-svc/${number}`;
    const { strategy = 'ROLLING' } = this.deploymentConfiguration;
    if (this.records[0]?.status.endsWith('IN_PROGRESS')) this.records[0].status = 'STOPPED';
    this.promote({ id, taskDefinition, runningCount: 0, pendingCount: 0, failedTasks: 0, createdAt: number });
    this.primary.rolloutStateReason = `ECS deployment ${id} in progress.`;
    // The revision ends in the deployment's number (terraform-provider-aws, findPrimaryDeploymentARN).
    this.records.unshift({
      serviceDeploymentArn: `${this.arn('service-deployment')}/${number}`,
      targetServiceRevision: { arn: `${this.arn('service-revision')}/${number}` },
      sourceServiceRevisions: [{ requestedProductionTrafficWeight: 100 }],
      status: 'IN_PROGRESS',
      lifecycleStage: strategy === 'ROLLING' ? undefined : SHIFTING[0],
      createdAt: number,
    });
  }

  promote(deployment) {
    const others = this.deployments.filter((each) => each !== deployment);
    for (const each of others) each.status = 'ACTIVE';
    this.deployments = [Object.assign(deployment, { status: 'PRIMARY', rolloutState: 'IN_PROGRESS' }), ...others];
    deployment.updatedAt = ids;
    this.taskDefinition = deployment.taskDefinition;
    this.minutes = 0;
  }

  // Model, DeploymentCircuitBreaker: back to the last deployment that completed. The wording is from the Guide's
  // ecs_service_deployment_events. Guide, stop-service-deployment: a stop does the same, breaker or none.
  rollBack(cause) {
    Object.assign(this.records[0], { status: 'ROLLBACK_IN_PROGRESS', lifecycleStage: undefined });
    ids += 1;
    this.promote(this.completed);
    this.primary.rolloutStateReason = `${cause}: rolling back to deploymentId ${this.completed.id}.`;
  }

  step() {
    const { primary, deploymentConfiguration: config } = this;
    const record = this.records[0];
    const image = this.ecs.imageOf(primary.taskDefinition);
    if (record.status === 'ROLLBACK_REQUESTED') return this.rollBack('ECS deployment stopped');
    // Model, Deployment.rolloutState: a FAILED deployment launches no new tasks.
    if (primary.rolloutState === 'FAILED' || image.includes('stuck')) return;
    if (image.includes('broken')) return this.failTask();

    if (primary.runningCount !== this.desiredCount) primary.runningCount = this.desiredCount;
    else if (primary.rolloutState === 'COMPLETED') this.stopOldTasks();
    else if (record.lifecycleStage) this.shift(record, config);
    else this.roll(record, config);
  }

  failTask() {
    const { primary } = this;
    const breaker = this.deploymentConfiguration.deploymentCircuitBreaker;
    primary.failedTasks += 1;
    this.events.unshift({ createdAt: ids, message: `(service ${this.serviceName}) failed container health checks.` });
    // Model, Deployment.rolloutState: only the circuit breaker makes such a deployment FAILED.
    if (!breaker?.enable) return;
    primary.rolloutState = 'FAILED';
    primary.rolloutStateReason = 'ECS deployment circuit breaker: tasks failed to start.';
    // Model, ServiceDeployment.stoppedAt: without `rollback` the service deployment stops, and the service stays so.
    if (breaker.rollback) this.rollBack('ECS deployment circuit breaker');
    else this.records[0].status = 'STOPPED';
  }

  // Guide, early-success-criteria: healthy tasks, then the bake time if there are alarms, then clean-up, then
  // completion. DEFERRED completes before the clean-up.
  roll(record, { alarms, bakeTimeInMinutes = 0, earlySuccessCriteria: early }) {
    if (record.status === 'IN_PROGRESS' && alarms?.enable && this.minutes < bakeTimeInMinutes) return;
    const deferred = early?.enable && early.sourceServiceRevisionCleanup === 'DEFERRED';
    if (deferred || this.deployments.length === 1) this.complete();
    else this.stopOldTasks();
  }

  // The service deployment stays IN_PROGRESS, and both sets of tasks run, all through the bake (ecspresso pull 1063).
  shift(record, config) {
    const stage = record.lifecycleStage;
    // Model, DeploymentLifecycleHook: a PAUSE hook holds its stage until someone calls ContinueServiceDeployment.
    const hooks = config.lifecycleHooks ?? [];
    if (
      stage !== BEFORE_STEP &&
      hooks.some((hook) => hook.targetType === 'PAUSE' && hook.lifecycleStages.includes(stage))
    )
      return;
    const hook = hooks.find((each) => each.targetType === 'PAUSE' && each.lifecycleStages.includes(BEFORE_STEP));
    if (hook && ['SCALE_UP', 'PRODUCTION_TRAFFIC_SHIFT', BEFORE_STEP].includes(stage))
      return this.shiftByHook(record, config, hook);
    const takes = { PRODUCTION_TRAFFIC_SHIFT: minutesToShift(config), BAKE_TIME: config.bakeTimeInMinutes }[stage] ?? 0;
    if (this.minutes < takes) return;
    this.minutes -= takes;
    if (stage !== 'CLEAN_UP') record.lifecycleStage = SHIFTING[SHIFTING.indexOf(stage) + 1];
    else if (this.deployments.length > 1) this.stopOldTasks();
    else this.complete();
  }

  // Model, DeploymentLifecycleHook: this stage comes before every step, and by default rolls back after 24 hours. Guide,
  // pause-lifecycle-hooks: each pause has an id of its own, and only active hooks are listed.
  shiftByHook(record, config, { timeoutConfiguration: { timeoutInMinutes = 1440, action = 'ROLLBACK' } = {} }) {
    const { targetServiceRevision: target, lifecycleStage: stage } = record;
    const weight = target.requestedProductionTrafficWeight ?? 0;
    const { canaryPercent = 5, canaryBakeTimeInMinutes = 10 } = config.canaryConfiguration ?? {};
    const { stepPercent = 10, stepBakeTimeInMinutes = 6 } = config.linearConfiguration ?? {};
    const isLinear = config.strategy === 'LINEAR';
    if (stage === BEFORE_STEP) {
      const isWaiting = record.lifecycleHookDetails[0].status === 'AWAITING_ACTION';
      if (isWaiting && this.minutes < timeoutInMinutes) return;
      if (isWaiting && action === 'ROLLBACK') return this.rollBack('ECS lifecycle hook timed out');
      const next = isLinear
        ? Math.min(weight + stepPercent, 100)
        : weight === 0 && config.strategy === 'CANARY'
          ? canaryPercent
          : 100;
      target.requestedProductionTrafficWeight = next;
      record.sourceServiceRevisions[0].requestedProductionTrafficWeight = 100 - next;
      Object.assign(record, { lifecycleStage: 'PRODUCTION_TRAFFIC_SHIFT', lifecycleHookDetails: [] });
    } else if (weight === 100) record.lifecycleStage = 'POST_PRODUCTION_TRAFFIC_SHIFT';
    else {
      if (weight > 0 && this.minutes < (isLinear ? stepBakeTimeInMinutes : canaryBakeTimeInMinutes)) return;
      const paused = { hookId: `ecs-pause-${(ids += 1)}`, targetType: 'PAUSE', status: 'AWAITING_ACTION' };
      Object.assign(record, { lifecycleStage: BEFORE_STEP, lifecycleHookDetails: [paused] });
    }
    this.minutes = 0;
  }

  stopOldTasks() {
    for (const old of this.deployments.slice(1)) old.runningCount = Math.min(old.runningCount, this.protectedTasks);
    this.deployments = this.deployments.filter((each) => each === this.primary || each.runningCount > 0);
  }

  complete() {
    const { primary, records } = this;
    this.completed = primary;
    Object.assign(primary, {
      rolloutState: 'COMPLETED',
      rolloutStateReason: `ECS deployment ${primary.id} completed.`,
    });
    records[0].status = records[0].status === 'IN_PROGRESS' ? 'SUCCESSFUL' : 'ROLLBACK_SUCCESSFUL';
  }
}

// Model, CanaryConfiguration and LinearConfiguration, with their defaults. No wait follows the step that reaches 100%.
function minutesToShift({ strategy, canaryConfiguration: canary, linearConfiguration: linear }) {
  if (strategy === 'CANARY') return canary?.canaryBakeTimeInMinutes ?? 10;
  let minutes = 0;
  const { stepPercent = 10, stepBakeTimeInMinutes = 6 } = linear ?? {};
  for (let at = stepPercent; strategy === 'LINEAR' && at < 100; at += stepPercent) minutes += stepBakeTimeInMinutes;
  return minutes;
}
