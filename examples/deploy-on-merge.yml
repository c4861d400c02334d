# Copy this to .github/workflows/, and replace OWNER with the owner of your copy of bakewave.
name: Deploy

on:
  push:
    branches: [main]
  workflow_dispatch:
    inputs:
      force:
        description: Ship this commit even if it was rolled back
        type: boolean
        default: false

permissions: {}

# There is no `concurrency` group: bakewave queues rollouts, and never lets an older one overtake a newer.
jobs:
  build:
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    outputs:
      image: ${{ steps.push.outputs.image }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Build and push the image
        id: push
        env:
          TOKEN: ${{ github.token }}
        run: |
          image="ghcr.io/${GITHUB_REPOSITORY,,}:$GITHUB_SHA"
          docker login ghcr.io --username "$GITHUB_ACTOR" --password-stdin <<<"$TOKEN"
          docker build --tag "$image" .
          docker push "$image"
          echo "image=$image" >>"$GITHUB_OUTPUT"

  deploy:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      id-token: write
    steps:
      - uses: OWNER/bakewave@main
        with:
          pipeline: checkout
          artifact: ${{ needs.build.outputs.image }}
          # Without a gateway, give `address`, `namespace` and `api-key` instead.
          server: ${{ vars.BAKEWAVE_SERVER }}
          force: ${{ inputs.force || false }}
          # A hosted job lasts six hours at most. For a longer rollout, set `wait: false` and use the github notifier.
          timeout: 5h
