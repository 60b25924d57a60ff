cluster: {url: "nats://127.0.0.1:1", partitions: 2}
sources:
  log: {type: mqtt, topic: "in/{key}", time: t}
filters:
  f:
    type: kf
    state: {x: {}}
    sensors:
      s: {input: log, measure: {x: {std: 1}}}
    smooth: 2s
sinks:
  out: {type: mqtt, inputs: [f], topic: "out/{key}"}
