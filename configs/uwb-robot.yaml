# Locate a warehouse robot from its wheels and its ultra-wideband (UWB) ranges to fixed anchors.
# Each range is fused as it comes, so there is no need to wait for three and intersect them.
#
#   fusion run configs/uwb-robot.yaml
#
# simulators/uwb-robot.yaml recorded the logs, and the truth beside them.
sources: # several logs are merged by time
  wheels: {type: replay, path: ../simulators/logs/uwb-robot-wheels.csv, time: t}
  uwb: {type: replay, path: ../simulators/logs/uwb-robot-ranges.csv, time: t}

tables:
  anchors: {path: uwb-anchors.csv, key: id} # where each anchor is mounted, in metres

filters:
  pose:
    type: ukf
    state: # one range is not a position, so say roughly where the robot starts: at its charger
      x: {initial: 10, std: 0.5}
      y: {initial: 3, std: 0.5}
      heading: {initial: 0, std: 0.3, angle: true}
    parameters: {tag_height: 0.4}
    controls: # these wheels report their turn in degrees a second
      odometry: {input: wheels, values: {v: msg.speed, omega: radians(msg.turn)}}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
      # Per root second: the noise of one reading, times the root of the 0.2 s between two.
      noise: {v: 0.05*sqrt(0.2), omega: radians(2)*sqrt(0.2)}
    sensors:
      radio:
        input: uwb
        gate: {probability: 0.999} # a range that came by a reflection corrects nothing
        measure:
          range: # each message names its anchor, and the table says where that is
            model: >
              hypot(x - anchors[msg.anchor].x, y - anchors[msg.anchor].y,
              tag_height - anchors[msg.anchor].z)
            std: 0.1

sinks:
  out: {type: stdout, inputs: [pose]}
