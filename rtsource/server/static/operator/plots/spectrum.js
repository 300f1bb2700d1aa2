// The power spectrum.

import { colour, label, rule, Surface, ticks } from "./surface.js";

const LEFT = 40;
const BAND_INKS = { trained: "good", inhibit: "warn" };

export class SpectrumChart {
  #spectrum = null;

  constructor(canvas) {
    this.surface = new Surface(canvas, () => this.#draw());
  }

  show(spectrum) {
    this.#spectrum = spectrum;
    this.surface.redraw();
  }

  #draw() {
    const pen = this.surface.begin();
    if (!this.#spectrum) return;
    const { step_hz, all_db, feedback_db, bands } = this.#spectrum;
    const { width, height } = this.surface;
    const bottom = height - 17;
    const first = Math.ceil(1 / step_hz);
    const shown = [...all_db.slice(first), ...(feedback_db ?? []).slice(first)];
    const high = 10 * Math.ceil(Math.max(...shown) / 10 + 0.1);
    const low = Math.max(10 * Math.floor(Math.min(...shown) / 10 - 0.01), high - 60);
    const topHz = (all_db.length - 1) * step_hz;
    const x = (hz) => LEFT + (hz / topHz) * (width - LEFT - 2);
    const y = (db) => 5 + ((high - Math.max(db, low)) / (high - low)) * (bottom - 5);

    for (const db of ticks(low, high, bottom / 22)) {
      rule(pen, LEFT, y(db), width - LEFT, 1);
      label(pen, String(db).replace("-", "−"), LEFT - 7, y(db), "right");
    }
    for (const hz of ticks(0, topHz - 3, width / 50)) {
      label(pen, hz ? hz : "0 Hz", x(hz), height - 6, "center");
    }
    for (const { role, low_hz, high_hz } of bands) {
      pen.fillStyle = colour(BAND_INKS[role], 0.16);
      pen.fillRect(x(low_hz), 5, x(high_hz) - x(low_hz), bottom - 5);
    }
    for (const [curve, ink, lineWidth] of [
      [all_db, "muted", 1.2],
      [feedback_db ?? [], "accent", 2],
    ]) {
      pen.beginPath();
      for (let bin = first; bin < curve.length; bin++) pen.lineTo(x(bin * step_hz), y(curve[bin]));
      pen.strokeStyle = colour(ink);
      pen.lineWidth = lineWidth;
      pen.stroke();
    }
  }
}
