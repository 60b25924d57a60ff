# A steady temperature for each ESPHome node.
#
#   fusion run configs/esphome.yaml   # set MQTT_URL if the broker is not local
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  # PREFIX/sensor/NAME/state holds a bare number such as 21.4, which becomes `msg.value`.
  # There is no time, so arrival is used. The `nan` of a failed sensor is counted and skipped.
  nodes: {type: mqtt, topic: "{key}/sensor/${ESPHOME_SENSOR:-temperature}/state"}

filters:
  temperature:
    type: kf
    preset: {type: random_walk, axes: [temperature], noise: 0.01}
    sensors:
      thermometer:
        input: nodes
        measure:
          temperature: {value: msg.value, std: 0.2}

sinks:
  out: {type: mqtt, inputs: [temperature], topic: "fusion/{key}/temperature", retain: true}
