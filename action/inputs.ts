import type { ConnectOptions, DeployOptions } from '../client/index.js';
import { serverOf } from '../client/remote/address.js';
import { DURATION_EXAMPLES, parseDuration } from '../core/common/duration.js';
import { BakewaveError, refuse } from '../core/common/errors.js';
import { parseParts, type Parts } from '../core/plan/parts.js';
import { mask } from './runner.js';
import { jobToken } from './token.js';

export interface Inputs {
  connection: ConnectOptions;
  release: DeployOptions;
  wait: boolean;
  timeoutMs: number | undefined;
}

/** The client takes its credentials from Temporal's own variables. */
const CREDENTIALS = {
  'api-key': 'TEMPORAL_API_KEY',
  'tls-cert': 'TEMPORAL_TLS_CLIENT_CERT_DATA',
  'tls-key': 'TEMPORAL_TLS_CLIENT_KEY_DATA',
  'tls-ca': 'TEMPORAL_TLS_SERVER_CA_CERT_DATA',
  'tls-server-name': 'TEMPORAL_TLS_SERVER_NAME',
};

/** Reads the inputs. Also masks the secret ones in the log, and puts the credentials in the environment. */
export function readInputs(): Inputs {
  useCredentials();
  return {
    connection: readConnection(),
    release: {
      pipeline: required('pipeline'),
      artifact: required('artifact'),
      parts: readParts(),
      force: flag('force'),
      ignoreEntry: flag('ignore-entry'),
      hotfix: flag('hotfix') === true || undefined,
      onFailure: parsed('on-failure', 'rollback or halt', (text) =>
        (['rollback', 'halt'] as const).find((each) => each === text),
      ),
      cells: input('cells')
        ?.split(/[\s,]+/)
        .filter(Boolean),
      id: input('id'),
      sequence: parsed('sequence', 'a whole number', (text) => (/^\d+$/.test(text) ? Number(text) : undefined)),
      commit: input('commit'),
      reason: input('reason'),
    },
    wait: flag('wait') ?? true,
    timeoutMs: parsed('timeout', `a duration with its unit, such as ${DURATION_EXAMPLES}`, parseDuration),
  };
}

function readParts(): Parts | undefined {
  const pairs = input('parts')?.split(/[\r\n]|,(?=\s*[\w-]+=)/);
  return pairs && parseParts(pairs.map((pair) => pair.trim()).filter(Boolean));
}

function readConnection(): ConnectOptions {
  const { env } = process;
  const given = {
    server: input('server'),
    address: input('address'),
    namespace: input('namespace'),
    taskQueue: input('task-queue'),
  };
  if (serverOf(given) !== undefined)
    return { ...given, token: env.BAKEWAVE_TOKEN ? undefined : jobToken(input('audience') ?? 'bakewave') };
  const elsewhere = [env.BAKEWAVE_ADDRESS, env.BAKEWAVE_PROFILE, env.TEMPORAL_ADDRESS, env.TEMPORAL_PROFILE];
  if (!given.address && !elsewhere.some(Boolean))
    refuse('the input `address` is empty, and so is `server`; set one, or check the value that it came from');
  // On a re-run, GITHUB_ACTOR is still whoever started the first attempt.
  return { ...given, uiUrl: input('ui-url'), identity: env.GITHUB_TRIGGERING_ACTOR ?? env.GITHUB_ACTOR };
}

/** Rewords one of the client's messages, which name CLI flags, to name the Action's inputs. */
export function inInputTerms(message: string): string {
  return message
    .replace(/ `bakewave deploy [^`]* --force`/, ' --force')
    .replace(/ --(force|ignore-entry|hotfix)(?=[;,.]|$| [^-])/g, ' `$1: true`')
    .replace(/ --(address|namespace|server)\b/g, ' the input `$1`')
    .replace(/give it with --part (\S+)/, 'add $1 to the input `parts`')
    .replace(/try again with --id .*, which/, 're-run the job, which')
    .replace(', or start one with `bakewave dev`', '');
}

function useCredentials(): void {
  const { env } = process;
  for (const [name, variable] of Object.entries(CREDENTIALS)) {
    const value = input(name);
    if (value === undefined) continue;
    env[variable] = value;
    // Temporal refuses a setting that is given both as data and as a file, so clear the file's variable.
    if (variable.endsWith('_DATA')) env[variable.replace(/DATA$/, 'PATH')] = '';
  }
  for (const secret of [env.TEMPORAL_API_KEY, env.TEMPORAL_TLS_CLIENT_KEY_DATA]) mask(secret ?? '');
  const tls = flag('tls');
  if (tls !== undefined) env.TEMPORAL_TLS = String(tls);
}

/** GitHub passes an input that was left out as an empty one. */
function input(name: string): string | undefined {
  const value = process.env[`INPUT_${name.toUpperCase().replaceAll('-', '_')}`]?.trim();
  return value === '' ? undefined : value;
}

function required(name: string): string {
  const value = input(name);
  if (value === undefined) throw missing(name);
  return value;
}

function missing(name: string): BakewaveError {
  return new BakewaveError('refused', `the input \`${name}\` is empty; set it, or check the value that it came from`);
}

function flag(name: string): boolean | undefined {
  return parsed(name, 'true or false', (text) => (/^(true|false)$/i.test(text) ? /^t/i.test(text) : undefined));
}

function parsed<T>(name: string, expected: string, parse: (text: string) => T | undefined): T | undefined {
  const text = input(name);
  if (text === undefined) return undefined;
  const value = parse(text);
  if (value !== undefined) return value;
  throw new BakewaveError('refused', `the input \`${name}\` is "${text}", and must be ${expected}`);
}
