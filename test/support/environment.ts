// No test may reach a real account or a real Temporal service, whatever this machine is set up for.
for (const name of Object.keys(process.env)) {
  if (
    /^(AWS_|DD_|NEW_RELIC_|TEMPORAL_|GITHUB_|ACTIONS_|KUBECONFIG$|BAKEWAVE_(ADDRESS|NAMESPACE|PROFILE|TASK_QUEUE|UI_URL|SERVER|TOKEN|ACCESS|SIGNING_KEY|BOARD_URL)$)/.test(
      name,
    )
  )
    Reflect.deleteProperty(process.env, name);
}

// Tests reach their own servers directly. Only npm and pip, with their registries, may need this machine's proxy.
const machineProxy = process.env.https_proxy ?? process.env.HTTPS_PROXY;
if (machineProxy) {
  process.env.npm_config_https_proxy ??= machineProxy;
  process.env.npm_config_noproxy ??= process.env.no_proxy ?? process.env.NO_PROXY ?? '';
  process.env.PIP_PROXY ??= machineProxy;
}
for (const name of Object.keys(process.env)) {
  if (/^(https?|all|no|grpc|no_grpc)_proxy$/i.test(name)) Reflect.deleteProperty(process.env, name);
}

// Node reads these certificates at every start, which can triple its cost. Only npm, with its registry, needs them.
if (process.env.NODE_EXTRA_CA_CERTS) process.env.npm_config_cafile ??= process.env.NODE_EXTRA_CA_CERTS;
delete process.env.NODE_EXTRA_CA_CERTS;

Object.assign(process.env, {
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'dummy-key',
  AWS_REGION: 'us-east-1',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  KUBECONFIG: '/dev/null',
  TEMPORAL_CONFIG_FILE: '/dev/null',
});
