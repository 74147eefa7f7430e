# Perdure as a service. See docs/guides/deployment.md.
x-database-password: &database-password ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to letters and digits}
x-admin: &admin
  image: temporalio/admin-tools:1.32.2
  restart: on-failure:5
  entrypoint: [/bin/sh]
  volumes:
    - ./deploy:/deploy:ro

services:
  postgres:
    image: postgres:16.10
    restart: unless-stopped
    environment:
      POSTGRES_USER: perdure
      POSTGRES_PASSWORD: *database-password
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, perdure]
      interval: 3s
      retries: 40

  schema:
    <<: *admin
    command: [/deploy/schema.sh]
    environment:
      SQL_PASSWORD: *database-password
    depends_on:
      postgres: { condition: service_healthy }

  temporal:
    image: temporalio/server:1.32.2
    restart: unless-stopped
    environment:
      BIND_ON_IP: 0.0.0.0
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: perdure
      POSTGRES_PWD: *database-password
      DYNAMIC_CONFIG_FILE_PATH: /deploy/temporal.yaml
    ports:
      - 127.0.0.1:7233:7233
    volumes:
      - ./deploy:/deploy:ro
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
      interval: 3s
      retries: 40
    depends_on:
      schema: { condition: service_completed_successfully }

  namespace:
    <<: *admin
    command: [/deploy/namespace.sh]
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    depends_on:
      temporal: { condition: service_healthy }

  ui:
    image: temporalio/ui:2.54.1
    restart: unless-stopped
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    ports:
      - 127.0.0.1:8233:8080
    depends_on:
      temporal: { condition: service_healthy }

  # It publishes no port, so `--scale worker=N` works. Its health check is in the Dockerfile.
  worker:
    build: .
    command: [worker, --config, /deploy/perdure.json]
    restart: unless-stopped
    # worker.drainSeconds (20), the 10 s that activities get to let go, and time to close.
    stop_grace_period: &grace 45s
    environment:
      ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:?Set ANTHROPIC_API_KEY}
      PERDURE_STORE_URL: &store-url postgres://perdure:${POSTGRES_PASSWORD}@postgres:5432/perdure
      TEMPORAL_ADDRESS: temporal:7233
    volumes:
      - ./deploy:/deploy:ro
      - workspaces:/workspaces
    depends_on:
      namespace: { condition: service_completed_successfully }

  # The API, the console and the chat channels. It runs no commands, and has neither the model's key nor the workspaces.
  serve:
    build: .
    command: [serve, --no-worker, --listen, "0.0.0.0:8710", --config, /deploy/perdure.json]
    restart: unless-stopped
    stop_grace_period: *grace
    environment:
      PERDURE_API_TOKEN: ${PERDURE_API_TOKEN:-}
      # For the channels that deploy/perdure.json names.
      TELEGRAM_BOT_TOKEN: ${TELEGRAM_BOT_TOKEN:-}
      DISCORD_BOT_TOKEN: ${DISCORD_BOT_TOKEN:-}
      SLACK_BOT_TOKEN: ${SLACK_BOT_TOKEN:-}
      SLACK_APP_TOKEN: ${SLACK_APP_TOKEN:-}
      FEISHU_APP_SECRET: ${FEISHU_APP_SECRET:-}
      PERDURE_STORE_URL: *store-url
      TEMPORAL_ADDRESS: temporal:7233
    ports:
      - 127.0.0.1:8710:8710
    volumes:
      - ./deploy:/deploy:ro
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8710/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
    depends_on:
      namespace: { condition: service_completed_successfully }

volumes:
  database:
  workspaces:
