// Scrolling EEG. Each sample is drawn once, on a tape that wraps around; a frame only copies it.

import { colour, label, Surface } from "./surface.js";

export const SCALES_UV = [25, 50, 100, 200, 500];

const SHOWN_S = 6;
const TAPE_S = 8;
const LAG_S = 0.12; // the scroll trails the newest sample, so that it glides between messages
const LEFT = 40;
const BOTTOM = 17;

export const decode = (base64) => Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0));

export class TraceChart {
  rowUv = 100;
  #scaled = false;
  #names = [];
  #rows = [];
  #faults = {};
  #highlighted = [];
  #pieces = [];
  #tape = document.createElement("canvas");
  #recorded = null;
  #pixelsPerS = 0;
  #shownEnd = 0;
  #drawnAt = 0;
  #labelled = false;

  constructor(canvas) {
    this.surface = new Surface(canvas, () => this.#draw(), { onReset: () => this.#retape() });
  }

  /** Start afresh with these channels. */
  reset(names) {
    this.#names = names;
    this.#pieces = [];
    this.#shownEnd = 0;
    this.#scaled = false;
    this.choose(names);
  }

  /** Show only these channels. */
  choose(names) {
    this.#rows = names.map((name) => this.#names.indexOf(name));
    this.#retape();
  }

  /** Give the labels of these channels the accent's colour. */
  highlight(names) {
    this.#highlighted = names;
    this.#labelled = false;
  }

  /** Set how many microvolts lie between two rows. */
  scale(rowUv) {
    this.rowUv = rowUv;
    this.#scaled = true;
    this.#retape();
  }

  /** Unless a scale is set, make a row `factor` times a usual channel's rms. Return if it did. */
  fit(quality, factor) {
    const sizes = Object.values(quality).map(({ rms_uv }) => rms_uv);
    const usual = sizes.sort((a, b) => a - b)[Math.floor(sizes.length / 2)];
    if (this.#scaled || !usual) return false;
    this.scale(SCALES_UV.find((rowUv) => rowUv >= factor * usual) ?? SCALES_UV.at(-1));
    return true;
  }

  /** Mark the channels that are replaced, since their trace is not their own. */
  mark(faults) {
    if (JSON.stringify(faults) !== JSON.stringify(this.#faults)) this.#labelled = false;
    this.#faults = faults;
  }

  add({ sfreq, start, step_uv, samples }) {
    const values = new Int16Array(decode(samples).buffer);
    const length = values.length / this.#names.length;
    if (!length) return;
    const piece = { sfreq, start, length, step_uv, values, end_s: (start + length) / sfreq };
    const pieces = this.#pieces;
    pieces.push(piece);
    while (pieces[0].end_s < piece.end_s - SHOWN_S - 1) pieces.shift();
    this.surface.redraw();
  }

  #retape() {
    const { width, height } = this.surface;
    this.#pixelsPerS = Math.max(Math.floor(((width - LEFT) * devicePixelRatio) / SHOWN_S), 0);
    this.#tape.width = this.#pixelsPerS * TAPE_S;
    this.#tape.height = Math.max(height - BOTTOM, 0) * devicePixelRatio;
    this.#recorded = null;
    this.#labelled = false;
    this.surface.redraw();
  }

  #record(piece) {
    const tape = this.#tape;
    const before = this.#recorded;
    this.#recorded = piece;
    const pen = tape.getContext("2d");
    const followsOn = before && before.start + before.length === piece.start;
    const left = (piece.start / piece.sfreq) * this.#pixelsPerS;
    const right = piece.end_s * this.#pixelsPerS;
    // Wipe what the last lap left, from just ahead of the previous piece to just ahead of this one.
    const wipeTo = Math.ceil(right) + 2;
    const wiped = before ? Math.ceil(before.end_s * this.#pixelsPerS) + 2 : -Infinity;
    const wipeFrom = Math.max(wiped, wipeTo - tape.width);
    const path = this.#outline(piece, followsOn ? before : null);
    pen.strokeStyle = colour("trace");
    pen.lineWidth = this.#rows.length > 24 ? 1 : devicePixelRatio;
    const firstLap = Math.floor(Math.min(wipeFrom, left - 4) / tape.width);
    for (let lap = firstLap; lap * tape.width < wipeTo; lap++) {
      pen.setTransform(1, 0, 0, 1, wipeFrom - lap * tape.width, 0);
      pen.clearRect(0, 0, wipeTo - wipeFrom, tape.height);
    }
    for (let lap = firstLap; lap * tape.width < wipeTo; lap++) {
      pen.setTransform(1, 0, 0, 1, left - lap * tape.width, 0);
      pen.stroke(path);
    }
  }

  #outline({ sfreq, length, step_uv, values }, before) {
    const width = this.#names.length;
    const pitch = this.#tape.height / (this.#rows.length + 1);
    const gain = step_uv / this.rowUv;
    const step = this.#pixelsPerS / sfreq;
    const path = new Path2D();
    this.#rows.forEach((column, row) => {
      const y = (value) => (row + 1 - Math.max(-3, Math.min(3, value * gain))) * pitch;
      if (before) path.moveTo(-step, y(before.values[(before.length - 1) * width + column]));
      else path.moveTo(0, y(values[column]));
      for (let i = 0; i < length; i++) path.lineTo(i * step, y(values[i * width + column]));
    });
    return path;
  }

