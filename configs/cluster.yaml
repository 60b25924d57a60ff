# Where is each vehicle of a fleet too large for one process? This is vehicle.yaml on a NATS
# cluster: start it as often as needed, anywhere, and the workers share the vehicles.
#
#   fusion run configs/cluster.yaml         # needs NATS 2.14 or later, with JetStream and MQTT
#   fusion run simulators/vehicle.yaml      # with MQTT_URL set to a server's MQTT port
#   fusion cluster status configs/cluster.yaml
cluster: # in place of `mqtt` and `store`: the servers carry the readings and keep the state
  url: ${NATS_URL:-nats://localhost:4222} # several, with commas
  username: ${NATS_USERNAME:-}
  password: ${NATS_PASSWORD:-}
  name: vehicles # of its streams, so each pipeline needs its own
  partitions: 16 # the most workers that can share the vehicles. It cannot change later
  # `replicas` is 3 by default, so one server may be lost. On a lone server it is 1.

metrics: {port: "${METRICS_PORT:-}", host: "${METRICS_HOST:-127.0.0.1}"} # off while unset

sources:
  # The servers divide readings by {key}, so every topic needs it.
  # All the readings of one vehicle then meet on one worker.
  gps: {type: mqtt, topic: "vehicles/{key}/gps", time: t}
  odometry: {type: mqtt, topic: "vehicles/{key}/odometry", time: t}

# Every worker must have the same sources, filters and MQTT sinks. To change a noise, stop them
# all and run `fusion cluster update configs/cluster.yaml`.
filters:
  pose:
    type: ekf
    state:
      x: {}
      y: {}
      heading: {initial: 0, std: 1, angle: true}
    controls:
      wheels: {input: odometry, values: {v: msg.speed, omega: msg.turn}}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
      noise: {v: 0.2*sqrt(0.1), omega: 0.02*sqrt(0.1)}
    sensors:
      fix:
        input: gps
        gate: {probability: 0.999}
        measure: {x: {std: 3}, y: {std: 3}}

sinks:
  out: {type: mqtt, inputs: [pose], topic: "vehicles/{key}/pose"}
