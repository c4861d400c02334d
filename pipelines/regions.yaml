# Each region goes at its own pace, in its own office hours. `bakewave plan` shows when each lane finishes.
cells: fleet/cells.yaml

target:
  type: command
  deploy: make deploy
  current: make -s current

checks:
  - name: health
    type: http
    url: ${{ cell.vars.url }}/health
    version: { json: version }

waves:
  - { name: staging, cells: { stage: staging }, bake: 10m }
  - name: prod
    cells: { stage: prod }
    lanes: region # or labels.NAME
    size: [1, 100%] # in each region: one cell, and then the rest
    approval: true # asked once, for all regions
    before: make migrate # runs once, after the approval and before the first cell of any region
    maxShare: 40% # the most traffic that all regions together may be deploying or baking on
    bake: 1h
    windows:
      - { days: [mon-thu], from: '09:00', to: '16:00', timezone: cell }
