// The ECS API. "Model" is the documentation of a type or command in @aws-sdk/client-ecs 3.1184.0, and "Guide" a page
// of the Amazon ECS Developer Guide.
import { setImmediate } from 'node:timers/promises';
import { Service } from './ecs-scheduler.js';
import { refuse } from './server.js';

// Model: what TaskDefinition has and RegisterTaskDefinitionRequest lacks. See also aws/aws-sdk issue 38.
const READ_ONLY = /^(taskDefinitionArn|revision|status|requiresAttributes|compatibilities|\w+At|registeredBy)$/;

// Guide, request-throttling: each bucket's size and refill a second, for one account and region.
export const RATE_LIMITS = {
  DescribeServices: { burst: 100, perSecond: 20 },
  DescribeTaskDefinition: { burst: 50, perSecond: 20 },
  DescribeServiceDeployments: { burst: 50, perSecond: 20 },
};

export class StrictEcs {
  constructor() {
    this.reset();
  }

  reset() {
    this.definitions = new Map();
    this.services = [];
    /** Actions that the caller's policy lacks. */
    this.denied = new Set();
    this.registering = new Set();
    /** While true, reading a service does not move it on. */
    this.frozen = false;
  }

  /** A service that has completed a deployment of this task definition, or of the one with this ARN. */
  create(name, definition, more) {
    const arn = typeof definition === 'string' ? definition : this.register(definition).taskDefinitionArn;
    const service = new Service(this, name, arn, more);
    this.services.push(service);
    return service;
  }

  register({ tags = [], ...given }) {
    const revision = [...this.definitions.values()].filter((each) => each.family === given.family).length + 1;
    const taskDefinitionArn = `arn:aws:ecs:us-east-1:000000000000:task-definition/${given.family}:${revision}`;
    const added = { requiresAttributes: [{ name: 'ecs.capability.task-eni' }], compatibilities: ['EC2', 'FARGATE'] };
    const stamps = { registeredAt: 1_700_000_000, registeredBy: 'arn:aws:iam::000000000000:root' };
    const definition = { ...given, ...added, ...stamps, taskDefinitionArn, revision, status: 'ACTIVE', tags };
    this.definitions.set(taskDefinitionArn, definition);
    return definition;
  }

  imageOf(arn, container = 'app') {
    return this.definitions.get(arn).containerDefinitions.find(({ name }) => name === container).image;
  }

  // Model, UpdateServiceRequest.taskDefinition: an ARN, family:revision, or a family for its latest ACTIVE revision.
  definition(name) {
    const named = ({ taskDefinitionArn, family, revision, status }) =>
      [taskDefinitionArn, `${family}:${revision}`, status === 'ACTIVE' && family].includes(name);
    const found = this.definitions.get(name) ?? [...this.definitions.values()].findLast(named);
    return found ?? refuse('ClientException', 'Unable to describe task definition.');
  }

  // Model, DescribeServicesRequest: names or ARNs, and the cluster `default` when none is given.
  find(cluster = 'default', name) {
    const inCluster = this.services.filter((each) => each.cluster === cluster.split('/').at(-1));
    if (inCluster.length === 0) refuse('ClusterNotFoundException', 'Cluster not found.');
    return inCluster.find((each) => [each.serviceName, each.arn('service')].includes(name));
  }

  // Model: every command declares AccessDeniedException. The wording is from springload/ecs-tool pull 43.
  allow(action) {
    if (this.denied.has(action)) refuse('AccessDeniedException', `User is not authorized to perform: ecs:${action}`);
  }

  get operations() {
    const guarded = ([name, operation]) => [name, (input) => (this.allow(name), operation(this, input))];
    return Object.fromEntries(Object.entries(OPERATIONS).map(guarded));
  }
}

const OPERATIONS = {
  // Model: up to 10 services, with their tags on request. One that does not exist is among `failures`.
  DescribeServices(ecs, { cluster, services: names, include }) {
    if (names.length > 10) refuse('InvalidParameterException', 'Service names can have at most 10 items.');
    const found = names.map((name) => ecs.find(cluster, name));
    const missing = names.filter((_, at) => !found[at]);
    const services = found.filter(Boolean).map((each) => described(each, include?.includes('TAGS')));
    if (!ecs.frozen) for (const service of found) service?.step();
    const arnOf = (name) => `arn:aws:ecs:us-east-1:000000000000:service/${name}`;
    return { services, failures: missing.map((name) => ({ arn: arnOf(name), reason: 'MISSING' })) };
  },

  // Model: tags come only with `include: ['TAGS']`. An INACTIVE revision can still be described.
  DescribeTaskDefinition(ecs, { taskDefinition: name, include }) {
    const { tags, ...taskDefinition } = ecs.definition(name);
    return { taskDefinition, tags: include?.includes('TAGS') ? tags : [] };
  },

  async RegisterTaskDefinition(ecs, input) {
    const unknown = Object.keys(input).find((key) => READ_ONLY.test(key));
    if (unknown) refuse('InvalidParameterException', `Unknown parameter ${unknown}`);
    // fabfuel/ecs-deploy issue 146.
    if (input.tags?.length === 0) refuse('ClientException', 'Tags can not be empty.');
    // Model, Tag: the prefix is reserved, in any case.
    if (input.tags?.some(({ key }) => /^aws:/i.test(key))) refuse('InvalidParameterException', 'Reserved tag key');
    // stroeer/terraform-aws-ecs-fargate pull 145: tagging on creation needs a permission of its own.
    if (input.tags) ecs.allow('TagResource');
    // hashicorp/terraform-provider-aws issue 9777 and convox/praxis issue 276: status 400, and not a throttle by name.
    if (ecs.registering.has(input.family)) {
      refuse('ClientException', 'Too many concurrent attempts to create a new revision of the specified family.');
    }
    ecs.registering.add(input.family);
    for (let tick = 0; tick < 20; tick += 1) await setImmediate();
    ecs.registering.delete(input.family);
    const { tags, ...taskDefinition } = ecs.register(input);
    return { taskDefinition, tags };
  },

  UpdateService(ecs, { cluster, service: name, taskDefinition, forceNewDeployment }) {
    const service = ecs.find(cluster, name) ?? refuse('ServiceNotFoundException', 'Service not found.');
    if (service.status !== 'ACTIVE') refuse('ServiceNotActiveException', 'Service was not ACTIVE.');
    // Model, UpdateServiceCommand: other controllers take no task definition through this call.
    const { type = 'ECS' } = service.deploymentController ?? {};
    const owned = `Unable to update task definition on services with a ${type} deployment controller.`;
    if (type !== 'ECS') refuse('InvalidParameterException', owned);
    // Model, DeregisterTaskDefinitionCommand: a service keeps an INACTIVE revision, and cannot be updated to one.
    const { taskDefinitionArn, status } = ecs.definition(taskDefinition ?? service.taskDefinition);
    if (taskDefinition && status !== 'ACTIVE') refuse('ClientException', 'TaskDefinition is inactive');
    // Model, UpdateServiceCommand: the same task definition starts nothing, unless forced.
    if (taskDefinitionArn !== service.taskDefinition || forceNewDeployment) service.start(taskDefinitionArn);
    return { service: described(service) };
  },

  // Model: ServiceDeploymentBrief has no stage.
  ListServiceDeployments(ecs, { cluster, service: name, status: wanted }) {
    const service = ecs.find(cluster, name) ?? refuse('ServiceNotFoundException', 'Service not found.');
    const listed = service.records.filter(({ status }) => wanted?.includes(status) ?? true);
    const plan = ({ lifecycleStage, targetServiceRevision, ...rest }) => ({
      ...rest,
      targetServiceRevisionArn: targetServiceRevision.arn,
    });
    return { serviceDeployments: listed.map(plan) };
  },

  // Model: up to 20 ARNs.
  DescribeServiceDeployments(ecs, { serviceDeploymentArns: arns }) {
    if (arns.length > 20) refuse('InvalidParameterException', 'At most 20 service deployments.');
    const records = ecs.services.flatMap((service) => service.records);
    return { serviceDeployments: records.filter((each) => arns.includes(each.serviceDeploymentArn)), failures: [] };
  },

  // Model, ContinueServiceDeploymentRequest: it acts on the hook that is paused, and CONTINUE is the default.
  ContinueServiceDeployment(ecs, { serviceDeploymentArn, hookId, action = 'CONTINUE' }) {
    const records = ecs.services.flatMap((service) => service.records);
    const record = records.find((each) => each.serviceDeploymentArn === serviceDeploymentArn);
    if (!record) refuse('ServiceDeploymentNotFoundException', 'The service deployment was not found.');
    const hook = record.lifecycleHookDetails?.find((each) => each.hookId === hookId);
    if (hook?.status !== 'AWAITING_ACTION') refuse('InvalidParameterException', 'No such hook is awaiting action.');
    if (action === 'CONTINUE') hook.status = 'SUCCEEDED';
    else record.status = 'ROLLBACK_REQUESTED';
    ecs.services.find((service) => service.records.includes(record)).step();
    return { serviceDeploymentArn };
  },

  // Guide, stop-service-deployment: one in progress moves to ROLLBACK_REQUESTED, and a rollback carries on. Guide,
  // early-success-criteria: a completed one cannot be stopped. Model: ROLLBACK is the only valid type.
  StopServiceDeployment(ecs, { serviceDeploymentArn, stopType }) {
    const records = ecs.services.flatMap((service) => service.records);
    const record = records.find((each) => each.serviceDeploymentArn === serviceDeploymentArn);
    if (!record) refuse('ServiceDeploymentNotFoundException', 'The service deployment was not found.');
    if (stopType !== 'ROLLBACK') refuse('InvalidParameterException', 'The stop type must be ROLLBACK.');
    if (!/IN_PROGRESS|REQUESTED/.test(record.status)) refuse('ConflictException', `It is ${record.status}.`);
    if (record.status === 'IN_PROGRESS') record.status = 'ROLLBACK_REQUESTED';
    return { serviceDeploymentArn };
  },
};

// Model, Service and Deployment. `rolloutState` is absent behind a Classic Load Balancer, which is named, where others
// have a target group. The model does not say that `currentServiceDeployment` is always there: `listedOnly` omits it.
function described(service, withTags) {
  const { ecs, records, completed, minutes, protectedTasks, cluster, listedOnly, ...fields } = service;
  const classic = service.loadBalancers?.some((each) => each.loadBalancerName);
  const deployments = service.deployments.map((each) => ({
    ...each,
    desiredCount: each.status === 'PRIMARY' ? service.desiredCount : each.runningCount,
    ...(classic && { rolloutState: undefined, rolloutStateReason: undefined }),
  }));
  return structuredClone({
    ...fields,
    tags: withTags ? service.tags : undefined,
    serviceArn: service.arn('service'),
    currentServiceDeployment: listedOnly ? undefined : records[0].serviceDeploymentArn,
    runningCount: deployments.reduce((sum, each) => sum + each.runningCount, 0),
    deployments,
  });
}
