// From a key's series to plotly figures. A series is a list of columns, and the first is the time.

const BLUE = "#2563eb", BAND = "rgba(37,99,235,0.16)", RED = "#dc2f3c", INK = "#1b2433";
const SENSOR_COLOURS = ["#e8912d", "#12a594", "#a05bd6", "#7c8a3a", "#d867a8", "#64748b"];
const ELLIPSE_95 = Math.sqrt(5.991);
const PLOT_CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d", "toImage"]],
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: { width: 1.6, ...style } });
const marks = (name, x, y, marker) => ({ name, x, y, mode: "markers", marker });
const truthLine = (x, y) => line("truth", x, y, { color: INK, width: 1.2, dash: "dot" });
const resets = (x, y) =>
  marks("reset", x, y, { symbol: "diamond", size: 9, color: "#ffd43b", line: { width: 1, color: INK } });

function dots(name, x, y, sensor) {
  const color = SENSOR_COLOURS[sensor % SENSOR_COLOURS.length];
  return marks(plain(name), x, y, { color, size: x.length > 400 ? 3 : 5, opacity: 0.7 });
}

const area = (name, x, y) => ({
  ...line(name, x, y, { width: 0 }), fill: "toself", fillcolor: BAND, hoverinfo: "skip",
});

// `cuts` are the rows where an angle wraps or a key restarts, and no line should cross the plot.
function band(name, x, low, high, cuts = []) {
  const edges = [0, ...cuts, x.length];
  const outline = (there, back) => edges.slice(1).flatMap((end, k) =>
    [...there.slice(edges[k], end), ...back.slice(edges[k], end).reverse(), null]);
  return area(name, outline(x, x), outline(high, low));
}

const wraps = (y) => y.flatMap((value, k) => (Math.abs(value - y[k - 1]) > Math.PI ? [k] : []));
const broken = (values, cuts) => values.flatMap((v, k) => (cuts.includes(k) ? [null, v] : [v]));

function rangeOf(values) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const margin = (high - low) * 0.08 || 1;
  return values.length ? [low - margin, high + margin] : undefined;
}

// A vague start would flatten all that follows, so the range counts only a usual band.
function reach(middle, std) {
  const most = 3 * median(std);
  return middle.flatMap((y, k) => [-2, 2].map((side) => y + side * Math.min(std[k], most)));
}

// A gated reading beyond the range also gets an arrow at the edge, which tells its value.
function gated(x, y, range) {
  const traces = [{ ...marks("gated", x, y, { symbol: "x", size: 7, color: RED }), legendgroup: "gated" }];
  const beyond = range ? y.flatMap((v, k) => (v < range[0] || v > range[1] ? [k] : [])) : [];
  if (!beyond.length) return traces;
  const inset = (range[1] - range[0]) * 0.03, isAbove = (k) => y[k] > range[1];
  const edge = beyond.map((k) => (isAbove(k) ? range[1] - inset : range[0] + inset));
  const symbol = beyond.map((k) => (isAbove(k) ? "triangle-up" : "triangle-down"));
  const arrows = marks("gated, off scale", beyond.map((k) => x[k]), edge, { symbol, size: 9, color: RED });
  return [...traces, { ...arrows, text: beyond.map((k) => String(y[k])), hoverinfo: "x+text+name" }];
}

function ellipses([, x, y, xx, xy, yy]) {
  const outline = [[], []], step = Math.ceil(x.length / 30);
  for (let k = x.length - 1; k >= 0; k -= step) {
    const a = Math.sqrt(Math.abs(xx[k])), b = a ? xy[k] / a : 0;
    const c = Math.sqrt(Math.max(yy[k] - b * b, 0));
    for (let turn = 0; turn <= 32; turn++) {
      const cos = Math.cos((turn * Math.PI) / 16), sin = Math.sin((turn * Math.PI) / 16);
      outline[0].push(x[k] + ELLIPSE_95 * a * cos);
      outline[1].push(y[k] + ELLIPSE_95 * (b * cos + c * sin));
    }
    outline.forEach((column) => column.push(null));
  }
  return { ...area("95% ellipse", ...outline), line: { width: 0.8, color: "rgba(37,99,235,0.6)" } };
}

