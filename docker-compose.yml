# Simulated vehicles -> Mosquitto -> the pipeline -> vehicles/KEY/pose. See docs/compose.md.
name: fusion

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 8s
  retries: 3
  start_period: 30s

x-login: &login
  MQTT_USERNAME: fusion
  MQTT_PASSWORD: ${MQTT_PASSWORD:-change-me}

x-nats-settings: &nats-settings
  # The server parses a variable as it does its config, so the quotes are part of the value.
  QUOTED_PASSWORD: '"${MQTT_PASSWORD:-change-me}"'

x-nats: &nats
  <<: *service
  profiles: [cluster]
  image: nats:2.15-alpine
  # The image has no user of its own. Its volume is on /var/tmp, where any user may write.
  user: "10001"
  command: [nats-server, --config, /etc/nats/nats.conf]
  healthcheck:
    <<: *health
    test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]

services:
  broker:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: mosquitto
    command:
      - sh
      - -ec
      - |
        umask 077
        : > /mosquitto/data/passwords
        mosquitto_passwd -b /mosquitto/data/passwords "$$MQTT_USERNAME" "$$MQTT_PASSWORD"
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment: *login
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    ports:
      - "127.0.0.1:${MQTT_PORT:-1883}:1883"
    healthcheck:
      <<: *health
      test:
        - CMD-SHELL
        - mosquitto_pub -h 127.0.0.1 -p 1883 -u "$$MQTT_USERNAME" -P "$$MQTT_PASSWORD" -t health -q 1 -n

  simulator: &simulator
    <<: *service
    build: .
    command: [fusion, run, simulators/vehicle.yaml]
    environment:
      <<: *login
      MQTT_URL: mqtt://broker:1883
      SPEED: ${SPEED:-1}
      DURATION: ${DURATION:-1d}
    # Its run has an end, after which it stays stopped.
    restart: on-failure
    depends_on:
      broker: {condition: service_healthy}
    healthcheck:
      <<: *health
      # One message within 5 s. With -R, a retained one does not count.
      test:
        - CMD-SHELL
        - mosquitto_sub -h broker -p 1883 -u "$$MQTT_USERNAME" -P "$$MQTT_PASSWORD" -t vehicles/+/gps -R -C 1 -W 5

  pipeline:
    <<: *service
    build: .
    command: [fusion, run, configs/vehicle.yaml]
    environment:
      <<: *login
      MQTT_URL: mqtt://broker:1883
      STORE: /data/state.db
      METRICS_HOST: 0.0.0.0
      METRICS_PORT: "9464"
      FUSION_LOG_FORMAT: ${FUSION_LOG_FORMAT:-text}
    volumes:
      - store:/data
    ports:
      - "127.0.0.1:${METRICS_PORT:-9464}:9464"
    depends_on:
      broker: {condition: service_healthy}
    healthcheck: &ready
      <<: *health
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection("127.0.0.1", 9464, timeout=5); c.request("GET", "/ready"); raise SystemExit(c.getresponse().status != 200)

  # The profile `cluster`: the same vehicles -> three NATS servers -> several workers.
  nats-1:
    <<: *nats
    environment: {<<: *nats-settings, SERVER_NAME: nats-1}
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-1:/var/tmp"]
    ports: ["127.0.0.1:4222:4222", "127.0.0.1:1884:1883"]

  nats-2:
    <<: *nats
    environment: {<<: *nats-settings, SERVER_NAME: nats-2}
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-2:/var/tmp"]
    ports: ["127.0.0.1:4223:4222", "127.0.0.1:1885:1883"]

  nats-3:
    <<: *nats
    environment: {<<: *nats-settings, SERVER_NAME: nats-3}
    volumes: ["./deploy/nats.conf:/etc/nats/nats.conf:ro", "nats-3:/var/tmp"]
    ports: ["127.0.0.1:4224:4222", "127.0.0.1:1886:1883"]

  worker:
    <<: *service
    profiles: [cluster]
    build: .
    command: [fusion, run, configs/cluster.yaml]
    deploy:
      replicas: ${WORKERS:-3}
    environment:
      NATS_URL: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
      NATS_USERNAME: fusion
      NATS_PASSWORD: ${MQTT_PASSWORD:-change-me}
      METRICS_HOST: 0.0.0.0
      METRICS_PORT: "9464"
      FUSION_LOG_FORMAT: ${FUSION_LOG_FORMAT:-text}
    depends_on:
      nats-1: {condition: service_healthy}
      nats-2: {condition: service_healthy}
      nats-3: {condition: service_healthy}
    healthcheck: *ready

  fleet:
    <<: *simulator
    profiles: [cluster]
    environment:
      <<: *login
      MQTT_URL: mqtt://nats-1:1883
      SPEED: ${SPEED:-1}
      DURATION: ${DURATION:-1d}
    # Readings are kept only once the first worker has made the streams.
    depends_on:
      worker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test:
        - CMD-SHELL
        - mosquitto_sub -h nats-1 -p 1883 -u "$$MQTT_USERNAME" -P "$$MQTT_PASSWORD" -t vehicles/+/gps -R -C 1 -W 5

volumes:
  broker:
  store:
  nats-1:
  nats-2:
  nats-3:
