# A steady temperature for each LoRaWAN device on The Things Stack.
# The user name is APP@TENANT, and the password an API key.
#
#   fusion run configs/things-stack.yaml   # set MQTT_URL, MQTT_USERNAME and MQTT_PASSWORD
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  # {"received_at": "2024-07-01T12:00:00.123456789Z",
  #  "uplink_message": {"f_port": 1, "decoded_payload": {"temperature": 4.5}}}
  uplinks: {type: mqtt, topic: "v3/+/devices/{key}/up", time: received_at, qos: 0}

filters:
  temperature:
    type: kf
    preset: {type: random_walk, axes: [temperature], noise: 0.02}
    late: 1m
    sensors:
      thermometer:
        input: uplinks
        # A value of zero is left out, so only the port tells a reading of 0 from another uplink.
        when: msg.uplink_message.f_port == 1 and msg.uplink_message.decoded_payload != null
        measure:
          temperature: {value: msg.uplink_message.decoded_payload.temperature or 0, std: 0.3}

sinks: # its broker is not for topics of your own
  out: {type: stdout, inputs: [temperature]}
