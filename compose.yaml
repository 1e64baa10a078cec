# The watcher and a Prefect server. docs/operating.md explains the set-up.
name: interlook

x-common: &common
  image: interlook:local
  pull_policy: never
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  watcher:
    <<: *common
    command: [watch, /data/plan/plan.toml, /data/inbox, --cron, "${INTERLOOK_CRON:-*/5 * * * *}"]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: &login "admin:${PREFECT_PASSWORD:?Set a password for Prefect in .env}"
      INTERLOOK_TIMESTAMP_URL: ${INTERLOOK_TIMESTAMP_URL:-}
      INTERLOOK_WEBHOOK: ${INTERLOOK_WEBHOOK:-}
    volumes:
      - {type: bind, source: "${TRIAL:-./trial}/plan", target: /data/plan, read_only: true}
      - {type: bind, source: "${TRIAL:-./trial}/inbox", target: /data/inbox, read_only: true}
      - archive:/data/reports
      - key:/state
    depends_on:
      prefect: {condition: service_healthy}

  prefect:
    <<: *common
    build:
      context: .
      args:
        REVISION: ${REVISION:-unknown}
    entrypoint: [prefect]
    command: [server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_HOME: /state
      PREFECT_SERVER_API_AUTH_STRING: *login
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD: P30D
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui
      DO_NOT_TRACK: "1"
      PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
    ports: ["127.0.0.1:4200:4200"]
    volumes:
      - prefect:/state
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 5m

volumes:
  archive:
  key:
  prefect:
