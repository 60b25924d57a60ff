# Steady temperature and humidity for each Zigbee2MQTT sensor.
#
#   fusion run configs/zigbee2mqtt.yaml   # set MQTT_URL if the broker is not local
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  # {"temperature": 21.4, "humidity": 48, "linkquality": 87}. There is no time, so arrival is used.
  # {key} is one level, which leaves out zigbee2mqtt/bridge/... and any name with a slash in it.
  devices: {type: mqtt, topic: "zigbee2mqtt/{key}"}

filters: # one for each quantity, since a device may have only one of them
  temperature:
    type: kf
    preset: {type: random_walk, axes: [temperature], noise: 0.01}
    sensors:
      thermometer:
        input: devices
        when: msg.temperature != null # lamps and switches publish here too
        measure: {temperature: {std: 0.2}}
  humidity:
    type: kf
    preset: {type: random_walk, axes: [humidity], noise: 0.05}
    sensors:
      hygrometer:
        input: devices
        when: msg.humidity != null
        measure: {humidity: {std: 1.5}}

sinks:
  out: {type: mqtt, inputs: [temperature, humidity], topic: "fusion/{key}/{filter}", retain: true}
