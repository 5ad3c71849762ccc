# The live demo:  docker compose up --build   then open http://localhost:8080
# In eager mode:  BURSTLINE_MODE=eager docker compose up --build
#
#   traffic -> source -> hop1 -> relay -> hop2 -> destination -> traffic
#
# Each service depends on the next, so they stop from the left and nothing in flight is lost.

x-container: &container
  image: burstline-demo
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [tunnel]

# Plain bash: starting Python for every check would take the CPU from the slots.
x-health: &health
  test:
    - CMD
    - bash
    - -c
    - >-
      exec 3<>/dev/tcp/127.0.0.1/$$CHECK_PORT &&
      printf 'GET %s HTTP/1.0\r\n\r\n' $$CHECK_PATH >&3 &&
      read -r _ status _ <&3 && [ $$status = 200 ]
  interval: 5s
  timeout: 3s
  start_period: 20s

x-part-settings: &part-settings
  BURSTLINE_LISTEN: 0.0.0.0:7000
  BURSTLINE_METRICS: 0.0.0.0:9100
  BURSTLINE_CONTROL: "1"
  BURSTLINE_MODE: ${BURSTLINE_MODE:-fixed}
  CHECK_PORT: "9100"
  CHECK_PATH: /ready

x-node: &node
  <<: *container
  healthcheck: *health
  volumes: ["key:/run/keys:ro"]
  environment: *part-settings

# Eager mode has no slots to erase, so its worst loss is counted in milliseconds.
x-proxy: &proxy
  <<: *container
  healthcheck: *health
  entrypoint:
    - sh
    - -c
    - >-
      if [ $$BURSTLINE_MODE = eager ]; then loss=$$EAGER_LOSS; else loss=$$FIXED_LOSS; fi;
      exec burstline "$$@" --loss $$loss
    - sh

services:
  traffic:
    <<: *container
    command: >-
      watch --send source:7000 --listen 0.0.0.0:7000
      --shadow-send hop1:7001 --shadow-listen 0.0.0.0:7001
      --source source:9100 --hop1 hop1:9100 --relay relay:9100 --hop2 hop2:9100
      --destination destination:9100 --page 0.0.0.0:8080
    environment: { CHECK_PORT: "8080", CHECK_PATH: /health }
    healthcheck: *health
    networks: [tunnel, page]
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [source]

  source:
    <<: *node
    command: source --forward hop1:7000 --key-file /run/keys/key --code 3,4,12 --slot-ms 10
    depends_on: [hop1]

  hop1:
    <<: *proxy
    command: >-
      proxy --forward relay:7000 --shadow-listen 0.0.0.0:7001 --shadow-forward hop2:7001 --seed 1
    environment:
      <<: *part-settings
      FIXED_LOSS: worst1:3,4,12
      EAGER_LOSS: ms:30,141
    depends_on: [relay]

  relay:
    <<: *node
    command: relay --forward hop2:7000 --key-file /run/keys/key
    depends_on: [hop2]

  hop2:
    <<: *proxy
    command: >-
      proxy --forward destination:7000 --shadow-listen 0.0.0.0:7001 --shadow-forward traffic:7001
      --seed 2
    environment:
      <<: *part-settings
      FIXED_LOSS: worst2:3,4,12
      EAGER_LOSS: ms:40,141
    depends_on: [destination]

  destination:
    <<: *node
    command: destination --forward traffic:7000 --key-file /run/keys/key
    depends_on:
      key: { condition: service_completed_successfully }

  # It runs first, so it also builds the image for all.
  key:
    <<: *container
    build: .
    command: keygen --output /run/keys/key --keep
    volumes: ["key:/run/keys"]

networks:
  tunnel: { internal: true }
  page: {} # a port cannot be published from an internal network

volumes:
  key: {}
