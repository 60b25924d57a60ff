# A robot that loops among four anchors. Records the logs that configs/uwb-robot.yaml replays.
#
#   fusion run simulators/uwb-robot.yaml
tables:
  anchors: {path: ../configs/uwb-anchors.csv, key: id}

sources:
  robot:
    type: simulator
    seed: 4
    duration: 60s
    state:
      x: {initial: 10, std: 0.3}
      y: {initial: 3, std: 0.3}
      heading: {initial: 0, std: 0.1, angle: true}
    parameters: {tag_height: 0.4}
    controls: {v: 0.6 + 0.1*sin(t/5), omega: 0.14 + 0.05*sin(t/3)}
    process:
      derivative: {x: v*cos(heading), y: v*sin(heading), heading: omega}
    sensors:
      wheels:
        rate: 5
        measure: {speed: {model: v, std: 0.05}, turn: {model: degrees(omega), std: 2}}
      uwb:
        rate: 2.5
        each: {anchor: [door, dock, racks, office]} # one message for each anchor
        measure:
          range:
            model: >
              hypot(x - anchors[msg.anchor].x, y - anchors[msg.anchor].y,
              tag_height - anchors[msg.anchor].z)
            std: 0.1

sinks: # `robot.wheels` is that sensor's messages alone
  wheels: {type: file, inputs: [robot.wheels], path: logs/uwb-robot-wheels.csv}
  ranges: {type: file, inputs: [robot.uwb], path: logs/uwb-robot-ranges.csv}
  truth: {type: file, inputs: [robot.truth], path: logs/uwb-robot-truth.csv}
