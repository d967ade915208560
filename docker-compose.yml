# docker compose up                                   the GPU service, on port 8000
# docker compose up cpu                               the same without a GPU
# docker compose up cluster worker-0 worker-1         a service on port 8001, a Dask scheduler and a worker per GPU
#
# Each service keeps its markets and jobs in the one PostgreSQL database, which is on a private network and a volume.
# Ports are published on loopback. Set GREEKFIRE_API_KEYS before you publish them further.

x-settings: &settings
  GREEKFIRE_API_KEYS: ${GREEKFIRE_API_KEYS:-}
  GREEKFIRE_DATABASE: postgresql://greekfire@database/greekfire
  PGPASSWORD: ${POSTGRES_PASSWORD:-greekfire}

x-service: &service
  restart: unless-stopped
  stop_grace_period: 30s # Longer than GREEKFIRE_DRAIN_SECONDS.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-cluster: &cluster
  <<: *service
  profiles: [cluster]
  build:
    context: .
    args: { EXTRAS: "cuda12,cluster" }
  networks: [dask]

x-worker: &worker
  <<: *cluster
  command: ["greekfire", "worker", "tcp://scheduler:8786"]
  environment:
    GREEKFIRE_BACKEND: gpu
  healthcheck: { disable: true }
  depends_on: [scheduler]

services:
  gpu:
    <<: *service
    build:
      context: .
      args: { EXTRAS: cuda12 }
    ports: ["127.0.0.1:8000:8000"]
    environment:
      <<: *settings
      GREEKFIRE_BACKEND: gpu # With no working GPU it is unhealthy, rather than quietly slow.
    networks: [default, store]
    depends_on: [database]
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: all, capabilities: [gpu] }]

  cpu:
    <<: *service
    profiles: [cpu]
    build:
      context: .
      args: { EXTRAS: "" }
    ports: ["127.0.0.1:8000:8000"]
    environment: *settings
    networks: [default, store]
    depends_on: [database]

  database:
    image: postgres:17
    restart: unless-stopped
    user: postgres
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      POSTGRES_USER: greekfire
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-greekfire}
    volumes: ["store:/var/lib/postgresql/data"]
    networks: [store]
    healthcheck:
      test: ["CMD", "pg_isready", "--username", "greekfire"]

  cluster:
    <<: *cluster
    networks: [default, dask, store]
    ports: ["127.0.0.1:8001:8000"]
    environment:
      <<: *settings
      GREEKFIRE_SCHEDULER: tcp://scheduler:8786
    depends_on: [scheduler, database]

  scheduler:
    <<: *cluster
    command: ["dask", "scheduler", "--host", "scheduler", "--no-dashboard", "--dashboard-address", "127.0.0.1:8787"]
    healthcheck: { disable: true }

  worker-0:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, device_ids: ["0"], capabilities: [gpu] }]

  worker-1:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, device_ids: ["1"], capabilities: [gpu] }]

networks:
  # A scheduler runs whatever it is sent, so nothing outside may reach it.
  dask: { internal: true }
  store: { internal: true }

volumes:
  store:
