# Two replicas of the example app, the pruner and both databases. Start them with
# "make compose-up", which builds the binaries and writes random secrets to .env.
#
# DEMO_DATABASE   postgres (default) or mysql: the one that the replicas use
# DEMO_PRESET     the policy (default recommended)
# DEMO_PORT_1, DEMO_PORT_2, POSTGRES_PORT, MYSQL_PORT   ports on 127.0.0.1
# POSTGRES_IMAGE, MYSQL_IMAGE
#
# The console, at /console/ on either replica, takes any name and the DEMO_PASSWORD in .env.
#
# Through a published port the app sees Docker's gateway as the client, so all
# visitors share one address. To play others, set DEMO_TRUST_PROXY to a CIDR that
# holds the gateway (it becomes --trust-proxy) and send X-Forwarded-For.

x-demo: &demo
  build:
    context: .
    target: demo
  environment:
    SQLTHROTTLE_DSN: ${DEMO_DATABASE:-postgres}://demo:${DEMO_PASSWORD:?run make compose-up}@${DEMO_DATABASE:-postgres}/demo
    SQLTHROTTLE_SECRET: ${SQLTHROTTLE_SECRET:?run make compose-up}
    DEMO_CONSOLE_PASSWORD: ${DEMO_PASSWORD}
  read_only: true
  cap_drop: [ALL]

x-replica: &replica
  <<: *demo
  command:
    - login
    - --addr=:8080
    - --base-url=http://127.0.0.1:${DEMO_PORT_1:-8081}
    - --outbox=/dev/stdout
    - --preset=${DEMO_PRESET:-recommended}
    - --trust-proxy=${DEMO_TRUST_PROXY:-127.0.0.1}
  healthcheck:
    test: [CMD, login, --check-health]
    interval: 2s
    retries: 30
  depends_on:
    postgres: {condition: service_healthy}
    mysql: {condition: service_healthy}

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15}
    environment:
      POSTGRES_USER: demo
      POSTGRES_PASSWORD: ${DEMO_PASSWORD}
      POSTGRES_DB: demo
    ports: ["127.0.0.1:${POSTGRES_PORT:-25432}:5432"]
    healthcheck:
      # Over TCP, which the images open only once they have set the database up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=demo]
      interval: 2s
      retries: 60

  mysql:
    image: ${MYSQL_IMAGE:-mysql:8.4}
    environment:
      MYSQL_ROOT_PASSWORD: ${DEMO_PASSWORD}
      MYSQL_USER: demo
      MYSQL_PASSWORD: ${DEMO_PASSWORD}
      MYSQL_DATABASE: demo
    ports: ["127.0.0.1:${MYSQL_PORT:-23306}:3306"]
    healthcheck:
      test: [CMD-SHELL, 'MYSQL_PWD=$$MYSQL_PASSWORD mysql --host=127.0.0.1 --user=demo --execute="SELECT 1" demo']
      interval: 2s
      retries: 60

  app1:
    <<: *replica
    ports: ["127.0.0.1:${DEMO_PORT_1:-8081}:8080"]

  app2:
    <<: *replica
    ports: ["127.0.0.1:${DEMO_PORT_2:-8082}:8080"]

  # Also the place for the operator's tool: docker compose exec pruner sqlthrottle status
  pruner:
    <<: *demo
    command: [pruner, --every=10s]
    depends_on: # the replicas create the tables
      app1: {condition: service_healthy}
      app2: {condition: service_healthy}
