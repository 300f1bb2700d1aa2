// The whole session: the trained feature as a line, over bars for the share of time rewarded.

import { clock } from "../../common/format.js";
import { store } from "../store.js";
import { extent, stroke } from "./history.js";
import { colour, label, rule, Surface, ticks } from "./surface.js";

const LEFT = 40;
const RIGHT = 34;
const AXIS_PX = 17;
const SHORTEST_S = 120;
/** The bars have the lower part of the plot to themselves. */
const BARS_SHARE = 0.3;
const MOST_BLOCK_LINES = 40;

export class TrendChart {
  #trend = null;
  #plannedS = 0;

  constructor(canvas) {
    this.surface = new Surface(canvas, () => this.#draw());
  }

  /** Start afresh, for a session with these blocks. */
  reset(blocks) {
    this.#plannedS = blocks.reduce((sum, block) => sum + (block.duration_s ?? 0), 0);
    this.show(null);
  }

  show(trend) {
    this.#trend = trend;
    this.surface.redraw();
  }

  #draw() {
    const pen = this.surface.begin();
    if (!this.#trend) return;
    const { step_s, feature } = this.#trend;
    const { width, height } = this.surface;
    // The axis grows with the session, so that its first minutes are not squeezed into a corner.
    const elapsedS = feature.length * step_s;
    const roomS = Math.max(1.25 * elapsedS, SHORTEST_S);
    const spanS = this.#plannedS ? Math.max(Math.min(roomS, this.#plannedS), elapsedS) : roomS;
    const bottom = height - AXIS_PX;
    const frame = {
      pen,
      bottom,
      right: width - RIGHT,
      barsTop: bottom * (1 - BARS_SHARE),
      x: (seconds) => LEFT + (seconds / spanS) * (width - LEFT - RIGHT),
    };
    for (const minutes of ticks(0, spanS / 60, width / 90)) {
      label(pen, clock(60 * minutes), frame.x(60 * minutes), height - 6, "center");
    }
    drawBlocks(frame);
    drawShares(frame, this.#trend);
    drawFeature(frame, this.#trend);
  }
}

function drawBlocks({ pen, x, bottom }) {
  const starts = store.events.filter(({ kind, time_s }) => kind === "block" && time_s > 0);
  if (starts.length > MOST_BLOCK_LINES) return;
  for (const { time_s } of starts) rule(pen, x(time_s), 0, 1, bottom);
}

function drawShares({ pen, x, right, barsTop, bottom }, { step_s, rewarded }) {
  rule(pen, LEFT, bottom, right - LEFT, 1, "edge");
  rule(pen, LEFT, barsTop, right - LEFT, 1);
  label(pen, "100%", right + 4, barsTop, "left");
  label(pen, "0", right + 4, bottom - 3, "left");
  pen.fillStyle = colour("good", 0.45);
  rewarded.forEach((share, step) => {
    const left = x(step * step_s);
    const tall = (share ?? 0) * (bottom - barsTop);
    pen.fillRect(left, bottom - tall, x((step + 1) * step_s) - left, tall);
  });
}

function drawFeature({ pen, x, right, barsTop }, { step_s, feature }) {
  const known = feature.filter(Number.isFinite);
  if (!known.length) return;
  const [low, high] = extent(known);
  const floor = barsTop - 8;
  const y = (value) => floor - ((value - low) / (high - low)) * (floor - 6);
  for (const tick of ticks(low, high, floor / 24)) {
    rule(pen, LEFT, y(tick), right - LEFT, 1);
    label(pen, String(tick).replace("-", "−"), LEFT - 7, y(tick), "right");
  }
  const runs = [];
  feature.forEach((value, step) => {
    if (!Number.isFinite(value)) return;
    if (!Number.isFinite(feature[step - 1])) runs.push([]);
    runs.at(-1).push([x((step + 0.5) * step_s), value]);
  });
  pen.lineCap = "round"; // so that a lone step shows as a dot
  stroke(pen, runs, y, colour("accent"), 2);
}
