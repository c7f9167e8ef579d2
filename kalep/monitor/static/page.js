// Asks the monitor once a second while the page is visible, and goes on asking whatever the answer.

import { forgetCharts, showCharts } from "./charts.js";
import { showChoices, showReceiver, showUnreachable } from "./readouts.js";

const EVERY_MS = 1000;
const PATIENCE_MS = 3000;

let chosen = 0;
let answeredAt = performance.now();

async function ask() {
  try {
    const response = await fetch(`api/status?charts=${chosen}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    return (await response.json()).receivers;
  } catch {
    return null;
  }
}

async function refresh() {
  const receivers = await ask();
  if (!receivers) return showUnreachable((performance.now() - answeredAt) / 1000);
  answeredAt = performance.now();
  if (chosen >= receivers.length) return choose(0); // the monitor came back with fewer
  if (!receivers[chosen].charts) return; // the choice changed while we were asking
  showChoices(receivers, chosen, choose);
  showReceiver(receivers[chosen]);
  showCharts(receivers[chosen]);
}

function choose(place) {
  chosen = place;
  forgetCharts();
  refresh();
}

async function keepFresh() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(keepFresh, EVERY_MS);
  }
}

addEventListener("resize", forgetCharts);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => choose(chosen));
keepFresh();
