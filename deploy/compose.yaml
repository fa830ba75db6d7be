# A simulator, the service and Prometheus: docker compose -f deploy/compose.yaml up --build
# Each listens on its container's network. The host's ports are opened on loopback alone.

x-confined: &confined
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-tasstream: &tasstream
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/Dockerfile

services:
  simulator:
    <<: *tasstream
    command: sim-device run paper --publish tcp://0.0.0.0:5555

  service:
    <<: *tasstream
    command: >-
      tasstream serve paper --source tcp://simulator:5555 --publish tcp://0.0.0.0:5556
      --http 0.0.0.0:8080 --http-host service
    ports: ["127.0.0.1:5556:5556", "127.0.0.1:8080:8080"]
    volumes: ["kernels:/var/cache/tasstream"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection("127.0.0.1:8080"); c.request("GET", "/healthz"); exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 5s
      start_period: 300s  # the first start compiles the solver

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "metrics:/prometheus"]

volumes:
  kernels:
  metrics:
