# Prefect on PostgreSQL and a Dask cluster, on one machine. See docs/deployment.md.
name: thiele

x-thiele: &thiele
  image: thiele:local
  pull_policy: never
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:exec,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-closes: &closes
  user: ${THIELE_USER:?the user and group id that own the closes, such as 1000:1000}
  volumes:
    - type: bind
      source: ${THIELE_CLOSES:?the full path of the folder with the closes}
      target: /closes

x-client: &client
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?user:password for Prefect}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?a password for the database}
    volumes: ["history:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *thiele
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_API_AUTH_STRING:?user:password for Prefect}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?a password for the database}
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/ready')"]
      interval: 5s
      start_period: 5m

  register:
    <<: *thiele
    restart: "no"
    command:
      - thiele
      - deploy
      - --close-file=/closes/{valuation_date}/close.yaml
      - --out=/closes/{valuation_date}/results
    environment: *client
    depends_on:
      prefect: {condition: service_healthy}

  prefect-worker:
    <<: [*thiele, *closes]
    command: [prefect, worker, start, --pool=thiele, --type=process, --limit=1, --install-policy=never]
    environment:
      <<: *client
      DASK_SCHEDULER_ADDRESS: tcp://dask-scheduler:8786
    depends_on:
      register: {condition: service_completed_successfully}
      dask-worker: {condition: service_started}

  dask-scheduler:
    <<: *thiele
    command: [dask, scheduler, --port=8786, "--dashboard-address=:8787"]
    ports: ["127.0.0.1:8787:8787"]

  dask-worker:
    <<: [*thiele, *closes]
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads=1, --no-dashboard, --preload=thiele.flows.preload]
    deploy: {replicas: 2}
    depends_on: [dask-scheduler]

networks:
  database: {internal: true}

volumes:
  history:
