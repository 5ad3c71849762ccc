# The receiving end of a tunnel. docs/containers.md makes the key, and has the other ends.
#
#   source --(UDP 7000)--> this destination --> the application on this host's port 5000

name: burstline-tunnel

services:
  destination:
    build:
      context: ..
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: destination
    environment:
      BURSTLINE_LISTEN: 0.0.0.0:7000 # no published port reaches a container's 127.0.0.1
      BURSTLINE_FORWARD: ${BURSTLINE_FORWARD:-host.docker.internal:5000}
      BURSTLINE_KEY_FILE: /run/secrets/key
      BURSTLINE_METRICS: 127.0.0.1:9100 # the node serves it, and the health check asks it
    ports: ["${TUNNEL_PORT:-7000}:7000/udp"]
    extra_hosts: ["host.docker.internal:host-gateway"]
    secrets: [key]
    healthcheck:
      test: [CMD, burstline, health]
      interval: 5s
      start_period: 10s
    restart: unless-stopped
    stop_grace_period: 15s # it flushes for one deadline, which is at most 10 s
    read_only: true
    cap_drop: [ALL]

secrets:
  key:
    file: ${KEY_FILE:-burstline.key} # user 10001 must be able to read it
