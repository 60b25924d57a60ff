sources:
  log:
    type: mqtt
    topic: in/{key}
    time: t
filters:
  f:
    type: kf
    state:
      east: {}
      north: {}
    sensors:
      gps:
        input: log
        when: msg.kind == "gps"
        geodetic:
          std: 3
        gate:
          sigma: 3
        adapt: true
      tape:
        input: log
        when: msg.kind == "tape"
        measure:
          north:
            std: 20
    controls:
      wheels:
        input: log
        when: msg.kind == "wheels"
        values:
          v: msg.v
    process:
      derivative:
        east: v
      noise:
        east: 1
        north: 1
    smooth: 2s
sinks:
  out:
    inputs:
    - f
    - f.smoothed
    type: mqtt
    topic: out/{key}
mqtt:
  url: mqtt://127.0.0.1:1
store: state.db
