# One temperature from two probes, and a steady dust level, for each Tasmota device.
#
#   fusion run configs/tasmota.yaml   # set MQTT_URL, and TASMOTA_ZONE such as Europe/Berlin
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  # {"Time": "2024-07-01T14:00:00", "DS18B20-1": {"Temperature": 21.4},
  #  "DS18B20-2": {"Temperature": 21.6}, "SDS0X1": {"PM2.5": 7.1}, "TempUnit": "C"}
  devices:
    type: mqtt
    topic: "tele/{key}/SENSOR"
    time: {field: Time, zone: "${TASMOTA_ZONE:-UTC}"} # the device's local time, with no offset

filters:
  temperature:
    type: kf
    preset: {type: random_walk, axes: [celsius], noise: 0.01}
    sensors:
      probes:
        input: devices
        when: msg["DS18B20-1"] or msg["DS18B20-2"] # brackets read a name with a dash or a dot
        measure: # if one probe is absent, the other is still fused
          first:
            model: &shown celsius*1.8 + 32 if msg.TempUnit == "F" else celsius
            value: msg["DS18B20-1"].Temperature
            std: &error 0.54 if msg.TempUnit == "F" else 0.3
          second: {model: *shown, value: 'msg["DS18B20-2"].Temperature', std: *error}
    state:
      celsius: {initial: 20, std: 100}
  dust:
    type: kf
    preset: {type: random_walk, axes: [pm25], noise: 0.1}
    sensors:
      counter:
        input: devices
        when: msg.SDS0X1
        measure:
          pm25: {value: 'msg.SDS0X1["PM2.5"]', std: 2}

sinks:
  out: {type: mqtt, inputs: [temperature, dust], topic: "fusion/{key}/{filter}", retain: true}
