# A team's server: see docs/team.md. Settings come from docker/.env.
name: windfatigue

x-image: &image
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      ACCELERATOR: ${ACCELERATOR:-cpu}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-check: &check
  interval: 10s
  timeout: 10s
  start_period: 90s

services:
  postgres:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: windfatigue
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in docker/.env, in letters and digits.}
    ports: ["127.0.0.1:5432:5432"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *check
      # By TCP, which is closed while the image still sets the databases up.
      test: [CMD, pg_isready, --host=127.0.0.1, --port=5432, --username=windfatigue]

  mlflow:
    <<: *image
    command:
      - mlflow
      - server
      - --host=0.0.0.0
      - --port=5000
      - --workers=${MLFLOW_WORKERS:-2}
      - --serve-artifacts
      - --artifacts-destination=/artifacts
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
    environment:
      # The password is apart from the URI, which MLflow logs and passes on.
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://windfatigue@postgres:5432/mlflow
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set it in docker/.env, in letters and digits.}
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_MODEL_CATALOG_URI: "" # or it fetches a list of language models from the internet
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/artifacts"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]

  scheduler:
    <<: *image
    # By its name: told 0.0.0.0, Dask finds its own address by a route to an outside one.
    command: [dask, scheduler, --host=scheduler, --port=8786, --no-dashboard, "--dashboard-address=0.0.0.0:8787"]
    ports: ["127.0.0.1:8786:8786"]
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *image
    # Without a nanny, since Docker starts a worker that died again.
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --memory-limit=0 # or Dask allows it one core's share, and pauses it near that
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8790
    environment:
      OMP_NUM_THREADS: "1"
      MKL_NUM_THREADS: "1"
      OPENBLAS_NUM_THREADS: "1"
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8790/health')"]

  serving:
    <<: *image
    # It needs a trained model, and so starts only on request. It refuses to without a token.
    profiles: [serving]
    command: [windfatigue, serve, "${MODEL:-}", --host=0.0.0.0, --port=8000]
    environment:
      MLFLOW_TRACKING_URI: http://mlflow:5000
      WINDFATIGUE_SERVE_TOKEN: ${WINDFATIGUE_SERVE_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      mlflow: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/ping')"]

volumes:
  database:
  artifacts:
