# Ninety days of a greengrocer's sales. Records the log that configs/sales-forecast.yaml replays.
#
#   fusion run simulators/sales-forecast.yaml
tables:
  items: {path: ../configs/sales-items.csv, key: item}

sources:
  shop:
    type: simulator
    seed: 5
    start: 2025-01-01
    duration: 90d
    keys: [apples, carrots, onions, potatoes]
    state: # the true demand two days ago, yesterday and today
      a: {initial: "items[key].typical", std: 5}
      b: {initial: "items[key].typical", std: 5}
      c: {initial: "items[key].typical", std: 5}
    process:
      period: 1d
      next: {a: b, b: c, c: sqrt(c**2 + (b**2 - a**2)/2)}
      noise:
        a: sqrt(items[key].variance)
        b: sqrt(items[key].variance)
        c: sqrt(items[key].variance)
    sensors:
      till:
        every: 1d
        measure:
          sold: {model: c, std: "sqrt(items[key].variance)"}

sinks:
  log: {type: file, inputs: [shop], path: logs/sales-forecast.csv}
  truth: {type: file, inputs: [shop.truth], path: logs/sales-forecast-truth.csv}
