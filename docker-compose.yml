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

  simulator:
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
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection("127.0.0.1", 9464, timeout=5); c.request("GET", "/ready"); raise SystemExit(c.getresponse().status != 200)

volumes:
  broker:
  store:
