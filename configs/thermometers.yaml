# One temperature for each room from two thermometers: a cheap one that reports every second, and
# a precise one that reports every ten, in Fahrenheit. Each counts for as much as its noise allows.
#
#   fusion run configs/thermometers.yaml      # needs a broker: set MQTT_URL if it is not local
#   fusion run simulators/thermometers.yaml   # in a second terminal, in place of real devices
#   mosquitto_sub -t 'rooms/+/temperature'
mqtt: {url: "${MQTT_URL:-mqtt://localhost:1883}"}

sources:
  # {key} is the room's name. Each one gets a filter of its own when it first reports.
  # If your devices send no time, leave `time` out: the time of arrival is used.
  wall: {type: mqtt, topic: "rooms/{key}/wall", time: t} # {"t": 1700000000, "celsius": 21.4}
  probe: {type: mqtt, topic: "rooms/{key}/probe", time: t} # {"t": 1700000000, "fahrenheit": 70.2}

filters:
  room:
    type: kf
    state:
      temperature: {} # in Celsius. With no `initial`, it starts from the first reading
    process:
      # It drifts by about 0.02 degrees in a second, and so by 0.2 in 100 seconds.
      # Raise this to follow changes sooner, or lower it for a smoother line.
      noise: {temperature: 0.02}
    sensors:
      wall:
        input: wall
        measure:
          temperature: {value: msg.celsius, std: 0.5} # a bare number would be `msg.value`
      probe:
        input: probe
        measure:
          temperature: {value: (msg.fahrenheit - 32)/1.8, std: 0.15} # std is of the value, in C

sinks:
  # `retain` gives a new subscriber the latest estimate at once.
  out: {type: mqtt, inputs: [room], topic: "rooms/{key}/temperature", retain: true}
