// Draws as little as will do, because the browser may share its cores with the link.

import * as figures from "./figures.js";
import { colorOf, theme } from "./format.js";

const AT_ONCE = 2;
const EMPTY = { traces: [], x: { visible: false }, y: { visible: false } };

const drawn = new Map(); // a chart's id, and what it shows; the longest undrawn comes first
let drawnPaths = "";

function axis({ title, ...rest }) {
  const grid = { gridcolor: theme("rule"), zerolinecolor: theme("rule"), nticks: 6, ticklabelstandoff: 4 };
  return { title: { text: title, font: { size: 11 } }, ...grid, ...rest };
}

function draw(id, { traces, x, y }) {
  const element = document.getElementById(id);
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 46, r: 8, t: 10, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11, color: theme("muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    xaxis: axis(x),
    yaxis: axis(y),
  };
  Plotly.react(element, traces, layout, { staticPlot: true });
}

function figuresOf({ equalizers = {}, charts: { history, plots, spectrum, eye } }) {
  return {
    history: history.length ? figures.history(history, Object.keys(equalizers)) : EMPTY,
    spectrum: spectrum ? figures.spectrum(spectrum) : EMPTY,
    before: plots ? figures.samples(plots.before, theme("muted")) : EMPTY,
    after: plots ? figures.samples(plots.after, colorOf(0)) : EMPTY,
    eye: eye ? figures.eye(eye) : EMPTY,
    taps: plots ? figures.taps(plots.taps, plots.taps_per_symbol) : EMPTY,
    response: plots ? figures.response(plots.response) : EMPTY,
  };
}

/** The paths take no turns, since their history is only seconds long. */
function showPaths({ symbol_rate, charts: { plots } }) {
  const section = document.getElementById("fading");
  if (section.hidden !== !plots?.paths) {
    section.hidden = !plots?.paths;
    forgetCharts(); // the others change size
  }
  if (section.hidden) return;
  const figure = figures.paths(plots.paths, symbol_rate);
  const content = JSON.stringify(figure);
  if (content !== drawnPaths) draw("paths", figure);
  drawnPaths = content;
}

/** Draws two charts a call, in turn, and the BER at least every other time. Filling or clearing a chart never waits. */
export function showCharts(receiver) {
  showPaths(receiver);
  const wanted = figuresOf(receiver);
  const contentOf = (id) => (wanted[id] === EMPTY ? "" : JSON.stringify(wanted[id]));
  const queue = drawn.size ? [...drawn.keys()] : Object.keys(wanted);
  const changed = queue.filter((id) => drawn.get(id) !== contentOf(id));
  const isOverdue = changed.includes("history") && !queue.slice(-AT_ONCE).includes("history");
  const turn = [...new Set([...(isOverdue ? ["history"] : []), ...changed])].slice(0, AT_ONCE);
  for (const id of changed.filter((id) => turn.includes(id) || !drawn.get(id) || wanted[id] === EMPTY)) {
    drawn.delete(id);
    drawn.set(id, contentOf(id));
    draw(id, wanted[id]);
  }
}

/** The next call of showCharts draws them all. */
export function forgetCharts() {
  drawn.clear();
  drawnPaths = "";
}
