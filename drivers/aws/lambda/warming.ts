import { DriverError } from '../../../io/error.js';
import { quote } from '../errors.js';
import type { Alias } from './alias.js';
import type { LambdaFunction } from './function.js';

/**
 * Returns a function that says whether provisioned concurrency is seen to be warming, and throws once that has failed.
 * Without the permission, a deploy times out instead.
 */
export function warmingOf({ aws, name: FunctionName, context }: LambdaFunction, before: Alias): () => Promise<boolean> {
  // An alias that had weights may still report the failure that left them.
  let isNews = !before.other;
  let mayRead = true;
  return async () => {
    if (!mayRead) return false;
    const input = { FunctionName, Qualifier: before.Name };
    const found = await aws.read('getProvisionedConcurrencyConfig', input).catch((error: unknown) => {
      if (!(error instanceof DriverError)) throw error;
      mayRead = error.retry;
      context.log(`whether provisioned concurrency has failed cannot be seen: ${error.message}`);
    });
    if (!found) return false;
    if (found.Status !== 'FAILED') isNews = true;
    else if (isNews) throw new DriverError(`${before.subject} could not be warmed: ${quote(found.StatusReason)}`);
    return found.Status !== 'READY';
  };
}
