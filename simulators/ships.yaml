# Three ships in the Strait of Dover, heard badly. Records the log that configs/ships.yaml replays.
#
#   fusion run simulators/ships.yaml
sources:
  strait:
    type: simulator
    seed: 6
    start: 2025-01-01
    duration: 20m
    keys: [ferry, tanker, trawler]
    parameters: {per_lat: 111250, per_lon: 70200} # metres in a degree, at 51 degrees north
    state:
      lat: {initial: 51, std: 0.02}
      lon: {initial: 1.5, std: 0.03}
      v_east: {initial: 0, std: 4}
      v_north: {initial: 0, std: 4}
    process:
      derivative: {lat: v_north/per_lat, lon: v_east/per_lon}
      noise: {v_east: 0.02, v_north: 0.02}
    sensors:
      report:
        every: 10s
        measure: {lat: {std: 10/per_lat}, lon: {std: 10/per_lon}}
        faults:
          reordering: {share: 0.1, within: 25s}
          repeats: {share: 0.05, within: 2s}
          outliers: {share: 0.02, size: 0.01} # about a kilometre
          dropouts: {outages: [{at: 8m, duration: 6m}]} # the station is off the air

sinks:
  log: {type: file, inputs: [strait], path: logs/ships.csv}
  truth: {type: file, inputs: [strait.truth], path: logs/ships-truth.csv}
