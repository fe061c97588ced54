// Keeps the live page up to date. What comes from the network is only ever set as text.
"use strict";

const EVERY_MS = 500, PLOTS_EVERY_MS = 1000, PATIENCE_MS = 5000;
const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#1b2430", "#8a5a00", "#56B4E9", "#777"];
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash", "longdashdot"];

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const { words, name, layout } = one("main").dataset;
const { states, scales } = JSON.parse(words);
const badges = all(".map .badge"), lines = all(".map line"), rows = all("tbody tr"), chooser = one("#chosen");
let heardAt = null;

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function element(kind, className, ...children) {
  const made = Object.assign(document.createElement(kind), { className });
  made.append(...children);
  return made;
}

function listing(ids) {
  return ids.length > 6 ? `${ids.length} nodes` : `node${ids.length > 1 ? "s" : ""} ${ids.join(", ")}`;
}

function number(value) {
  return value === null ? "" : value.toFixed(Math.abs(value) < 1000 ? 2 : 0);
}

function showHeadline(status) {
  const worst = Object.keys(status.states)[0];
  const who = listing(status.nodes.filter((node) => node.state === worst).map((node) => node.id));
  const broken = status.links.filter((link) => link.up === false).length;
  const text = {
    alarm: `Alarm at ${who}`,
    down: `Not heard: ${who}`,
    fault: `Sensor fault at ${who}`,
    undelivered: `Events not delivered by ${who}`,
    muted: `Muted: ${who}`,
    warming_up: `Warming up: ${who}`,
    alerted: "The network knows of an alarm",
    waiting: `Waiting for ${who}`,
    stopped: `Stopped: ${who}`,
    quiet: broken ? `Quiet, with ${broken} link${broken > 1 ? "s" : ""} down` : "All quiet",
  }[worst];
  one("header").className = worst === "quiet" && broken ? "fault" : worst;
  setText(one("#headline"), `${states[worst][0]} ${text}`);
  document.title = `${states[worst][0]} ${text} · ${name}`;
  const tally = Object.entries(status.states).map(([state, count]) => `${count} ${states[state][1]}`);
  const round = status.round === null ? "" : ` · round ${status.round.toLocaleString("en")}`;
  setText(one("#tally"), `${round} · ${tally.join(", ")}`);
}

function remarks(node) {
  if (!node.up) return node.reason ?? "";
  return [
    `${node.neighbors_up.length} up`,
    node.neighbors_down.length && `✕ ${node.neighbors_down.join(", ")} down`,
    node.reason && `! ${node.reason}`,
    node.alarm && node.scale !== "network" && `${scales[node.scale] ?? node.scale} scale`,
  ].filter(Boolean).join(" · ");
}

function showNode(node, index) {
  const [sign, word] = states[node.state], badge = badges[index], row = rows[index];
  badge.className = `badge ${node.state}`;
  badge.title = badge.ariaLabel = `Node ${node.id}: ${word}`;
  badge.ariaPressed = index === chooser.selectedIndex;
  const faulty = node.state === "alarm" && node.reason;
  setText(badge.firstChild, faulty ? sign + states.fault[0] : sign);
  row.className = node.up ? "" : "silent";
  const [, state, statistic, y, reading, neighbors] = row.cells, [gauge, figures] = statistic.children;
  state.firstChild.className = `badge ${node.state}`;
  setText(state.firstChild, `${sign} ${word}${faulty ? " ! fault" : ""}`);
  gauge.className = `gauge ${node.state}`;
  gauge.style.setProperty("--full", `${Math.max(0, Math.min(100, (100 * node.statistic) / node.threshold || 0))}%`);
  setText(figures, node.statistic === null ? "" : `${number(node.statistic)} / ${+node.threshold.toPrecision(4)}`);
  setText(y, number(node.y));
  setText(reading, (node.reading ?? []).map((value) => +value.toPrecision(5)).join(", "));
  setText(neighbors, remarks(node));
}

// Left alone unless it has changed, so that its text can be selected.
function showList(list, items, parts) {
  const key = JSON.stringify(items);
  if (list.shown === key) return;
  list.shown = key;
  list.replaceChildren(...items.map((item) => element("li", "", ...parts(item))).reverse());
}

