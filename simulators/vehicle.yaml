# Three vans that publish position fixes and odometry, for configs/vehicle.yaml.
#
#   fusion run simulators/vehicle.yaml
#   SPEED=10 DURATION=5m fusion run simulators/vehicle.yaml
#
# Above SPEED=1 the stamps run ahead of the clock, so restart the pipeline before a second run.
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

sources:
  fleet:
    type: simulator
    seed: 1
    start: now
    speed: ${SPEED:-1}
    duration: ${DURATION:-1d}
    keys: [van-1, van-2, van-3]
    state: # the truth: each van draws its own start from `initial` and `std`
      x: {initial: 0, std: 50}
      y: {initial: 0, std: 50}
      heading: {initial: 0, std: 0.5, angle: true}
      speed: {initial: 8, std: 1}
      turn: {initial: 0, std: 0.05}
    process: # the driver wanders about 8 m/s and straight ahead
      derivative:
        x: speed*cos(heading)
        y: speed*sin(heading)
        heading: turn
        speed: (8 - speed)/20
        turn: -turn/10
      noise: {speed: 0.3, turn: 0.03}
    sensors:
      gps: {rate: 1, measure: {x: {std: 3}, y: {std: 3}}}
      odometry: {rate: 10, measure: {speed: {std: 0.2}, turn: {std: 0.02}}}

sinks:
  devices: {type: mqtt, inputs: [fleet], topic: "vehicles/{key}/{sensor}"}
  # No real van knows this. It is there to judge the estimates by.
  truth: {type: mqtt, inputs: [fleet.truth], topic: "vehicles/{key}/truth"}
