# A cyclist who weaves past a mast. Records the log that configs/radar-lidar.yaml replays.
#
#   fusion run simulators/radar-lidar.yaml
sources:
  street:
    type: simulator
    seed: 3
    duration: 20s
    state: {x: {initial: -35}, y: {initial: -12}, heading: {initial: 0.3, angle: true}}
    controls: {speed: 4 + sin(t/4), turn: 0.25*cos(t/2.5)}
    process:
      derivative: {x: speed*cos(heading), y: speed*sin(heading), heading: turn}
    sensors:
      lidar: {rate: 10, measure: {x: {std: 0.15}, y: {std: 0.15}}}
      radar:
        rate: 12.5
        measure:
          range: {model: "hypot(x, y)", std: 0.3}
          bearing: {model: "atan2(y, x)", std: 0.03, angle: true}
          doppler: {model: "speed*cos(heading - atan2(y, x))", std: 0.3}

sinks:
  log: {type: file, inputs: [street], path: logs/radar-lidar.jsonl}
  truth: {type: file, inputs: [street.truth], path: logs/radar-lidar-truth.csv}