function show(status) {
  showHeadline(status);
  status.nodes.forEach(showNode);
  status.links.forEach(({ up }, index) => lines[index].setAttribute("class", up ? "" : up === null ? "unknown" : "broken"));
  showList(one("#incidents"), status.incidents, ({ open, text }) => [
    open ? element("span", "badge alarm", "▲ open") : element("span", "badge stopped", "over"), text,
  ]);
  showList(one("#events"), status.events, (event) => [
    element("span", "soft", event.when), element("b", "", `node ${event.node} `), event.text,
  ]);
}

// Linear up to the threshold and logarithmic above, since an alarm can be hundreds of times as high.
const height = (level) => (level === null || level <= 1 ? level : 1 + Math.log10(level) / 2);

function plot(id, traces, windowSeconds, extra) {
  const [unit, seconds] = windowSeconds > 7200 ? [" h", 3600] : windowSeconds > 180 ? [" min", 60] : [" s", 1];
  const axis = { fixedrange: true, gridcolor: "#e9edf1", zeroline: false };
  Plotly.react(id, traces.map((trace) => ({ ...trace, x: trace.x.map((x) => x && x / seconds) })), {
    margin: { l: 72, pad: 4, r: 14, t: 4, b: 28 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#566273" },
    showlegend: traces.length > 1,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    ...extra,
    xaxis: { ...axis, range: [-windowSeconds / seconds, 0], ticksuffix: unit, labelalias: { ["0" + unit]: "now" } },
    yaxis: { ...axis, ...extra.yaxis },
  }, { staticPlot: true, responsive: true });
}

function showPlots({ levels, readings, window_s }) {
  const top = Math.max(1.25, ...levels.flatMap((each) => each.y.map(height))) * 1.05;
  plot("levels", levels.map(({ name, x, y }, index) => ({
    x, y: y.map(height), mode: "lines", name: /^\d+$/.test(name) ? `node ${name}` : name,
    line: { color: COLOURS[index], dash: DASHES[index], width: name === chooser.value ? 2.5 : 1.5 },
  })), window_s, {
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#c0231b", width: 1.5 } }],
    yaxis: {
      range: [-0.03, top],
      tickvals: [0, 0.5, 1, 10, 100, 1000, 10000].map(height),
      ticktext: ["0", "half", "threshold", "× 10", "× 100", "× 1,000", "× 10,000"],
    },
  });
  plot("readings", readings.map(({ x, y }, index) => ({
    x, y, mode: x.length < 40 ? "lines+markers" : "lines", name: `ch. ${index + 1}`,
    line: { color: COLOURS[index], width: 1.2 }, marker: { size: 4, symbol: index },
  })), window_s, {
    annotations: readings.length ? [] : [{ text: "No recent readings", showarrow: false, xref: "paper", yref: "paper" }],
    yaxis: { visible: readings.length > 0, automargin: true },
  });
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  if (response.headers.get("X-Layout") === layout) return response.json();
  location.reload();
  throw new Error("the network has changed");
}

async function refresh() {
  const status = await get("status.json").catch(() => null);
  document.body.classList.toggle("stale", !status);
  one("#lost").hidden = Boolean(status);
  if (status) {
    heardAt = new Date();
    show(status);
  } else {
    const age = heardAt ? ` This is how things stood at ${heardAt.toLocaleTimeString()}.` : "";
    setText(one("#lost"), `Connection lost. Trying again.${age}`);
    document.title = `Connection lost · ${name}`;
  }
}

async function refreshPlots() {
  if (!window.Plotly || document.hidden) return;
  const plots = await get(`plots.json?node=${encodeURIComponent(chooser.value)}`).catch(() => null);
  if (plots) showPlots(plots);
}

function repeat(step, everyMs) {
  step().finally(() => setTimeout(repeat, everyMs, step, everyMs));
}

badges.forEach((badge, index) => badge.addEventListener("click", () => {
  chooser.selectedIndex = index;
  refreshPlots();
}));
chooser.addEventListener("change", refreshPlots);
repeat(refresh, EVERY_MS);
repeat(refreshPlots, PLOTS_EVERY_MS);
