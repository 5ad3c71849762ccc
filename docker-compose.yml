# The live demo:  docker compose up   then open http://localhost:8080, or send UDP to 127.0.0.1:5000
#
#   traffic -> source -> hop1 -> relay -> hop2 -> destination -> traffic
#
# Each depends on the next, so they stop from the left and nothing in flight is lost.
# BURSTLINE_* variables set it up: see docs/docker.md.

services:
  source: &part
    command: source --listen 0.0.0.0:7000 --forward hop1:7000
    depends_on: [hop1]
    # The rest holds for every service.
    image: burstline-demo
    pull_policy: never
    environment: &settings
      BURSTLINE_CODE: ${BURSTLINE_CODE:-3,4,12}
      BURSTLINE_SLOT_MS: ${BURSTLINE_SLOT_MS:-}
      BURSTLINE_CONSTRUCTION: ${BURSTLINE_CONSTRUCTION:-}
      BURSTLINE_SCATTER: ${BURSTLINE_SCATTER:-}
      BURSTLINE_JITTER_MS: ${BURSTLINE_JITTER_MS:-}
      BURSTLINE_MODE: ${BURSTLINE_MODE:-fixed}
      BURSTLINE_LOSS1: ${BURSTLINE_LOSS1:-worst}
      BURSTLINE_LOSS2: ${BURSTLINE_LOSS2:-worst}
      BURSTLINE_RATE: ${BURSTLINE_RATE:-}
      BURSTLINE_PAGE_PORT: ${BURSTLINE_PAGE_PORT:-8080}
      BURSTLINE_UDP_PORT: ${BURSTLINE_UDP_PORT:-5000}
      BURSTLINE_KEY_FILE: /run/keys/key
      BURSTLINE_METRICS: 0.0.0.0:9100
      BURSTLINE_CONTROL: "1"
    healthcheck: { test: [CMD, burstline, health], interval: 10s, start_period: 30s }
    volumes: ["key:/run/keys:ro"]
    networks: [tunnel]
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s

  hop1:
    <<: *part
    command: >-
      proxy --listen 0.0.0.0:7000 --forward relay:7000 --seed 1
      --shadow-listen 0.0.0.0:7001 --shadow-forward hop2:7001
    depends_on: [relay]

  relay:
    <<: *part
    command: relay --listen 0.0.0.0:7000 --forward hop2:7000
    depends_on: [hop2]

  hop2:
    <<: *part
    command: >-
      proxy --listen 0.0.0.0:7000 --forward destination:7000 --seed 2
      --shadow-listen 0.0.0.0:7001 --shadow-forward traffic:7001
    depends_on: [destination]

  destination:
    <<: *part
    command: destination --listen 0.0.0.0:7000 --forward traffic:7000
    depends_on: { key: { condition: service_completed_successfully } }

  # Sends the test picture and your own datagrams, sets the hops' loss, and serves the page.
  traffic:
    <<: *part
    command: >-
      watch --page 0.0.0.0:8080 --udp 0.0.0.0:5000
      --send source:7000 --listen 0.0.0.0:7000 --shadow-send hop1:7001 --shadow-listen 0.0.0.0:7001
      --source source:9100 --hop1 hop1:9100 --relay relay:9100 --hop2 hop2:9100
      --destination destination:9100
    depends_on: [source]
    ports:
      - 127.0.0.1:${BURSTLINE_PAGE_PORT:-8080}:8080
      - 127.0.0.1:${BURSTLINE_UDP_PORT:-5000}:5000/udp
    healthcheck: { test: burstline health --metrics 127.0.0.1:8080, interval: 10s, start_period: 30s }
    volumes: [/tmp]
    networks: [tunnel, published]

  key:
    <<: *part
    command: keygen --output /run/keys/key --keep
    depends_on: { check: { condition: service_completed_successfully } }
    healthcheck: { disable: true }
    volumes: ["key:/run/keys"]

  # Runs first: it builds the image for all, and refuses a bad setting before anything starts.
  check:
    <<: *part
    command: demo --check
    depends_on: []
    healthcheck: { disable: true }
    build: { context: ., args: [BASE_IMAGE] }
    pull_policy: build

networks:
  tunnel: { internal: true }
  published: {} # a port cannot be published from an internal network

volumes:
  key: {}
