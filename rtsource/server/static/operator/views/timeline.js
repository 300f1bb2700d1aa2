// A protocol's blocks as a row of bars, each as wide as it is long.

import { fill, html } from "../../common/dom.js";
import { capital, clock, words } from "../../common/format.js";

const BLOCK_TONES = {
  feedback: "good",
  baseline: "note",
  calibration: "note",
  transfer: "warning",
};

export function drawTimeline(list, blocks) {
  fill(list, blocks.map(timelineItem));
  list.hidden = !blocks.length;
  list.style.setProperty("--blocks", blocks.length);
}

function timelineItem({ kind, name, duration_s }) {
  const label = capital(words(name));
  const title = duration_s ? `${label}, ${clock(duration_s)}` : label;
  const tone = BLOCK_TONES[kind] ?? "plain";
  const item = html("li", { "data-tone": tone, title }, html("span", {}, label));
  item.style.flex = `${duration_s ?? 30} 1 0`;
  return item;
}
