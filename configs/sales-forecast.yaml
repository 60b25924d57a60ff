# The demand for each item at a greengrocer's, in kilograms a day, from noisy daily sales.
# A filter needs no physics: any rule from one period to the next will do.
#
#   fusion run configs/sales-forecast.yaml
#
# In each estimate `state.c` is that day's demand, and `innovation.sold` is how far the sales were
# from the forecast of the day before. `forecast` has the demand tomorrow and in a week.
# simulators/sales-forecast.yaml recorded the log, and the truth beside it.
sources:
  # `key` names the column that tells the items apart. Each gets a filter of its own.
  till: {type: replay, path: ../simulators/logs/sales-forecast.csv, time: t, key: key}

tables:
  items: {path: sales-items.csv, key: item} # `items[key]` is the row of the filter's own item

filters:
  demand:
    type: ukf
    state: # the demand two days ago, yesterday and today
      a: {initial: "items[key].typical", std: 20}
      b: {initial: "items[key].typical", std: 20}
      c: {initial: "items[key].typical", std: 20}
    process:
      period: 1d # a day with no row is still a step
      # Each day moves one place back, and half of an earlier change in the square carries on.
      next: {a: b, b: c, c: sqrt(c**2 + (b**2 - a**2)/2)}
      noise: # per step
        a: sqrt(items[key].variance)
        b: sqrt(items[key].variance)
        c: sqrt(items[key].variance)
    sensors:
      sales:
        input: till
        measure:
          sold: {model: c, std: "sqrt(items[key].variance)"}
    publish: {forecast: [1d, 7d]}

sinks:
  out: {type: stdout, inputs: [demand]}
