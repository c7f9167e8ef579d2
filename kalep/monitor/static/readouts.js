// Everything on the page that is text. Telemetry gets in through textContent alone, so it can never be markup.

import { NOTHING, ber, colorOf, count, duration, evm, fixed, interval, percent, rate, share, signed } from "./format.js";

function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** The parent's children, after making them as many as wanted. Reusing them keeps focus and spares the layout. */
function children(parent, tag, wanted) {
  while (parent.children.length > wanted) parent.lastChild.remove();
  while (parent.children.length < wanted) parent.append(document.createElement(tag));
  return [...parent.children];
}

const show = (id, text) => write(document.getElementById(id), text);
const list = (...parts) => parts.filter(Boolean).join(" · ");

function showState(state, label, notice) {
  if (document.body.dataset.state !== state) document.body.dataset.state = state;
  show("state", label);
  show("notice", notice);
}

export function showUnreachable(seconds) {
  showState("unreachable", "Stale", `The monitor has not answered for ${duration(seconds)}. Reconnecting…`);
}

export function showChoices(receivers, chosen, choose) {
  children(document.getElementById("receivers"), "button", receivers.length).forEach((button, place) => {
    const { name, endpoint, state } = receivers[place];
    const needsEndpoint = !name || receivers.filter((other) => other.name === name).length > 1;
    write(button, list(name, needsEndpoint && endpoint, state !== "live" && state));
    button.ariaPressed = String(place === chosen);
    button.onclick = () => choose(place);
  });
}

export function showReceiver(receiver) {
  showState(...stateOf(receiver));
  show("link", receiver.link ?? "");
  for (const [id, [value, note]] of Object.entries(tilesOf(receiver))) {
    show(id, value);
    show(`${id}-note`, note || "\u00a0");
  }
  showEqualizers(receiver);
  showQuality(receiver);
  const doubts = receiver.doubts ?? [];
  children(document.getElementById("doubts"), "li", doubts.length).forEach((item, place) => write(item, `Doubt: ${doubts[place]}`));
}

/** Figures that this link does not have are left out. */
function showQuality(receiver) {
  const { frequency_offset: offset, symbol_rate } = receiver;
  const carrier = offset != null && symbol_rate ? signed(offset * symbol_rate, 1, " Hz") : signed(offset && 100 * offset, 3, "% of the rate");
  const rows = [
    ["EVM, rms", evm(receiver.evm_percent)],
    ["EVM, peak", evm(receiver.evm_peak_percent)],
    ["MER", fixed(receiver.mer_db, 1, " dB")],
    ["I/Q gain", signed(receiver.iq_gain_db, 2, " dB")],
    ["I/Q skew", signed(receiver.iq_skew_deg, 1, "°")],
    ["I/Q offset", fixed(receiver.iq_offset_db, 1, " dB")],
    ["Carrier error", carrier],
    ["Clock error", signed(receiver.clock_offset_ppm, 1, " ppm")],
  ].filter(([, value], place) => place < 3 || value !== NOTHING);
  children(document.getElementById("quality"), "tr", rows.length).forEach((row, place) => {
    children(row, "td", 2).forEach((cell, column) => write(cell, rows[place][column]));
  });
}

function stateOf({ state, endpoint, age_s, symbols_per_s }) {
  if (state === "waiting") return [state, "Waiting", `Nothing heard yet. Start kalep rx with --telemetry ${endpoint}`];
  if (state === "stale") return [state, "Stale", `The receiver has been silent for ${duration(age_s)}. These figures are old.`];
  if (state === "ended") return [state, "Ended", `The run ended ${duration(age_s)} ago. These are its totals.`];
  return symbols_per_s ? [state, "Live", ""] : ["idle", "No samples", ""];
}

function removed(conditioning) {
  const { dc, tones = [], pulses, coloured_noise } = conditioning ?? {};
  return [dc && "DC removed", tones.length && `tones removed: ${tones.length}`, pulses && `pulses erased: ${count(pulses)}`, coloured_noise && "noise whitened"];
}

function missing({ slips, missed_frames, missed_bits, unmatched_bits, clipped }) {
  return [
    slips && `slips: ${count(slips)}`,
    missed_frames && `${count(missed_frames)} frames missed`,
    missed_bits && `${count(missed_bits)} bits missed`,
    unmatched_bits && `${count(unmatched_bits)} bits unmatched`,
    clipped && `${percent(clipped)} clipped`,
  ];
}

function tilesOf(receiver) {
  const { snr_db, frames, seconds, restarts, malformed_messages } = receiver;
  const faults = Object.entries(receiver.faults ?? {}).map(([cause, times]) => `${count(times)} ${cause}`);
  const bound = receiver.ber === 0 && receiver.ber_high != null && `< ${share(receiver.ber_high)} at 95%`;
  return {
    ber: [ber(receiver), list(bound, receiver.algorithm, receiver.samples && (receiver.reference ?? "no reference"))],
    evm: [evm(receiver.evm_percent), receiver.evm_reference && `against the ${receiver.evm_reference}`],
    snr: [snr_db == null ? NOTHING : `${snr_db.toFixed(1)} dB`, list(snr_db != null && "measured", ...removed(receiver.conditioning))],
    lock: [receiver.lock ?? NOTHING, frames != null && `${count(frames)} frames`],
    throughput: [rate(receiver.symbols_per_s), list(seconds && `running ${duration(seconds)}`, restarts && `restarts: ${restarts}`)],
    losses: [
      count(receiver.lost_samples),
      list(...missing(receiver), ...faults, malformed_messages && `${count(malformed_messages)} unreadable reports`),
    ],
  };
}

function showEqualizers({ equalizers = {}, blocks }) {
  const columns = {
    BER: ber,
    "95% interval": interval,
    ...(blocks == null
      ? { "last second": (counts) => ber(counts, "recent_ber") }
      : { "raw BER": (counts) => share(counts.raw_ber), BLER: (counts) => share(counts.block_error_rate) }),
    errors: (counts) => count(counts.errors),
    bits: (counts) => count(counts.bits),
    ...(Object.values(equalizers).some((counts) => counts.missed_bits) && { missed: (counts) => count(counts.missed_bits) }),
  };
  const rows = [
    ["whole run", ...Object.keys(columns)],
    ...Object.entries(equalizers).map(([name, counts]) => [name, ...Object.values(columns).map((cell) => cell(counts))]),
  ];
  children(document.getElementById("equalizers"), "tr", rows.length).forEach((row, place) => {
    if (place) row.style.setProperty("--color", colorOf(place - 1));
    children(row, place ? "td" : "th", rows[place].length).forEach((cell, column) => write(cell, rows[place][column]));
  });
}