class Charts {
  constructor(filter, series) {
    this.filter = filter;
    this.series = series;
    const times = series["state/0"]?.[0] ?? [];
    this.isDated = [times[0], times.at(-1)].some((time) => Math.abs(time) > 1e8);
  }

  // Each is [heading, what to look for, figures].
  sections() {
    const { states, sensors, known } = this.filter;
    const bySensor = sensors.flatMap((sensor, s) =>
      [...sensor.parts.map((_, j) => this.innovation(s, j)), this.nis(s)]);
    return [
      ["Estimates", "Each state with its band, over the readings that measure it directly.",
        [this.track(), ...states.map((_, i) => this.state(i))]],
      ["Innovations", "Each reading less its prediction. About 95% should lie in the band, with no pattern.",
        bySensor],
      ["Error against the truth", "About 95% should lie in the band.",
        [...known.map((i) => this.error(i)), this.nees()]],
    ].map(([name, hint, figures]) => [name, hint, figures.filter(Boolean)])
      .filter(([, , figures]) => figures.length);
  }

  // Its columns, with the times as plotly takes them.
  timed(name) {
    const columns = this.series[name];
    if (!columns?.[0].length) return undefined;
    return [this.isDated ? columns[0].map((time) => time * 1000) : columns[0], ...columns.slice(1)];
  }

  // The rows at which the key began afresh, perhaps about a new origin. Times have been rounded.
  restarts(name) {
    const [t] = this.series[name], starts = this.series.start?.[0] ?? [];
    const rows = starts.map((start) => t.findIndex((time, k) => time + (time - (t[k - 1] ?? time)) / 100 >= start));
    return rows.filter((row) => row > 0);
  }

  overTime(title, traces, yaxis) {
    const xaxis = this.isDated ? { type: "date" } : { type: "linear", ticksuffix: " s" };
    return { title, traces, xaxis, yaxis };
  }

  state(i) {
    const estimate = this.timed(`state/${i}`);
    if (!estimate) return undefined;
    const [t, mean, std] = estimate, isAngle = this.filter.angles[i];
    const cuts = [...this.restarts(`state/${i}`), ...(isAngle ? wraps(mean) : [])].sort((a, b) => a - b);
    const side = (by) => mean.map((y, k) => y + by * std[k]);
    const readings = (kind) => this.filter.sensors.map((_, s) => this.timed(`reading/${s}/${i}/${kind}`));
    const fused = readings("fused"), truth = this.timed(`truth/${i}`), reset = this.timed(`reset/${i}`);
    const range = rangeOf([reach(mean, std), ...[...fused, truth].map((each) => each?.[1] ?? [])].flat());
    return this.overTime(this.filter.states[i], [
      band("±2σ", t, side(-2), side(2), cuts),
      ...fused.map((each, s) => each && dots(this.filter.sensors[s].name, ...each, s)),
      line("estimate", broken(t, cuts), broken(mean, cuts), { color: BLUE }),
      truth && truthLine(...truth.map((column) => broken(column, isAngle ? wraps(truth[1]) : []))),
      ...readings("gated").flatMap((each) => (each ? gated(...each, range) : [])),
      reset && resets(...reset),
    ], { range });
  }

