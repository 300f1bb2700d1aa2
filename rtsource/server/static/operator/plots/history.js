// Charts of the last minute.

import { words } from "../../common/format.js";
import { LONGEST_STEP_S, store, WINDOW_S } from "../store.js";
import { colour, label, rule, Surface, ticks } from "./surface.js";

export const MOST_LANES = 5;
const AXIS_PX = 17;

/** A line, with its threshold and rewards if it has them. `read` maps a moment to its number. */
export class LineChart {
  read = () => null;

  constructor(canvas, { ink, withTarget = false }) {
    this.ink = ink;
    this.withTarget = withTarget;
    this.surface = new Surface(canvas, () => this.#draw());
  }

  #draw() {
    const pen = this.surface.begin();
    const frame = new Frame(this.surface, pen, 40);
    const threshold = (moment) => (this.withTarget ? moment.threshold : null);
    const values = frame.moments.flatMap((moment) => [this.read(moment), threshold(moment)]);
    const [low, high] = extent(values.filter(Number.isFinite));
    const y = (value) => frame.bottom - ((value - low) / (high - low)) * (frame.bottom - 4);

    for (const tick of values.some(Number.isFinite) ? ticks(low, high, frame.bottom / 20) : []) {
      rule(pen, frame.left, y(tick), frame.right - frame.left, 1);
      label(pen, String(tick).replace("-", "−"), frame.left - 7, Math.max(y(tick), 6), "right");
    }
    if (this.withTarget) {
      pen.fillStyle = colour("good", 0.2);
      for (const run of frame.runs((moment) => (moment.reward ? 1 : null))) {
        pen.fillRect(run[0][0], 0, run.at(-1)[0] - run[0][0] + 1, frame.bottom);
      }
      frame.drawMarks();
      pen.setLineDash([6, 4]);
      stroke(pen, frame.runs(threshold), y, colour("warn"), 1.5);
      pen.setLineDash([]);
    }
    const runs = frame.runs(this.read);
    const fade = pen.createLinearGradient(0, 0, 0, frame.bottom);
    fade.addColorStop(0, colour(this.ink, 0.22));
    fade.addColorStop(1, colour(this.ink, 0));
    shade(pen, runs, y, frame.bottom, fade);
    stroke(pen, runs, y, colour(this.ink), 2);
  }
}

/** A named lane for each probability, or for those that have lately been highest. */
export class LaneChart {
  /** Each is `{ feature, name }`. */
  lanes = [];

  constructor(canvas) {
    this.surface = new Surface(canvas, () => this.#draw());
  }

  #draw() {
    const pen = this.surface.begin();
    const widest = Math.max(0, ...this.lanes.map((lane) => pen.measureText(lane.name).width));
    const frame = new Frame(this.surface, pen, Math.min(Math.max(widest + 10, 40), 110));
    const total = ({ feature }) =>
      frame.moments.reduce((sum, moment) => sum + (moment.features[feature] ?? 0), 0);
    const totals = new Map(this.lanes.map((lane) => [lane, total(lane)]));
    const leading = this.lanes.toSorted((a, b) => totals.get(b) - totals.get(a));
    const shown = this.lanes.filter((lane) => leading.indexOf(lane) < MOST_LANES);
    const height = frame.bottom / shown.length;
    shown.forEach((lane, row) => {
      const floor = (row + 1) * height;
      const y = (probability) => floor - probability * height * 0.86;
      const runs = frame.runs((moment) => moment.features[lane.feature]);
      rule(pen, frame.left, floor - 1, frame.right - frame.left, 1);
      shade(pen, runs, y, floor, colour(`series-${(this.lanes.indexOf(lane) % 4) + 1}`, 0.85));
      label(pen, lane.name, frame.left - 7, Math.max(floor - height / 2, 6), "right");
    });
  }
}

/** The time axis, which it draws, and the moments that lie on it. */
class Frame {
  constructor({ width, height }, pen, left) {
    this.pen = pen;
    this.left = left;
    this.right = width - 2;
    this.bottom = height - AXIS_PX;
    this.end = store.state?.time_s ?? 0;
    this.moments = store.moments.filter((moment) => moment.time_s >= this.end - WINDOW_S);
    for (let ago = 0; ago <= WINDOW_S; ago += 15) {
      const align = { 0: "right", [WINDOW_S]: "left" }[ago] ?? "center";
      label(pen, ago ? `−${ago} s` : "now", this.x(this.end - ago), height - 6, align);
    }
  }

  x(time_s) {
    return this.right - ((this.end - time_s) / WINDOW_S) * (this.right - this.left);
  }

  /** Return the unbroken stretches of `[x, value]`: no line may bridge what is missing. */
  runs(read) {
    const runs = [];
    let previous = -Infinity;
    for (const moment of this.moments) {
      const value = read(moment);
      const known = Number.isFinite(value);
      if (known && moment.time_s - previous > LONGEST_STEP_S) runs.push([]);
      if (known) runs.at(-1).push([this.x(moment.time_s), value]);
      previous = known ? moment.time_s : -Infinity;
    }
    return runs;
  }

  drawMarks() {
    let free = 0;
    for (const { kind, time_s, text, data } of store.events) {
      const x = this.x(time_s);
      if (!["block", "marker"].includes(kind) || x < this.left) continue;
      rule(this.pen, x, 0, 1, this.bottom, "edge");
      const name = (kind === "block" ? words(data.name) : text).slice(0, 24);
      if (x < free || x + 5 + this.pen.measureText(name).width > this.right) continue;
      label(this.pen, name, x + 5, 8, "left");
      free = x + 10 + this.pen.measureText(name).width;
    }
  }
}

export function extent(values) {
  if (!values.length) return [0, 1];
  const low = Math.min(...values);
  const high = Math.max(...values);
  const margin = 0.12 * (high - low || Math.abs(high) || 1);
  return [low >= 0 ? Math.max(low - margin, 0) : low - margin, high + margin];
}

export function stroke(pen, runs, y, style, width) {
  pen.beginPath();
  for (const run of runs) {
    pen.moveTo(run[0][0], y(run[0][1]));
    for (const [x, value] of run) pen.lineTo(x, y(value));
  }
  pen.strokeStyle = style;
  pen.lineWidth = width;
  pen.stroke();
}

function shade(pen, runs, y, floor, style) {
  pen.beginPath();
  for (const run of runs) {
    pen.moveTo(run[0][0], floor);
    for (const [x, value] of run) pen.lineTo(x, y(value));
    pen.lineTo(run.at(-1)[0], floor);
  }
  pen.fillStyle = style;
  pen.fill();
}
