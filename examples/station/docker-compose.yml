# A receiving station for the signal in link.toml. Run these in this folder, then open http://127.0.0.1:8080/
#
# RTL_TCP=192.168.1.20:1234 docker compose up radio    from an rtl_tcp server
# RECORDINGS=~/captures docker compose up recordings   from each file in a folder

x-service: &service
  image: kalep
  pull_policy: never  # a registry's image of that name would be a stranger's
  restart: unless-stopped
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "2"}

services:
  radio:
    <<: *service
    depends_on: [monitor]
    command:
      - rx
      - --profile=link.toml
      - --input=rtl_tcp://${RTL_TCP:-host.docker.internal:1234}
      - --center-hz=${CENTER_HZ:-433.92M}
      - --rf-gain-db=${RF_GAIN_DB:-20}
      - --name=radio
      - --telemetry=tcp://0.0.0.0:5557
      - --heartbeat=heartbeat
    extra_hosts:
      - host.docker.internal:host-gateway
    volumes:
      - ./link.toml:/home/kalep/link.toml:ro
    healthcheck:
      test: find heartbeat -newermt "10 seconds ago" | grep -q .
      interval: 10s
      start_period: 120s  # rx compiles first

  recordings:
    <<: *service
    depends_on: [monitor]
    restart: "no"
    entrypoint: [sh, receive-folder.sh]
    command:
      - recordings
      - --profile=link.toml
      - --telemetry=tcp://0.0.0.0:5557
    volumes:
      - ./link.toml:/home/kalep/link.toml:ro
      - ./receive-folder.sh:/home/kalep/receive-folder.sh:ro
      - ${RECORDINGS:-./recordings}:/home/kalep/recordings:ro

  monitor:
    <<: *service
    build: ../..  # here alone, since builds that share a tag race for it; the others wait through depends_on
    command:
      - monitor
      - --input=tcp://radio:5557,tcp://recordings:5557
      - --listen=0.0.0.0:8080
    ports:
      - 127.0.0.1:${MONITOR_PORT:-8080}:8080
    environment:
      no_proxy: 127.0.0.1  # Docker may pass in the host's proxy, which the health check must not use
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/health')"]
      interval: 10s
