# Track a cyclist from a mast that has a lidar and a radar. The lidar gives a position. The radar
# gives a range, a bearing, and the Doppler speed along that bearing.
#
#   fusion run configs/radar-lidar.yaml
#
# simulators/radar-lidar.yaml recorded the log, and the truth beside it.
sources:
  mast: {type: replay, path: ../simulators/logs/radar-lidar.jsonl, time: t}

filters:
  track:
    type: ukf # `ekf` works too, with no other change
    state:
      x: {std: 1} # metres from the mast. With no `initial`, it starts from the first reading
      y: {std: 1}
      speed: {initial: 4, std: 3}
      heading: {initial: 0, std: 1, angle: true}
      turn: {initial: 0, std: 0.3}
    process: # speed and turn have no derivative, so only their noise changes them
      derivative: {x: speed*cos(heading), y: speed*sin(heading), heading: turn}
      noise: {speed: 0.3, turn: 0.1} # about how much each changes in a second
    sensors:
      lidar:
        input: mast
        when: msg.sensor == "lidar" # both sensors share one log
        measure: {x: {std: 0.15}, y: {std: 0.15}}
      radar:
        input: mast
        when: msg.sensor == "radar"
        initialize: # where to start, if the radar is the first to see the cyclist
          x: msg.range*cos(msg.bearing)
          y: msg.range*sin(msg.bearing)
        measure: # a `model` is what a perfect sensor would read. Quote one that has a comma
          range: {model: "hypot(x, y)", std: 0.3}
          bearing: {model: "atan2(y, x)", std: 0.03, angle: true} # so -pi and pi are neighbours
          doppler: {model: "speed*cos(heading - atan2(y, x))", std: 0.3}

sinks:
  out: {type: stdout, inputs: [track]}
