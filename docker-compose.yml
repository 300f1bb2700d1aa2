# docker compose up live simulator      the dashboard, with a simulated participant
# docker compose up scheduler worker    a Dask cluster for cohorts
# docs/deployment.md has the rest, and how to reach a real amplifier.
name: rtsource

x-confined: &confined
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-trainer: &trainer
  <<: *confined
  build: {context: ., dockerfile: services/trainer/Dockerfile}
  env_file: [services/trainer/trainer.env]
  volumes: ["data:/data"]

x-patience: &patience
  interval: 15s
  timeout: 10s
  start_period: 30s

services:
  live:
    <<: *confined
    platform: linux/amd64 # the only Linux for which pylsl and BrainFlow bring their libraries
    build: {context: ., dockerfile: services/live/Dockerfile}
    env_file: [services/live/live.env]
    environment:
      RTSOURCE_TOKEN: ${RTSOURCE_TOKEN:-}
    command: rtsource serve --host ${BIND:-0.0.0.0} --port ${LIVE_PORT:-8750} --out sessions
    ports: ["127.0.0.1:${LIVE_PORT:-8750}:${LIVE_PORT:-8750}"]
    # A session is rescued when its own place fails, so the copy gets a volume of its own.
    volumes: ["data:/data", "rescued:/data/rescued"]
    stop_grace_period: 15s
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client as http; server = http.HTTPConnection('127.0.0.1', ${LIVE_PORT:-8750});
          server.request('GET', '/healthz'); assert server.getresponse().status == 200

  simulator:
    <<: *confined
    platform: linux/amd64
    build: {context: ., dockerfile: services/simulator/Dockerfile}
    env_file: [services/simulator/simulator.env]
    command: rtsource simulate --name ${STREAM:-rtsource-simulated}
    network_mode: service:live # so that LSL needs no more than loopback
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import pylsl; assert pylsl.resolve_byprop('name', '${STREAM:-rtsource-simulated}', 1, 5)

  # Whoever reaches a Dask scheduler can run code on its workers, so its port is not published.
  scheduler:
    <<: *trainer
    command: >-
      dask scheduler --host ${BIND:-0.0.0.0} --port ${SCHEDULER_PORT:-8786}
      --no-dashboard --dashboard-address 127.0.0.1:0
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - import socket; socket.create_connection(('127.0.0.1', ${SCHEDULER_PORT:-8786}), 5)

  worker:
    <<: *trainer
    command: >-
      dask worker tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}
      --nthreads 1 --no-nanny
      --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on:
      scheduler: {condition: service_healthy}
    deploy:
      replicas: ${WORKERS:-2}
    healthcheck:
      <<: *patience
      test:
        - CMD
        - python
        - -c
        - >-
          from distributed import Client;
          assert Client('tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}').nthreads()

volumes:
  data:
  rescued:
