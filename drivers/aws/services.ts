import { service } from './client.js';
import { keepDefinitionsWhole } from './ecs/json.js';

export const cloudWatchIn = service('CloudWatch', async () => (await import('@aws-sdk/client-cloudwatch')).CloudWatch);
export const ecsIn = service('ECS', async () => (await import('@aws-sdk/client-ecs')).ECS, keepDefinitionsWhole);
export const lambdaIn = service('Lambda', async () => (await import('@aws-sdk/client-lambda')).Lambda);
export const cloudFormationIn = service(
  'CloudFormation',
  async () => (await import('@aws-sdk/client-cloudformation')).CloudFormation,
);
