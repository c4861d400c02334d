import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';

/** Every secret starts with this, so a search also finds one that was cut short or escaped. */
const MARK = 'zq7xk';

/** For the worker's environment. No template names the last three. */
export const SECRETS = {
  IN_URL: `${MARK}-url-81f3`,
  IN_HEADER: `${MARK}+header/81f3==`,
  IN_PASSWORD: `${MARK}-password-81f3`,
  IN_ENV: `${MARK} "env" \\ 81f3\n${MARK} second line`,
  DEPLOY_TOKEN: `${MARK}-inherited-81f3`,
  AWS_SECRET_ACCESS_KEY: `${MARK}-aws-key-81f3`,
  AWS_SESSION_TOKEN: `${MARK}-aws-session-81f3`,
};
const BASIC = [`ci:${MARK}-pas`, `x-access-token:${MARK}+`].map((login) => btoa(login)).join('|');

/** For the worker's PATH: its `helm` fails, and quotes its kubeconfig. */
export const PROGRAMS = fileURLToPath(new URL('bin', import.meta.url));

/** A command that prints secrets on both streams, one of them in colour, and fails. */
export const LEAKY = {
  run: 'printf "%s\\n" "$OWN"; printf "\\033[1m%s\\033[0m\\n" "$DEPLOY_TOKEN $AWS_SECRET_ACCESS_KEY" >&2; exit 1',
  env: { OWN: '${{ secrets.IN_ENV }}' },
};

/** Settings for every driver, with secrets wherever it takes them. The AWS ones find the server by the environment. */
export function driversAimedAt(server, dir) {
  const url = `${server.replace('//', '//ci:${{ secrets.IN_PASSWORD }}@')}/hook?key=\${{ secrets.IN_URL }}`;
  const token = '${{ secrets.IN_HEADER }}';
  const headers = { 'x-api-key': token };
  const image = 'app:${{ artifact }}';
  return {
    targets: [
      { type: 'command', deploy: LEAKY.run, env: LEAKY.env },
      { type: 'webhook', url, headers, current: { url } },
      { type: 'fly', app: 'app', image, apiUrl: server, token },
      { type: 'kubernetes', deployment: 'app', image, kubeconfig: writeKubeconfig(server, dir, 'kubernetes') },
      { type: 'kubernetes', rollout: 'app', image, kubeconfig: writeKubeconfig(server, dir, 'argo') },
      { type: 'helm', release: 'app', chart: 'app', value: 'tag', kubeconfig: writeKubeconfig(server, dir, 'helm') },
      {
        type: 'git',
        repository: `${server}/fleet.git`,
        token,
        file: 'values.yaml',
        value: 'tag',
        workload: { deployment: 'app', kubeconfig: writeKubeconfig(server, dir, 'git') },
      },
      { type: 'cloudformation', stack: 'app', parameter: 'Version' },
      { type: 'ecs', service: 'app', image },
      { type: 'lambda', function: 'app', alias: 'live' },
    ],
    checks: [
      { type: 'command', ...LEAKY },
      { type: 'http', url, headers, timeout: '60s', status: 403, json: { message: 'fine' } },
      { type: 'prometheus', url, headers, query: 'errors', max: 1 },
      { type: 'alertmanager', url, headers, labels: { cell: 'a' } },
      { type: 'datadog', url, headers, apiKey: token, appKey: token, monitors: { ids: [1] } },
      { type: 'newrelic', url, headers, apiKey: token, account: 1, query: 'SELECT count(*) FROM Log', max: 1 },
      { type: 'cloudwatch-alarms', alarms: ['errors'] },
      { type: 'cloudwatch-metric', namespace: 'App', metric: 'Errors', max: 1 },
    ].map((check) => ({ name: check.type, ...check })),
    notifiers: [
      { type: 'slack', url: `${server}/services/\${{ secrets.IN_URL }}` },
      { type: 'webhook', url, headers, secret: '${{ secrets.IN_ENV }}' },
      { type: 'pagerduty', url: server, routingKey: token, on: ['started', 'ended'] },
      { type: 'github', repository: 'acme/app', apiUrl: server, token },
    ],
    registries: [url, 's3://bucket/cells.yaml'],
  };
}

/** Refuses a request and quotes its credentials, in the form in which its sender expects an error. */
export function echo({ path, query, headers, body }) {
  const session = headers['x-amz-security-token'];
  const routingKey = /"routing_key":(".*?"),/.exec(body)?.[1];
  const message =
    session ?? [headers.authorization, headers['x-api-key'], query.get('key'), path, routingKey].join(' ');
  if (path.endsWith('/info/refs')) return { status: 403, headers: { 'content-type': 'text/plain' }, body: message };
  if (session && (body.startsWith('Action=') || path.includes('cells.yaml'))) {
    const error = `<Error><Code>AccessDenied</Code><Message>${message}</Message></Error>`;
    return { status: 403, body: body === '' ? error : `<ErrorResponse>${error}</ErrorResponse>` };
  }
  return { status: 403, json: { message, error: message, status: 'error', __type: 'AccessDenied' } };
}

/** Each planted secret within a value, with the text around it. */
export function leaksIn(value) {
  const secret = new RegExp(`${MARK}|${BASIC}`, 'gi');
  return textsIn(value).flatMap((text) =>
    Array.from(text.matchAll(secret), ({ index }) => text.slice(Math.max(0, index - 80), index + 40)),
  );
}

/** Every string and payload within a value, the compressed ones too. */
export function textsIn(value) {
  if (typeof value === 'string') return [value];
  if (ArrayBuffer.isView(value)) {
    return [String(value[0] === 0x1f && value[1] === 0x8b ? gunzipSync(value) : Buffer.from(value))];
  }
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

function writeKubeconfig(server, dir, owner) {
  const file = join(dir, `kubeconfig-${owner}`);
  const config = {
    clusters: [{ name: 'it', cluster: { server, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'it', user: { token: `${MARK}-${owner}-81f3` } }],
    contexts: [{ name: 'it', context: { cluster: 'it', user: 'it' } }],
    'current-context': 'it',
  };
  writeFileSync(file, JSON.stringify(config));
  return file;
}
