# Lets the live service reach a real amplifier, on a Linux host:
#   docker compose -f docker-compose.yml -f deploy/compose.amplifier.yml up live
# LSL answers on ports that it names inside its packets, so it cannot cross Docker's address
# translation. The container therefore shares the host's network, and listens on loopback only.
services:
  live:
    network_mode: host
    ports: !reset []
    command: rtsource serve --host 127.0.0.1 --port ${LIVE_PORT:-8750} --out sessions
    volumes: ["./deploy/lsl_api.cfg:/etc/rtsource/lsl_api.cfg:ro"]
