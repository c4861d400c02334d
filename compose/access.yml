# Adds the gateway to docker-compose.yml, and turns on sign-in. See docs/guides/access.md.
#   docker compose --file docker-compose.yml --file compose/access.yml up --detach
x-access: &access
  BAKEWAVE_ACCESS: /access.yaml
  BAKEWAVE_SIGNING_KEY: ${BAKEWAVE_SIGNING_KEY:?make one with `openssl rand -hex 32`}
  BAKEWAVE_BOARD_URL: ${BAKEWAVE_BOARD_URL:-http://127.0.0.1:9233}

x-access-file: &access-file
  type: bind
  source: ${BAKEWAVE_ACCESS:-./access.yaml}
  target: /access.yaml
  read_only: true
  # Docker would otherwise make an empty folder instead of a missing file.
  bind: { create_host_path: false }

services:
  worker:
    environment: *access
    volumes: [*access-file]

  gateway:
    build: .
    command: [board, --host, 0.0.0.0]
    restart: unless-stopped
    depends_on:
      namespace: { condition: service_completed_successfully }
    environment:
      <<: *access
      TEMPORAL_ADDRESS: temporal:7233
      BAKEWAVE_UI_URL: http://127.0.0.1:8233
    # The client secret, if the issuer wants one.
    env_file:
      - path: compose/gateway.env
        required: false
    volumes: [*access-file]
    ports:
      - 127.0.0.1:9233:9233
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9233/icon.svg').then((reply) => process.exit(reply.ok ? 0 : 1))"]
