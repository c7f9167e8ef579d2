// Draws as little as will do, because the browser may share its cores with the link.

import * as figures from "./figures.js";
import { colorOf } from "./format.js";

const EMPTY = { traces: [], x: { visible: false }, y: { visible: false } };
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const [RULE, MUTED] = [theme("rule"), theme("muted")];

const drawn = new Map(); // a chart's id, and what it shows; the longest undrawn comes first

function axis({ title, ...rest }) {
  return { title: { text: title, font: { size: 11 } }, gridcolor: RULE, zerolinecolor: RULE, nticks: 6, ...rest };
}

function draw(id, { traces, x, y }) {
  const element = document.getElementById(id);
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 42, r: 8, t: 10, b: 38 },
    font: { family: "system-ui, sans-serif", size: 11, color: MUTED },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    showlegend: false,
    xaxis: axis(x),
    yaxis: axis(y),
  };
  Plotly.react(element, traces, layout, { staticPlot: true });
}

function figuresOf({ equalizers = {}, charts: { history, plots } }) {
  return {
    history: history.length ? figures.history(history, Object.keys(equalizers)) : EMPTY,
    before: plots ? figures.samples(plots.before, MUTED) : EMPTY,
    after: plots ? figures.samples(plots.after, colorOf(0)) : EMPTY,
    taps: plots ? figures.taps(plots.taps, plots.taps_per_symbol) : EMPTY,
    response: plots ? figures.response(plots.response) : EMPTY,
  };
}

/** Redraws the BER and, in turn, one other chart that has changed. A chart that was blank does not wait its turn. */
export function showCharts(receiver) {
  const wanted = figuresOf(receiver);
  let isTurnTaken = false;
  for (const id of drawn.size ? [...drawn.keys()] : Object.keys(wanted)) {
    const content = wanted[id] === EMPTY ? "" : JSON.stringify(wanted[id]);
    const waits = id !== "history" && drawn.get(id) && content;
    if (drawn.get(id) === content || (waits && isTurnTaken)) continue;
    isTurnTaken ||= waits;
    drawn.delete(id);
    drawn.set(id, content);
    draw(id, wanted[id]);
  }
}

/** The next call of showCharts draws them all. */
export const forgetCharts = () => drawn.clear();
