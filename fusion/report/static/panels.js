// The parts of the page around the plots.

function showFindings(findings) {
  const withCode = (text) => text.split("`").map((piece, k) => (k % 2 ? element("code", {}, piece) : piece));
  const cards = findings.map(({ level, title, evidence, advice }) =>
    element("div", { class: `card finding ${level}` },
      element("h3", {}, title),
      element("p", { class: "evidence" }, evidence),
      element("p", {}, ...withCode(advice))));
  const texts = (nodes) => [...nodes].map((node) => node.textContent).join();
  // Left alone while they stand, so that a config key can be selected on the live page.
  if (texts(cards) !== texts(byId("findings").children)) byId("findings").replaceChildren(...cards);
}

function showSensors(sensors, isLive) {
  const heads = ["Sensor", "Health", "Readings", "Fused", "Gated", "Resets", "Innovation size (1 is right)"];
  const rows = sensors.map((each) => [
    `${each.filter}.${each.sensor}`,
    element("span", { class: `health ${each.level}` }, each.health),
    ...[each.readings, each.fused, each.gated, each.resets].map(count),
    each.spreads.map((spread) => spread.toFixed(2)).join(", "),
    ...(isLive ? [each.nis === null ? "" : figure(each.nis), `${figure(each.rate)}/s`] : []),
  ]);
  byId("sensors").replaceChildren(table(isLive ? [...heads, "Last NIS", "Rate"] : heads, rows));
}

function showDrops(drops) {
  const rows = drops.map(({ place, reason, number, share }) =>
    [place, reason, count(number), `${figure(100 * share)}%`, element("meter", { value: share })]);
  const heads = ["Where", "Reason", "Messages", "Share", ""];
  byId("drops").replaceChildren(rows.length ? table(heads, rows) : "Nothing was dropped.");
}

// Each node comes after those that it reads.
function showGraph(nodes) {
  const WIDTH = 230, HEIGHT = 48, ACROSS = 310, DOWN = 60, columns = [], places = new Map();
  for (const node of nodes) {
    const column = Math.max(-1, ...node.inputs.map((name) => places.get(name).column)) + 1;
    places.set(node.name, { column, row: (columns[column] ??= []).push(node) - 1 });
  }
  const rows = Math.max(...columns.map((column) => column.length));
  const corner = (name) => {
    const { column, row } = places.get(name);
    return [1 + column * ACROSS, 1 + (row + (rows - columns[column].length) / 2) * DOWN];
  };
  const edges = nodes.flatMap((node) => node.inputs.map((input) => {
    const [x0, y0] = corner(input), [x1, y1] = corner(node.name), bend = x1 - (ACROSS - WIDTH) / 2;
    const from = y0 + HEIGHT / 2, to = y1 + HEIGHT / 2;
    const curve = `M${x0 + WIDTH},${from} H${x1 - ACROSS + WIDTH} C${bend},${from} ${bend},${to} ${x1},${to}`;
    return shape("path", { d: `${curve} m-6,-4 l6,4 l-6,4` });
  }));
  const short = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
  const boxes = nodes.map(({ name, kind, label, rate }) =>
    shape("g", { class: kind, transform: `translate(${corner(name)})` },
      shape("title", {}, `${name}: ${label}`),
      shape("rect", { width: WIDTH, height: HEIGHT, rx: 7 }),
      shape("text", { x: 10, y: 20, class: "name" }, short(name, 18)),
      shape("text", { x: WIDTH - 10, y: 20, class: "rate", "text-anchor": "end" }, `${figure(rate)}/s`),
      shape("text", { x: 10, y: 37 }, short(label, 32))));
  const size = { width: (columns.length - 1) * ACROSS + WIDTH + 2, height: (rows - 1) * DOWN + HEIGHT + 2 };
  byId("graph").replaceChildren(shape("svg", size, ...edges, ...boxes));
}

function showSummary({ findings, sensors, drops }, isLive) {
  showFindings(findings);
  showSensors(sensors, isLive);
  showDrops(drops);
}
