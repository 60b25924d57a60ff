# Where is each vehicle of a fleet? Odometry is smooth but drifts, and position fixes are noisy
# but do not. Together they give a better position than the fixes, and a heading as well.
#
#   fusion run configs/vehicle.yaml         # needs a broker: set MQTT_URL if it is not local
#   fusion run simulators/vehicle.yaml      # in a second terminal, in place of real vehicles
#   mosquitto_sub -t 'vehicles/+/pose'
mqtt:
  url: ${MQTT_URL:-mqtt://localhost:1883}
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}

# Each is off while its variable is unset.
store: ${STORE:-} # a file from which the estimates go on after a restart
metrics: {port: "${METRICS_PORT:-}", host: "${METRICS_HOST:-127.0.0.1}"}

sources:
  # {key} is the vehicle's name. Each one gets a filter of its own when it first reports.
  # {"t": 1700000000.0, "x": 12.3, "y": -4.5}, in metres east and north of the depot
  gps: {type: mqtt, topic: "vehicles/{key}/gps", time: t}
  # {"t": 1700000000.1, "speed": 8.1, "turn": 0.02}, in m/s and rad/s to the left
  odometry: {type: mqtt, topic: "vehicles/{key}/odometry", time: t}

filters:
  pose:
    type: ekf # the sine and cosine below rule out `kf`
    state:
      x: {} # with no `initial`, a state starts from the first fix
      y: {}
      heading: {initial: 0, std: 1, angle: true} # radians from east, learnt by driving
    controls: # odometry drives the model, and each value holds until the next
      wheels: {input: odometry, values: {v: msg.speed, omega: msg.turn}}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
      # Per root second: the noise of one reading, times the root of the 0.1 s between two.
      noise: {v: 0.2*sqrt(0.1), omega: 0.02*sqrt(0.1)}
    sensors:
      fix:
        input: gps
        gate: {probability: 0.999} # a wild fix corrects nothing
        measure: {x: {std: 3}, y: {std: 3}} # each reads the field and the state of its name

sinks:
  out: {type: mqtt, inputs: [pose], topic: "vehicles/{key}/pose"} # one estimate for each fix
