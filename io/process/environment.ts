import { keepSecret } from '../redaction/secrets.js';

/** Temporal's other variables hold a key, a certificate or a header, or name a file that holds one. */
const WORKER_CREDENTIAL = /^TEMPORAL_(?!ADDRESS$|NAMESPACE$)|^BAKEWAVE_(PROFILE|SIGNING_KEY|TOKEN)$/;

const declared = new Set<string>();

/** Marks variables as secrets. Their values are redacted, and only the commands of pipelines that name them inherit them. */
export function declareSecrets(names: Iterable<string>): void {
  for (const name of names) {
    declared.add(name);
    if (Object.hasOwn(process.env, name)) keepSecret(process.env[name] ?? '');
  }
}

/** The worker's variables that a child process inherits. `secrets` are the variables that its pipeline names. */
export function inheritedEnv(secrets: readonly string[] = []): NodeJS.ProcessEnv {
  const isInherited = (name: string): boolean =>
    !WORKER_CREDENTIAL.test(name) && (!declared.has(name) || secrets.includes(name));
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => isInherited(name)));
}