  track() {
    const { track } = this.series, { sensors, states, plane, isGeodetic } = this.filter;
    if (!track?.[0].length) return undefined;
    const place = (name) => this.series[`track/${name}`]?.slice(1);
    const fused = sensors.map((_, s) => place(`${s}/fused`)), truth = place("truth");
    const axis = (a) => ({
      title: { text: plain(states[plane[a]]) + (isGeodetic ? " (m)" : ""), standoff: 6 },
      range: rangeOf([
        reach(track[a + 1], track[3 + 2 * a].map((variance) => 1.3 * Math.sqrt(Math.abs(variance)))),
        ...[...fused, truth].map((each) => each?.[a] ?? []),
      ].flat()),
    });
    const traces = [
      ellipses(track),
      ...fused.map((each, s) => each && dots(sensors[s].name, ...each, s)),
      line("estimate", ...[1, 2].map((a) => broken(track[a], this.restarts("track"))), { color: BLUE }),
      truth && truthLine(...truth),
      ...sensors.flatMap((_, s) => (place(`${s}/gated`) ? gated(...place(`${s}/gated`)) : [])),
      place("reset") && resets(...place("reset")),
      { ...marks("latest", track[1].slice(-1), track[2].slice(-1), { color: BLUE, size: 9 }), showlegend: false },
    ];
    return { title: "Track", isTall: true, traces, xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: "x" } };
  }

  innovation(s, j) {
    const { name, parts } = this.filter.sensors[s];
    const [fused, refused] = ["fused", "gated"].map((kind) => this.timed(`innovation/${s}/${j}/${kind}`));
    if (!fused && !refused) return undefined;
    const [t, values, std] = fused ?? refused;
    const range = rangeOf([...values, ...reach(std.map(() => 0), std)]);
    return this.overTime(`${name}: innovation of ${parts[j]}`, [
      band("±2σ", t, std.map((each) => -2 * each), std.map((each) => 2 * each)),
      fused && dots("fused", t, values, s),
      ...(refused ? gated(refused[0], refused[1], range) : []),
    ], { range });
  }

  nis(s) {
    const [fused, refused] = ["fused", "gated"].map((kind) => this.timed(`nis/${s}/${kind}`));
    if (!fused && !refused) return undefined;
    const [t, values, low, high] = fused ?? refused;
    return this.overTime(`${this.filter.sensors[s].name}: NIS`, [
      band("95% bounds", t, low, high),
      fused && dots("fused", t, values, s),
      ...(refused ? gated(refused[0], refused[1]) : []),
    ], logarithmic(low[0], [...values, ...high, ...(refused?.[1] ?? [])]));
  }

  error(i) {
    const error = this.timed(`error/${i}`);
    if (!error) return undefined;
    const [t, values, std] = error;
    return this.overTime(`Error of ${this.filter.states[i]}`, [
      band("±2σ", t, std.map((each) => -2 * each), std.map((each) => 2 * each)),
      line("error", t, values, { color: BLUE, width: 1.2 }),
    ], { range: rangeOf([...values, ...reach(std.map(() => 0), std)]) });
  }

  nees() {
    const nees = this.timed("nees"), [low, high] = this.filter.neesBounds;
    return nees && this.overTime("NEES", [
      band("95% bounds", [nees[0][0], nees[0].at(-1)], [low, low], [high, high]),
      line("NEES", ...nees, { color: BLUE, width: 1.2 }),
    ], logarithmic(low, [...nees[1], high]));
  }
}

// A value near zero means little, and would stretch the axis over many powers of ten.
function logarithmic(low, values) {
  const floor = Math.max(Math.min(low, median(values)) / 30, 1e-9);
  const range = [Math.log10(floor), Math.log10(Math.max(...values)) + 0.4];
  return { type: "log", range, dtick: Math.ceil((range[1] - range[0]) / 6), exponentformat: "power" };
}

function draw(node, { traces, xaxis, yaxis }, revision) {
  const axis = { gridcolor: "#edf0f5", zerolinecolor: "#d5dbe5", automargin: true };
  const named = new Set();
  const shown = traces.filter(Boolean).map((trace) => {
    const showlegend = !named.has(trace.name);
    named.add(trace.name);
    return { type: "scatter", showlegend, ...trace };
  });
  return Plotly.react(node, shown, {
    uirevision: revision,
    margin: { l: 48, r: 8, t: 24, b: 28 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#5d6b80" },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
  }, PLOT_CONFIG);
}