  #draw() {
    if (!this.#labelled) this.#drawLabels();
    const tape = this.#tape;
    const newest = this.#pieces.at(-1)?.end_s;
    if (!newest || !tape.width || !tape.height) return;
    // Done here and not on arrival, so that a page which has fallen behind skips what is past.
    for (const piece of this.#pieces.slice(this.#pieces.indexOf(this.#recorded) + 1)) {
      this.#record(piece);
    }

    const now = performance.now();
    const elapsed = Math.min((now - this.#drawnAt) / 1000, 0.1);
    const behind = newest - LAG_S - this.#shownEnd;
    this.#shownEnd += Math.abs(behind) > 0.5 ? behind : elapsed * (1 + 2 * behind);
    this.#shownEnd = Math.min(this.#shownEnd, newest);
    this.#drawnAt = now;

    const pen = this.surface.canvas.getContext("2d");
    const left = Math.round(LEFT * devicePixelRatio);
    const span = SHOWN_S * this.#pixelsPerS;
    const start = Math.round((this.#shownEnd + TAPE_S - SHOWN_S) * this.#pixelsPerS) % tape.width;
    const first = Math.min(span, tape.width - start);
    const copy = (from, width, to) =>
      width && pen.drawImage(tape, from, 0, width, tape.height, to, 0, width, tape.height);
    pen.resetTransform();
    pen.clearRect(left, 0, span, tape.height);
    copy(start, first, left);
    copy(0, span - first, left + first);
    if (this.#shownEnd < newest) this.surface.redraw();
  }

  #drawLabels() {
    const pen = this.surface.begin();
    const { width, height } = this.surface;
    const pitch = (height - BOTTOM) / (this.#rows.length + 1);
    const names = this.#rows.map((column) => this.#names[column]);
    const isBad = (name) => (this.#faults[name] ?? "line_noise") !== "line_noise";
    const every = Math.ceil(11 / pitch);
    names.forEach((name, row) => {
      const neighbours = names.slice(Math.max(row - every + 1, 0), row + every);
      if (!isBad(name) && (row % every || neighbours.some(isBad))) return;
      const text = (isBad(name) ? "✕" : "") + name.slice(0, 5);
      let ink = this.#highlighted.includes(name) ? "accent" : "muted";
      if (isBad(name)) ink = "bad";
      label(pen, text, LEFT - 5, (row + 1) * pitch, "right", ink);
    });
    for (let ago = 0; ago <= SHOWN_S && names.length; ago += 2) {
      const align = { 0: "right", [SHOWN_S]: "left" }[ago] ?? "center";
      const x = width - (ago / SHOWN_S) * (width - LEFT);
      label(pen, ago ? `−${ago} s` : "now", x, height - 6, align);
    }
    this.#labelled = true;
  }
}
