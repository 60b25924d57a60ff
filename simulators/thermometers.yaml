# Two rooms with two thermometers each, for configs/thermometers.yaml.
#
#   fusion run simulators/thermometers.yaml
#   SPEED=10 DURATION=5m fusion run simulators/thermometers.yaml
#
# Above SPEED=1 the stamps run ahead of the clock, so restart the pipeline before a second run.
mqtt: {url: "${MQTT_URL:-mqtt://localhost:1883}"}

sources:
  house:
    type: simulator
    seed: 2
    start: now
    speed: ${SPEED:-1}
    duration: ${DURATION:-1d}
    keys: [kitchen, cellar]
    state:
      temperature: {initial: 19, std: 2}
    process: # draughts push it about, and the heating pulls it back to 21
      derivative: {temperature: (21 - temperature)/1800}
      noise: {temperature: 0.02}
    sensors:
      wall:
        every: 1s
        measure: {celsius: {model: temperature, std: 0.5}}
      probe:
        every: 10s
        measure: {fahrenheit: {model: 1.8*temperature + 32, std: 0.27}}

sinks:
  devices: {type: mqtt, inputs: [house], topic: "rooms/{key}/{sensor}"}
  # No real room publishes this. It is there to judge the estimates by.
  truth: {type: mqtt, inputs: [house.truth], topic: "rooms/{key}/truth"}
