import { driverFor } from '../drivers/common/driver.js';
import { targets } from '../drivers/targets.js';

export const SCHEMA_FILE = 'pipeline.schema.json';
/** The starter for this target needs only a shell, because its cells are files in a folder. */
export const DEFAULT_TARGET = 'command';

const ON_THIS_MACHINE = {
  intro: `# This pipeline works as it stands: each cell is a file under .deployed/, beside this one.
# A build with "bad" in its name fails the check, and is rolled back.
# Replace the cells, the target and the check with your own; \`bakewave validate\` finds mistakes.`,
  region: '',
  checks: `- name: health
  type: command
  run: |
    ! grep -qs bad ".deployed/$BAKEWAVE_PIPELINE/$BAKEWAVE_CELL"
  failures: 2 # breached readings in a row that make a failure
# - name: web
#   type: http
#   url: https://\${{ cell.id }}.example.com/health`,
  bake: '{ time: 3s, interval: 500ms }',
  watchAfter: '5m',
};

const ON_A_PLATFORM = {
  intro: `# Replace the cells, and the names and addresses below, with your own.
# \`bakewave validate\` finds mistakes, and \`bakewave check\` reads every cell and changes nothing.`,
  region: ', region: us-east-1',
  checks: `- name: health
  type: http
  url: https://\${{ cell.id }}.example.com/health
  # version: { json: version } # the field of the reply that names the running build
  failures: 3 # breached readings in a row that make a failure`,
  bake: '{ time: 10m, interval: 15s }',
  watchAfter: '6h',
};

const SPLIT_ON_THIS_MACHINE = {
  intro: `# This pipeline works as it stands: the cell is a file under .deployed/, beside this one.
# A build with "bad" in its name fails the check at 5% of the traffic, and is rolled back.
# The first release has no old build to share the traffic with, and so skips the steps.`,
  region: '',
  target: `# Commands run in this folder.
# Starts the new build beside the old one, and gives it $BAKEWAVE_TRAFFIC percent. With 0, takes it away again.
shift: |
  split=".deployed/$BAKEWAVE_PIPELINE/$BAKEWAVE_CELL.split"
  if [ "$BAKEWAVE_TRAFFIC" = 0 ]; then rm -f "$split"; else echo "$BAKEWAVE_ARTIFACT $BAKEWAVE_TRAFFIC%" > "$split"; fi
# Gives a build all of the traffic.
deploy: |
  cell=".deployed/$BAKEWAVE_PIPELINE/$BAKEWAVE_CELL"
  mkdir -p "$(dirname "$cell")" && echo "$BAKEWAVE_ARTIFACT" > "$cell" && rm -f "$cell.split"
# Prints what the cell runs now. This is what a rollback restores.
current: |
  cat ".deployed/$BAKEWAVE_PIPELINE/$BAKEWAVE_CELL" 2>/dev/null || true`,
  checks: `- name: health
  type: command
  env: { BUILD: '\${{ side.artifact }}' } # during a step, the check is read for each build
  run: |
    case "$BUILD" in *bad*) exit 1 ;; esac
  failures: 2 # breached readings in a row that make a failure`,
  bake: ON_THIS_MACHINE.bake,
  watchAfter: ON_THIS_MACHINE.watchAfter,
};

const SPLIT_ON_A_PLATFORM = {
  ...ON_A_PLATFORM,
  target: undefined,
  checks: `- name: health
  type: http
  url: https://\${{ cell.id }}.example.com/health
  version: { json: version } # the field of the reply that names the build, which shows that the new one serves
  failures: 3 # breached readings in a row that make a failure
# Compares the new build with the old one, at the same moment. It needs no history and no other cell.
# - name: errors
#   type: prometheus
#   url: https://prometheus.example.com
#   query: error_ratio{version="\${{ side.artifact }}"}
#   compare: true`,
};

/** What `bakewave init --single-cell` writes. */
export function singleCellStarterFor(type: string): string {
  const { intro, region, target, checks, bake, watchAfter } =
    type === DEFAULT_TARGET ? SPLIT_ON_THIS_MACHINE : SPLIT_ON_A_PLATFORM;
  return `# yaml-language-server: $schema=./${SCHEMA_FILE}
#
${intro}

cells:
  - { id: prod, stage: prod${region} }

# How a build gets onto the cell. A rollback first sends all traffic back to the old build.
target:
  type: ${type}
${indented(target ?? driverFor(targets, type).starter)}

# Each check is read from the first step until the rollout ends.
checks:
${indented(checks)}

# How long every check must stay healthy after each step. Real bakes take minutes to hours.
bake: ${bake}

${watchAfterKey(watchAfter)}

waves:
  - name: prod
    steps: [5%, 25%] # the new build's share of the traffic, before it gets all of it
    # steps: [5%, { traffic: 25%, bake: 1h }, { traffic: 100%, approval: true }]
`;
}

/** What `bakewave init` writes. Each target gives its own keys, and the rest is the same for all. */
export function starterFor(type: string): string {
  const { intro, region, checks, bake, watchAfter } = type === DEFAULT_TARGET ? ON_THIS_MACHINE : ON_A_PLATFORM;
  return `# yaml-language-server: $schema=./${SCHEMA_FILE}
#
${intro}

# The isolated copies of the service. This can also be a file, or an https:// or s3:// address.
cells:
  - { id: staging, stage: staging${region} }
  - { id: prod-a, stage: prod${region}, weight: 10 } # weight is the cell's relative share of traffic
  - { id: prod-b, stage: prod${region}, weight: 30 }
  - { id: prod-c, stage: prod${region}, weight: 60 }

# How a build gets onto a cell. A rollback is a deploy of the previous build.
target:
  type: ${type}
${indented(driverFor(targets, type).starter)}

# Each check is read for each updated cell until the rollout ends.
checks:
${indented(checks)}

# How long every check must stay healthy after each wave. Real bakes take minutes to hours.
bake: ${bake}
onFailure: rollback # or halt: stop, keep watching, wait for a person

${watchAfterKey(watchAfter)}

# A new release may start while older ones are still in later waves, so several builds are live at once.
# \`bakewave plan\` says how many, and a migration must suit them all. Remove this to ship one release at a time.
overlap: true

waves:
  - name: staging
    cells: { stage: staging }
  - name: canary
    cells: { stage: prod }
    size: 1 # the lightest cell
    # approval: true # wait for \`bakewave approve\` first
  - name: prod
    cells: { stage: prod } # those that no earlier wave took
    parallel: 2
`;
}

function watchAfterKey(time: string): string {
  return `# The checks are still read for this long after a release has succeeded, and a failure is reported.
watchAfter: ${time} # or { time: ${time}, onFailure: rollback }, which also undoes the release`;
}

function indented(lines: string): string {
  return lines.replace(/^/gm, '  ');
}
