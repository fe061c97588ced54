// Keeps the live page up to date. What comes from the network is only ever set as text.
"use strict";

const EVERY_MS = 500, PLOTS_EVERY_MS = 1000, PATIENCE_MS = 5000;
const COLOURS = ["#2a6ea8", "#009E73", "#CC79A7", "#8a5a00", "#56B4E9", "#777", "#3d3550", "#a3adba"];
const CHANGED = "#d2500a", INK = "#1b2430";
const ENDINGS = { relearnt: ["badge fault", "! did not go back"], fault: ["badge fault", "! may still be there"] };

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const { words, name, layout } = one("main").dataset;
const { states, scales } = JSON.parse(words);
const badges = all(".map .badge"), lines = all(".map line"), rows = all("tbody tr"), chooser = one("#chosen");
let heardAt = null, latest = null, followed = null, picked = false;

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function element(kind, className, ...children) {
  const made = Object.assign(document.createElement(kind), { className });
  made.append(...children);
  return made;
}

function listing(nodes) {
  const names = nodes.map((node) => node.label ?? node.id), plural = names.length > 1 ? "s" : "";
  return names.length > 6 ? `${names.length} nodes` : `${names.some(isNaN) ? "" : `node${plural} `}${names.join(", ")}`;
}

function number(value) {
  return value === null ? "" : value.toFixed(Math.abs(value) < 1000 ? 2 : 0);
}

// Its look, and its words.
function headline({ nodes, links, states: counts, cause, quorum }) {
  if (cause?.alarm) return ["alarm", `Alarm. ${cause.text}`];
  if (cause) return ["lone", `${cause.text}. ${quorum > 1 ? "No alarm until a second sensor agrees" : "No alarm so far"}`];
  const worst = Object.keys(counts)[0], who = listing(nodes.filter((node) => node.state === worst));
  const broken = links.filter((link) => link.up === false).length, unsettled = nodes.filter((node) => node.caveat);
  if (worst === "quiet" && unsettled.length) return ["fault", `No alarm, but ${listing(unsettled.slice(0, 1))} ${unsettled[0].caveat}`];
  if (worst === "quiet" && broken) return ["fault", `Quiet, with ${broken} link${broken > 1 ? "s" : ""} down`];
  return [worst, {
    alarm: `Alarm at ${who}`,
    down: `Not heard: ${who}`,
    fault: `Sensor fault at ${who}`,
    undelivered: `Events not delivered by ${who}`,
    muted: `Muted: ${who}`,
    warming_up: `Warming up: ${who}`,
    alerted: "The network knows of an alarm",
    waiting: `Waiting for ${who}`,
    stopped: `Stopped: ${who}`,
    quiet: "All quiet",
  }[worst]];
}

function showHeadline(status) {
  const [look, text] = headline(status), [sign] = states[look] ?? states.changed;
  one("header").className = look;
  setText(one("#headline"), `${sign} ${text}`);
  document.title = `${sign} ${text} · ${name}`;
  const tally = Object.entries(status.shown).map(([state, count]) => `${count} ${states[state][1]}`);
  const round = status.round === null ? "" : ` · round ${status.round.toLocaleString("en")}`;
  setText(one("#tally"), `${round} · ${tally.join(", ")}`);
}

// The plots turn to each new cause, unless the viewer has chosen a node since the first.
function follow({ cause, nodes }) {
  const index = cause ? nodes.findIndex((node) => String(node.id) === String(cause.node)) : -1;
  if (index >= 0 && index !== followed && !(picked && followed !== null)) {
    [chooser.selectedIndex, picked] = [index, false];
    refreshPlots();
  }
  followed = index >= 0 ? index : null;
}

function remarks(node) {
  if (!node.up) return node.reason ?? "";
  return [
    `${node.neighbors_up.length} up`,
    node.neighbors_down.length && `✕ ${node.neighbors_down.join(", ")} down`,
    node.reason && `! ${node.reason}`,
    node.caveat && `! ${node.caveat}`,
    node.alarm && node.scale !== "network" && `${scales[node.scale] ?? node.scale} scale`,
  ].filter(Boolean).join(" · ");
}

function showNode(node, index) {
  const [sign, word] = states[node.shown], badge = badges[index], row = rows[index];
  badge.className = `badge ${node.shown}`;
  badge.title = badge.ariaLabel = `${listing([node])}: ${word}`;
  badge.ariaPressed = index === chooser.selectedIndex;
  const faulty = ["alarm", "changed"].includes(node.shown) && node.reason;
  setText(badge.firstChild, faulty ? sign + states.fault[0] : sign);
  row.className = node.up ? "" : "silent";
  const [, state, reading, expected, statistic, y, neighbors] = row.cells, [gauge, figures] = statistic.children;
  state.firstChild.className = `badge ${node.shown}`;
  setText(state.firstChild, `${sign} ${word}${faulty ? " ! fault" : ""}`);
  gauge.className = `gauge ${node.shown}`;
  gauge.style.setProperty("--full", `${Math.max(0, Math.min(100, (100 * node.statistic) / node.threshold || 0))}%`);
  setText(figures, node.statistic === null ? "" : `${number(node.statistic)} / ${+node.threshold.toPrecision(4)}`);
  setText(y, number(node.y));
  setText(reading, node.reading_texts.join(", "));
  setText(expected, node.expected_texts.join(", "));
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
  latest = status;
  follow(status);
  showHeadline(status);
  const present = { ...status.shown, broken: status.links.some(({ up }) => up === false) };
  all(".legend > span").forEach((key) => { key.hidden = !present[key.dataset.state]; });
  status.nodes.forEach(showNode);
  status.links.forEach(({ up }, index) => lines[index].setAttribute("class", up ? "" : up === null ? "unknown" : "broken"));
  showList(one("#incidents"), status.incidents, ({ open, reason, text }) => [
    element("span", ...(open ? ["badge alarm", "▲ open"] : ENDINGS[reason] ?? ["badge stopped", "over"])), text,
  ]);
  showList(one("#events"), status.events, (event) => [
    element("span", "soft", event.when), element("b", "", `${event.name} `), event.text,
  ]);
}

