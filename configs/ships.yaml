# Follow every ship in range of a shore station, from position reports that come late, twice,
# or plain wrong. Each estimate has a `position` in degrees, and a velocity in m/s.
#
#   fusion run configs/ships.yaml
#
# simulators/ships.yaml recorded the log, and the truth beside it.
sources:
  # `key` names the column that tells the ships apart. Each gets a filter when it first reports.
  station: {type: replay, path: ../simulators/logs/ships.csv, time: t, key: key}

filters:
  track:
    type: kf
    # The states are east, north, v_east and v_north, in metres from each ship's first fix.
    preset: {type: constant_velocity, axes: 2, noise: 0.02, velocity_std: 10}
    late: 30s # a report that is up to this far behind is fused at its own time
    keys: {expire: 5m} # forget a ship that has left. If it returns, it starts afresh
    sensors:
      report:
        input: station
        geodetic: {lat: msg.lat, lon: msg.lon, std: 10} # degrees, and metres
        gate: {probability: 0.999} # a wild report corrects nothing

sinks:
  out: {type: stdout, inputs: [track]}
