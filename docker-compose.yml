# Simulated vehicles -> Mosquitto -> the pipeline -> vehicles/KEY/pose. See docs/deployment.md.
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

services:
  broker:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: mosquitto
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - "127.0.0.1:${MQTT_PORT:-1883}:1883"
    healthcheck:
      <<: *health
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -q, "1", -n]

  simulator:
    <<: *service
    build: .
    command: [fusion, run, simulators/vehicle.yaml]
    environment:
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
      test: [CMD, mosquitto_sub, -h, broker, -p, "1883", -t, vehicles/+/gps, -R, -C, "1", -W, "5"]

  pipeline:
    <<: *service
    build: .
    command: [fusion, run, configs/vehicle.yaml]
    environment:
      MQTT_URL: mqtt://broker:1883
    depends_on:
      broker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, mosquitto_sub, -h, broker, -p, "1883", -t, vehicles/+/pose, -R, -C, "1", -W, "5"]
