import type { ECS } from '@aws-sdk/client-ecs';

/**
 * The SDK drops every field that is newer than itself, from replies and from requests. A task definition is plain JSON,
 * so it goes around the SDK both ways, and its copy loses nothing.
 */
export function keepDefinitionsWhole({ middlewareStack }: ECS): void {
  middlewareStack.add(
    (next, { commandName }) =>
      async (call) => {
        if (commandName === 'RegisterTaskDefinitionCommand') {
          Object.assign(call.request as object, { body: JSON.stringify(call.input) });
        }
        const result = await next(call);
        if (commandName === 'DescribeTaskDefinitionCommand') {
          const text = String((result.response as { bytes: Buffer }).bytes) || '{}';
          const { taskDefinition } = JSON.parse(text, (_, value: unknown) => value ?? undefined) as Reply;
          Object.assign(result.output, { taskDefinition });
        }
        return result;
      },
    // Ahead of the step that measures the body.
    { step: 'build', priority: 'high' },
  );
}

interface Reply {
  taskDefinition?: unknown;
}
