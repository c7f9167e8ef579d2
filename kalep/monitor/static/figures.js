// Each chart as Plotly traces and axes. They hold numbers only, because Plotly would read names as markup.

import { colorOf, theme } from "./format.js";

const GAP_S = 2.5;
const LEAST_SPAN_S = 20;
const LEAST_BER = 1e-12;
const RESPONSE_RANGE_DB = 50;
const SPECTRUM_RANGE_DB = 90;
const PATHS_RANGE_DB = 30;

const line = (x, y, color, style = {}) => ({ x, y, mode: "lines", line: { color, width: 2, ...style } });
const largest = (values) => Math.max(...values.map(Math.abs)) || 1;

/** Round-capped strokes of no length. They make one SVG path, where markers would make an element each. */
function dots(x, y, color, width) {
  const strokes = (values) => values.flatMap((value) => [value, value, null]);
  return line(strokes(x), strokes(y), color, { width, simplify: false });
}

/** The unbroken stretches of an equalizer's history, each of one kind: counted or estimated. */
function stretchesOf(history, name) {
  const stretches = [];
  for (const [time, rates] of history.filter(([, rates]) => Object.hasOwn(rates, name))) {
    const [ber, low, high] = rates[name];
    const point = { time, ber, low, high, isEstimate: high == null };
    const last = stretches.at(-1)?.at(-1);
    if (!last || time - last.time > GAP_S || last.isEstimate !== point.isEstimate) stretches.push([]);
    stretches.at(-1).push(point);
  }
  return stretches;
}

/** A second without errors lies on the floor, below any with errors. Its band still reaches the upper bound. */
function berTraces(stretches, color, floor) {
  const along = (parts, value) => parts.flatMap((points) => [...points.map(value), null]);
  const curve = (parts, value, style) => line(along(parts, (point) => point.time), along(parts, value), color, style);
  const counted = stretches.filter(([first]) => !first.isEstimate);
  const estimated = stretches.filter(([first]) => first.isEstimate);
  const outlines = counted.map((points) => [
    ...points.map(({ time, high }) => ({ time, edge: high })),
    ...points.map(({ time, low }) => ({ time, edge: Math.max(low, floor) })).reverse(),
  ]);
  const level = (point) => point.ber || floor;
  const lone = counted.filter((points) => points.length === 1).flat();
  return [
    { ...curve(outlines, (point) => point.edge, { width: 0 }), fill: "toself", fillcolor: `${color}30` },
    curve(counted, level),
    dots(lone.map((point) => point.time), lone.map(level), color, 5),
    curve(estimated, (point) => Math.max(point.ber, LEAST_BER), { dash: "dash" }),
  ].filter((trace) => trace.y.some(Boolean));
}

/** Powers of ten, with the floor labelled 0. */
function berAxis(lowest) {
  const step = lowest < -8 ? 2 : 1;
  const powers = Array.from({ length: Math.floor(-lowest / step) }, (_, place) => -place * step);
  return {
    type: "log",
    range: [1.03 * lowest, 0],
    tickvals: [...powers, lowest].map((power) => 10 ** power),
    ticktext: [...powers.map((power) => (power ? `10<sup>−${-power}</sup>` : "1")), "0"],
  };
}

export function history(seconds, names) {
  const stretches = names.map((name) => stretchesOf(seconds, name));
  const levels = stretches.flat(2).map((point) => Math.max(point.ber || point.high || 0, LEAST_BER));
  const lowest = Math.floor(Math.log10(Math.min(1e-3, ...levels) / 2));
  return {
    traces: stretches.flatMap((each, place) => berTraces(each, colorOf(place), 10 ** lowest)),
    x: { title: "seconds from now", range: [Math.min(seconds[0][0], -LEAST_SPAN_S), 0] },
    y: berAxis(lowest),
  };
}

/** Complex samples as a constellation, and real ones against time. */
export function samples([real, imaginary], color) {
  const limit = 1.1 * largest([...real, ...imaginary]);
  const range = [-limit, limit];
  if (imaginary.some(Boolean)) {
    return { traces: [dots(real, imaginary, color, 3)], x: { title: "I", range }, y: { title: "Q", range, scaleanchor: "x" } };
  }
  return { traces: [dots([...real.keys()], real, color, 3)], x: { title: "sample", range: [0, real.length] }, y: { range } };
}

export function spectrum({ levels_db, first, step, sample_rate }) {
  const units = [["MHz", 1e6], ["kHz", 1e3], ["Hz", 1]];
  const [unit, size] = sample_rate ? (units.find(([, size]) => sample_rate >= 2 * size) ?? units[2]) : ["cycles a sample", 1];
  const frequencies = levels_db.map((_, bin) => ((first + bin * step) * (sample_rate ?? 1)) / size);
  const top = 10 * Math.ceil(Math.max(...levels_db) / 10 + 0.2);
  const bottom = 10 * Math.floor(Math.min(...levels_db) / 10 - 0.2);
  return {
    traces: [line(frequencies, levels_db, colorOf(2), { width: 1.5 })],
    x: { title: unit },
    y: { title: "dBFS a bin", range: [Math.max(bottom, top - SPECTRUM_RANGE_DB), top] },
  };
}

/** Each row runs from one symbol before its centre to one after. */
export function eye(rows) {
  const times = rows.flatMap((row) => [...row.map((_, place) => (2 * place) / (row.length - 1) - 1), null]);
  const limit = 1.05 * largest(rows.flat());
  return {
    traces: [line(times, rows.flatMap((row) => [...row, null]), `${colorOf(0)}90`, { width: 1 })],
    x: { title: "symbols", range: [-1, 1] },
    y: { title: "I", range: [-limit, limit] },
  };
}

export function taps([real, imaginary], perSymbol) {
  const isComplex = imaginary.some(Boolean);
  const heights = isComplex ? real.map((value, place) => Math.hypot(value, imaginary[place])) : real;
  const delays = heights.map((_, place) => place / perSymbol);
  const stems = line(delays.flatMap((delay) => [delay, delay, null]), heights.flatMap((height) => [0, height, null]), colorOf(4));
  return {
    traces: [stems, dots(delays, heights, colorOf(4), heights.length > 32 ? 3 : 8)],
    x: { title: "delay, symbols", range: [-0.5, (delays.at(-1) ?? 0) + 0.5] },
    y: { title: isComplex ? "magnitude" : "", range: [1.15 * Math.min(0, ...heights), 1.15 * Math.max(0, ...heights)] },
  };
}

/** Power by delay and time, with the latest row at time 0. */
export function paths({ db_below, first_delay, delay_step, symbols_per_row }, symbolRate) {
  const [timeUnit, timeScale] = symbolRate ? ["seconds", 1 / symbolRate] : ["symbols", 1];
  const [delayUnit, delayScale] = symbolRate ? ["ms", 1000 / symbolRate] : ["symbols", 1];
  const map = {
    type: "heatmap",
    z: db_below.map((row) => row.map((level) => -level)),
    transpose: true,
    x0: (1 - db_below.length) * symbols_per_row * timeScale,
    dx: symbols_per_row * timeScale,
    y0: first_delay * delayScale,
    dy: delay_step * delayScale,
    zmin: -PATHS_RANGE_DB,
    zmax: 0,
    zsmooth: "fast",
    colorscale: [[0, theme("card")], [0.6, theme("heat-middle")], [1, theme("heat-top")]],
    colorbar: { thickness: 8, outlinewidth: 0, dtick: 10, ypad: 0 },
  };
  return {
    traces: [map],
    x: { title: `${timeUnit} before the latest estimate`, showgrid: false, zeroline: false },
    y: { title: `delay, ${delayUnit}`, showgrid: false, zeroline: false },
  };
}

export function response([frequencies, gainsDb]) {
  const top = Math.max(...gainsDb);
  const bottom = Math.max(Math.min(...gainsDb), top - RESPONSE_RANGE_DB);
  return {
    traces: [line(frequencies, gainsDb, colorOf(4))],
    x: { title: "cycles a symbol" },
    y: { title: "dB", range: [bottom - 3, top + 3] },
  };
}
