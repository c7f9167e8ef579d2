# docker compose up                     then open http://127.0.0.1:8080/
# CODE=k7 SNR_DB=8 docker compose up    a coded link

x-link:
  - &channel --channel=${CHANNEL:-proakis-c}
  - &snr --snr-db=${SNR_DB:-18}
  - &modulation --modulation=${MODULATION:-bpsk}
  - &code --code=${CODE:-none}

x-service: &service
  image: kalep
  pull_policy: never  # a registry's image of that name would be a stranger's
  restart: unless-stopped
  cap_drop: [ALL]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "2"}
  healthcheck: &healthcheck
    test: find heartbeat -newermt "10 seconds ago" | grep -q .
    interval: 10s
    timeout: 5s
    retries: 3
    start_period: 120s  # on a CPU other than the builder's, rx compiles first

services:
  tx:
    <<: *service
    build: .  # here alone, since builds that share a tag race for it; the others wait through depends_on
    command:
      - tx
      - --output=tcp://0.0.0.0:5555
      - --heartbeat=heartbeat
      - --symbol-rate=${SYMBOL_RATE:-500000}
      - *modulation
      - *code

  channel:
    <<: *service
    depends_on: [tx]
    command:
      - channel
      - --input=tcp://tx:5555
      - --output=tcp://0.0.0.0:5556
      - --heartbeat=heartbeat
      - *channel
      - *snr
      - *modulation
      - *code

  rx:
    <<: *service
    depends_on: [channel]
    command:
      - rx
      - --input=tcp://channel:5556
      - --telemetry=tcp://0.0.0.0:5557
      - --heartbeat=heartbeat
      - --compare=${COMPARE:-lmmse,ep,beam}
      - *channel
      - *snr
      - *modulation
      - *code

  monitor:
    <<: *service
    depends_on: [rx]
    command:
      - monitor
      - --input=tcp://rx:5557
      - --listen=0.0.0.0:8080
    ports:
      - 127.0.0.1:${MONITOR_PORT:-8080}:8080
    environment:
      no_proxy: 127.0.0.1  # Docker may pass in the host's proxy, which the health check must not use
    healthcheck:
      <<: *healthcheck
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/health')"]
