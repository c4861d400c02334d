# One service with two Deployments, which ship and roll back together:
#   bakewave deploy orders r42 --part api=IMAGE --part jobs=IMAGE
cells: fleet/cells.yaml

target: # deployed in this order, and restored in reverse
  - name: api
    type: kubernetes
    context: ${{ cell.id }}
    deployment: api
    image: ${{ parts.api }}
  - name: jobs
    type: kubernetes
    context: ${{ cell.id }}
    deployment: jobs
    image: ${{ parts.jobs || parts.api }} # without `--part jobs`, it runs the same image as api

checks:
  - name: health
    type: http
    url: ${{ cell.vars.url }}/health

waves:
  - { name: staging, cells: { stage: staging }, bake: 10m }
  - name: canary
    cells: { stage: prod }
    size: 1
    approval: true
    before: [make, migrate, 'IMAGE=${{ parts.api }}']
    bake: 1h
  - { name: prod, cells: { stage: prod }, bake: 30m }