// Linear up to the threshold and logarithmic above, since an alarm can be hundreds of times as high.
const height = (level) => (level === null || level <= 1 ? level : 1 + Math.log10(level) / 2);

function plot(id, traces, windowSeconds, extra) {
  const [unit, seconds] = windowSeconds > 7200 ? [" h", 3600] : windowSeconds > 180 ? [" min", 60] : [" s", 1];
  const axis = { fixedrange: true, gridcolor: "#e9edf1", zeroline: false };
  Plotly.react(id, traces.map((trace) => ({ ...trace, x: trace.x.map((x) => x && x / seconds) })), {
    margin: { l: 72, pad: 4, r: 72, t: 8, b: 28 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#566273" },
    showlegend: false,
    ...extra,
    shapes: extra.shapes.map((shape) => (shape.xref ? shape : { ...shape, x0: shape.x0 / seconds })),
    xaxis: { ...axis, range: [-windowSeconds / seconds, 0], ticksuffix: unit, labelalias: { ["0" + unit]: "now" } },
    yaxis: { ...axis, ...extra.yaxis },
  }, { staticPlot: true, responsive: true });
}

// Plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// A curve's name, at its right-hand end.
function label(text, { y }, color, yanchor) {
  const last = y.findLast((each) => each !== null);
  return last === undefined ? [] : [{ text: plain(text), xref: "paper", x: 1, xanchor: "left", y: last, yanchor, showarrow: false, font: { color } }];
}

function showPlots({ levels, readings, expected, changed_s, window_s }, node) {
  const top = Math.max(1.25, ...levels.flatMap((each) => each.y.map(height))) * 1.05;
  const own = (each) => each.name === chooser.value;
  const curves = levels.map((each) => ({
    x: each.x, y: each.y.map(height), mode: "lines", line: own(each) ? { color: INK, width: 2 } : { color: "#a3adba", width: 1.2 },
  }));
  plot("levels", curves, window_s, {
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#c0231b", width: 1.2, dash: "dash" } }],
    annotations: label(listing([node]), curves[levels.findIndex(own)] ?? { y: [] }, INK),
    yaxis: {
      range: [-0.03, top],
      tickvals: [0, 1, 100, 10000].map(height),
      ticktext: ["0", "threshold", "× 100", "× 10,000"],
    },
  });
  // Channels may differ in scale, so the one that changed is shown alone.
  const alone = readings.length === 1 ? 0 : readings[node.change?.channel] ? node.change.channel : null;
  const drawn = readings.flatMap((each, index) => (alone === null || index === alone ? [{
    ...each, mode: each.x.length < 40 ? "lines+markers" : "lines", marker: { size: 4 },
    name: (readings.length > 1 && (node.channels[index]?.name ?? `channel ${index + 1}`)) || "measured",
    line: { color: node.change ? CHANGED : COLOURS[index], width: 1.6 },
  }] : []));
  const usual = alone === null ? null : { ...expected[alone], mode: "lines", line: { color: INK, width: 1.2, dash: "dash" } };
  const above = usual && drawn[0].y.at(-1) >= usual.y.at(-1), unit = node.channels[alone]?.unit;
  plot("readings", usual ? [...drawn, usual] : drawn, window_s, {
    shapes: changed_s === null ? [] : [{
      type: "rect", x0: -Math.min(changed_s, window_s), x1: 0, yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: "#ffe9d2", line: { width: 0 },
    }],
    annotations: readings.length ? [
      ...drawn.flatMap((each) => label(each.name, each, each.line.color, usual && (above ? "bottom" : "top"))),
      ...(usual ? label("expected", usual, INK, above ? "top" : "bottom") : []),
    ] : [{ text: "No recent readings", showarrow: false, xref: "paper", yref: "paper" }],
    yaxis: { visible: readings.length > 0, automargin: true, ticksuffix: unit ? ` ${plain(unit)}` : "" },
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
  const asked = chooser.value;
  const plots = await get(`plots.json?node=${encodeURIComponent(asked)}`).catch(() => null);
  if (plots && latest && asked === chooser.value) showPlots(plots, latest.nodes[chooser.selectedIndex]);
}

function pick() {
  picked = true;
  refreshPlots();
}

function repeat(step, everyMs) {
  step().finally(() => setTimeout(repeat, everyMs, step, everyMs));
}

badges.forEach((badge, index) => badge.addEventListener("click", () => {
  chooser.selectedIndex = index;
  pick();
}));
chooser.addEventListener("change", pick);
repeat(refresh, EVERY_MS);
repeat(refreshPlots, PLOTS_EVERY_MS);
