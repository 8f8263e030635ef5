# Run deploy/prepare first: it writes the settings and secrets into local/. See docs/guide/deployment.md.
# Ports are on loopback unless CONSOLE_BIND, BROKER_BIND or INFLUXDB_BIND names another address.

x-logging: &logging
  driver: json-file
  options: { max-size: 20m, max-file: "10" }

x-slopewatch: &slopewatch
  build: .
  env_file: local/slopewatch.env
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: *logging

x-simulator: &simulator
  <<: *slopewatch
  profiles: [simulators]
  depends_on:
    slopewatch: { condition: service_healthy } # subscribed, so that it misses no reading
  volumes: ["./local/settings:/etc/slopewatch:ro"]
  healthcheck: { disable: true }

# Not unless-stopped: a container that has been sent SIGHUP would stay down after a reboot.
services:
  slopewatch:
    <<: *slopewatch
    restart: always
    # Docker leaves an unhealthy container running, so a stalled service must end itself.
    environment: { WATCHDOG_USEC: "60000000" }
    stop_grace_period: 60s
    depends_on: [mosquitto] # not InfluxDB: no warning waits for it
    ports: ["${CONSOLE_BIND:-127.0.0.1}:8000:8000"]
    volumes:
      - ./local/settings:/etc/slopewatch:ro
      - slopewatch:/var/lib/slopewatch

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: always
    # The broker reads its accounts after giving up root, so it is handed copies of its own.
    entrypoint:
      - sh
      - -ec
      - |
        install -o mosquitto -g mosquitto -m 600 /accounts/* /mosquitto/data/
        exec /usr/sbin/mosquitto -c /mosquitto/config/mosquitto.conf
    security_opt: ["no-new-privileges:true"]
    logging: *logging
    ports: ["${BROKER_BIND:-127.0.0.1}:${BROKER_PORT:-1883}:1883"]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./local/broker/mosquitto:/accounts:ro
      - mosquitto:/mosquitto/data

  influxdb:
    image: influxdb:2.7
    restart: always
    env_file: local/influxdb.env
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_ORG: slopewatch
      DOCKER_INFLUXDB_INIT_BUCKET: slopewatch
      INFLUXD_REPORTING_DISABLED: "true"
    security_opt: ["no-new-privileges:true"]
    logging: *logging
    ports: ["${INFLUXDB_BIND:-127.0.0.1}:8086:8086"]
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  # These refuse to start unless the deployment file says exercise = true.
  simulated-gauges:
    <<: *simulator
    command: [simulate, gauges, /etc/slopewatch, "${SIMULATED_SITE:-a83}"]

  simulated-slope:
    <<: *simulator
    command: [simulate, slope, /etc/slopewatch, "${SIMULATED_SITE:-a83}"]

  simulated-signs:
    <<: *simulator
    command: [simulate, signs, /etc/slopewatch, "${SIMULATED_SITE:-a83}"]

volumes:
  slopewatch:
  mosquitto:
  influxdb:
  influxdb-config:
