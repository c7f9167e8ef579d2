// Numbers as people read them.

export const NOTHING = "–";

const SERIES = 6;
const LEAST_ESTIMATE = 1e-9; // as in display.py
const WHOLE = new Intl.NumberFormat("en");

/** A colour of style.css, as it is now: light or dark. */
export const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const colorOf = (place) => theme(`series-${place % SERIES}`);
export const count = (value) => (value == null ? NOTHING : WHOLE.format(value));
export const share = (value) => (value == null ? NOTHING : value === 0 ? "0" : value.toExponential(2));
export const percent = (value) => `${Number((100 * value).toPrecision(2))}%`;

export const evm = (value) => (value == null ? NOTHING : `${value.toFixed(value < 10 ? 2 : 1)}%`);
export const fixed = (value, digits, unit) => (value == null ? NOTHING : `${value.toFixed(digits)}${unit}`);

/** With its sign, unless it rounds to 0. */
export function signed(value, digits, unit) {
  const options = { signDisplay: "exceptZero", minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value == null ? NOTHING : `${value.toLocaleString("en", options)}${unit}`;
}

/** A counted rate, or else the estimate. */
export function ber(counts, key = "ber") {
  if (counts[key] != null || key !== "ber" || counts.estimated_ber == null) return share(counts[key]);
  if (counts.estimated_ber < LEAST_ESTIMATE) return `< ${LEAST_ESTIMATE} (estimate)`;
  return `≈ ${counts.estimated_ber.toExponential(1)} (estimate)`;
}

export const interval = (counts) => (counts.ber == null ? NOTHING : `${share(counts.ber_low)} to ${share(counts.ber_high)}`);

export function rate(perSecond) {
  if (perSecond == null) return NOTHING;
  if (perSecond >= 1e6) return `${(perSecond / 1e6).toFixed(2)} Msym/s`;
  return perSecond >= 1e4 ? `${(perSecond / 1e3).toFixed(0)} ksym/s` : `${perSecond.toFixed(0)} sym/s`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
