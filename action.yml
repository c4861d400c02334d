name: bakewave deploy
description: Start a bakewave rollout, and follow it through its waves.
branding:
  icon: layers
  color: orange

inputs:
  pipeline:
    description: The name of a pipeline in the worker's folder.
    required: true
  artifact:
    description: The build to ship, such as an image reference, a commit or a version.
    required: true
  parts:
    description: For a release of several builds, one NAME=BUILD on each line. `artifact` is then the release's name.
  wait:
    description: Follow the rollout until it ends or halts. The step fails unless the rollout succeeds or is superseded.
    default: 'true'
  timeout:
    description: Stop waiting after this long, such as 30m, and fail the step. The rollout continues.
  force:
    description: Deploy the artifact even if it was rolled back before.
    default: 'false'
  ignore-entry:
    description: Deploy even to cells that are already unhealthy.
    default: 'false'
  hotfix:
    description: Go ahead of every other release, using the pipeline's `hotfix` settings.
    default: 'false'
  on-failure:
    description: Set to halt for a build that cannot be undone. The default is the pipeline's `onFailure`.
  cells:
    description: Deploy only to these cells. Separate the ids with commas or line breaks.
  id:
    description: The rollout's id. By default it is made from the run, so that a re-run attaches to the same rollout.
  sequence:
    description: A build number. A release with a lower number never overtakes a higher one. The default is the workflow run's id.
  commit:
    description: The commit that was built, for notifications. The default is the workflow run's commit.
  reason:
    description: The reason to record in the audit trail. The default is a link to the run.
  server:
    description: "The gateway's URL. The job signs in with its own OIDC token, so it needs `id-token: write` and no secret."
  audience:
    description: The audience of the job's OIDC token, as the gateway's access file has it.
    default: bakewave
  address:
    description: The Temporal service, as HOST:PORT. Needed unless `server`, TEMPORAL_ADDRESS or TEMPORAL_PROFILE is set.
  namespace:
    description: The Temporal namespace.
  task-queue:
    description: The workers' task queue.
  api-key:
    description: A Temporal API key. Setting a key enables TLS.
  tls:
    description: Whether to use TLS, as true or false. By default TLS is on when an API key or any other TLS setting is given.
  tls-cert:
    description: The client certificate for mutual TLS, as PEM text.
  tls-key:
    description: The client certificate's private key, as PEM text.
  tls-ca:
    description: The authority that signed the server's certificate, as PEM text.
  tls-server-name:
    description: The name in the server's certificate, if it differs from the host in the address.
  ui-url:
    description: The Temporal UI's address, for links. The default is the worker's setting.

outputs:
  id:
    description: The rollout's id.
    value: ${{ steps.deploy.outputs.id }}
  state:
    description: The rollout's state when the step ended.
    value: ${{ steps.deploy.outputs.state }}
  url:
    description: The rollout's page in the Temporal UI, where the UI's address is known.
    value: ${{ steps.deploy.outputs.url }}

runs:
  using: composite
  steps:
    - id: deploy
      shell: bash
      # With exec, the signal of a cancelled job reaches Node.
      run: exec bash "$GITHUB_ACTION_PATH/action/run.sh"
      env:
        INPUT_PIPELINE: ${{ inputs.pipeline }}
        INPUT_ARTIFACT: ${{ inputs.artifact }}
        INPUT_PARTS: ${{ inputs.parts }}
        INPUT_WAIT: ${{ inputs.wait }}
        INPUT_TIMEOUT: ${{ inputs.timeout }}
        INPUT_FORCE: ${{ inputs.force }}
        INPUT_IGNORE_ENTRY: ${{ inputs.ignore-entry }}
        INPUT_HOTFIX: ${{ inputs.hotfix }}
        INPUT_ON_FAILURE: ${{ inputs.on-failure }}
        INPUT_CELLS: ${{ inputs.cells }}
        INPUT_ID: ${{ inputs.id }}
        INPUT_SEQUENCE: ${{ inputs.sequence }}
        INPUT_COMMIT: ${{ inputs.commit }}
        INPUT_REASON: ${{ inputs.reason }}
        INPUT_SERVER: ${{ inputs.server }}
        INPUT_AUDIENCE: ${{ inputs.audience }}
        INPUT_ADDRESS: ${{ inputs.address }}
        INPUT_NAMESPACE: ${{ inputs.namespace }}
        INPUT_TASK_QUEUE: ${{ inputs.task-queue }}
        INPUT_API_KEY: ${{ inputs.api-key }}
        INPUT_TLS: ${{ inputs.tls }}
        INPUT_TLS_CERT: ${{ inputs.tls-cert }}
        INPUT_TLS_KEY: ${{ inputs.tls-key }}
        INPUT_TLS_CA: ${{ inputs.tls-ca }}
        INPUT_TLS_SERVER_NAME: ${{ inputs.tls-server-name }}
        INPUT_UI_URL: ${{ inputs.ui-url }}
