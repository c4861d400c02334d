# The name defaults to the file's. docs/reference/pipeline.md describes every key.
cells: fleet/cells.yaml # an inline list, a file beside this one, https://… or s3://…

target:
  type: command
  deploy: make deploy # a string runs in a shell; a list runs without one
  current: make -s current # prints the artifact that the cell runs now; nothing, if none
  timeout: 10m

checks:
  - name: health
    type: http
    url: ${{ cell.vars.url }}/health
    version: { json: version } # this field (or `header:`) must equal the artifact before the bake starts
    failures: 3 # breached readings in a row that make a failure
  - name: alarms
    type: cloudwatch-alarms
    alarms: ['checkout-${{ cell.id }}-5xx'] # or `prefix:`

bake: { time: 1h, interval: 15s, blindLimit: 10m }
onFailure: rollback # or halt: stop, keep watching, wait for a person

waves:
  - name: staging
    cells: { stage: staging } # a selector over stage, region and labels, or a list of ids
    bake: 10m
  - name: canary
    cells: { stage: prod }
    size: 1
    approval: true # asked before the wave deploys
    bake: 12h
  - name: prod
    cells: { stage: prod } # cells that no earlier wave took, lightest first
    size: [10%, 25%, 100%] # becomes prod-1, prod-2, …; the last size repeats until none is left
    parallel: 3 # cells deploying at once; default 1
