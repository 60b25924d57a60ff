// Start either page: a report holds its data, and a live view asks for it.

const POLL_MS = 500;
const data = JSON.parse(byId("data").textContent);
const filterMenu = byId("filter"), keyMenu = byId("key");
let outline = "";

function offer(menu, labels) {
  const chosen = menu.selectedOptions[0]?.label, texts = [...menu.options].map((each) => each.label);
  if (JSON.stringify(texts) === JSON.stringify(labels)) return;
  menu.replaceChildren(...labels.map((label) => element("option", { label }, label)));
  menu.selectedIndex = Math.max(labels.indexOf(chosen), 0);
}

function keyLabel({ key, why, readings, gated, resets }) {
  if (readings === undefined) return key ?? "(no key)";
  const counts = `readings ${count(readings)}, gated ${count(gated)}, resets ${count(resets)}`;
  return `${key ?? "(no key)"} · ${why ? `${why} · ` : ""}${counts}`;
}

function offerKeys({ keys, keyCount }, howChosen) {
  offer(keyMenu, keys.map(keyLabel));
  keyMenu.parentNode.hidden = keys.every(({ key }) => key === null);
  byId("choice").textContent = [
    keyCount > keys.length &&
      `${keys.length} of ${count(keyCount)} keys are plotted: ${howChosen} Findings and drops cover all.`,
    data.isThinned && "Long series are thinned to their extremes, so they look wider than they are.",
  ].filter(Boolean).join(" ");
}

async function showPlots(filter, series) {
  const sections = new Charts(filter, series).sections(), root = byId("plots");
  const titles = JSON.stringify(sections.map(([, , figures]) => figures.map(({ title }) => title)));
  if (titles !== outline) {
    outline = titles;
    root.querySelectorAll(".plot").forEach((node) => Plotly.purge(node));
    const card = ({ title, isTall }) => element("div", { class: `card figure ${isTall ? "tall" : ""}` },
      element("h3", {}, title), element("div", { class: "plot" }));
    root.replaceChildren(...sections.map(([name, hint, figures]) => element("section", {},
      element("h2", {}, name, element("small", {}, hint)),
      element("div", { class: "grid" }, ...figures.map(card)))));
  }
  const nodes = root.querySelectorAll(".plot"), revision = `${filterMenu.value}/${keyMenu.value}`;
  const isInSight = (node) => {
    const { top, bottom } = node.getBoundingClientRect();
    return bottom > -200 && top < innerHeight + 200;
  };
  await Promise.all(sections.flatMap(([, , figures]) => figures).map((each, k) =>
    (!data.isLive || !nodes[k].data || isInSight(nodes[k])) && draw(nodes[k], each, revision)));
  document.body.dataset.drawn = Number(document.body.dataset.drawn ?? 0) + 1;
}

function startReport() {
  const show = () => {
    const f = filterMenu.selectedIndex;
    offerKeys(data.filters[f], "the busiest, the most troubled, and any named by --key.");
    showPlots(data.filters[f], data.plots[f][keyMenu.selectedIndex] ?? {});
  };
  const readings = data.sensors.reduce((sum, each) => sum + each.readings, 0);
  byId("status").textContent = `Report on ${count(readings)} readings`;
  showSummary(data, false);
  filterMenu.onchange = keyMenu.onchange = show;
  show();
}

async function watch() {
  const get = (path) => fetch(path).then((reply) => (reply.ok ? reply.json() : null)).catch(() => null);
  let isPaused = false;
  byId("pipeline").hidden = byId("pause").hidden = false;
  byId("pause").onclick = () => {
    isPaused = !isPaused;
    byId("pause").textContent = isPaused ? "Resume" : "Pause";
  };
  // The next request waits for this drawing, so a slow browser only asks less often.
  for (;; await new Promise((resume) => setTimeout(resume, POLL_MS))) {
    if (isPaused || document.hidden) continue;
    const status = await get("/status"), f = filterMenu.selectedIndex;
    byId("status").textContent = status ? "● Live" : "The pipeline has stopped, or does not answer";
    if (!status) continue;
    showGraph(status.nodes);
    showSummary(status, true);
    if (f < 0) continue;
    offerKeys(status.filters[f], "the first that came, and a new one for each that expires.");
    const series = await get(`/plots/${f}/${Math.max(keyMenu.selectedIndex, 0)}`);
    if (series) await showPlots(data.filters[f], series);
  }
}

document.title = `${data.title} · fusion`;
byId("title").textContent = data.title;
offer(filterMenu, data.filters.map(({ name }) => name));
if (data.isLive) watch();
else startReport();
