// A canvas that follows its element's size, the screen's density and the theme.

import { on } from "../store.js";

const SLOW_FRAME_MS = 120;
const LONGEST_REST_MS = 1500;

let restUntil = 0;
const colours = new Map();
on("theme", () => colours.clear());

/** Return a colour of the theme as `[red, green, blue]`. */
export function rgb(name) {
  if (!colours.has(name)) {
    const probe = document.head.appendChild(document.createElement("meta"));
    probe.style.color = `var(--${name})`;
    const parts = getComputedStyle(probe).color.match(/[\d.]+/g);
    colours.set(name, parts.slice(0, 3).map(Number));
    probe.remove();
  }
  return colours.get(name);
}

export const colour = (name, opacity = 1) => `rgb(${rgb(name).join(" ")} / ${opacity})`;

/** After a slow frame all plots rest, so that a busy machine still takes messages and clicks. */
function noteFrame(askedAt) {
  const now = performance.now();
  if (now - askedAt > SLOW_FRAME_MS)
    restUntil = now + Math.min(3 * (now - askedAt), LONGEST_REST_MS);
}

/** Calls `draw` at most once a frame, and only while the canvas is in sight. */
export class Surface {
  width = 0;
  height = 0;
  #draw;
  #asked = false;
  #isInSight = true;

  constructor(canvas, draw, { onReset, density } = {}) {
    this.canvas = canvas;
    this.#draw = draw;
    const reset = () => {
      if (!canvas.isConnected) return;
      this.width = canvas.clientWidth;
      this.height = canvas.clientHeight;
      canvas.width = Math.round(this.width * (density ?? devicePixelRatio));
      canvas.height = Math.round(this.height * (density ?? devicePixelRatio));
      onReset?.();
      if (this.width && this.height) draw();
    };
    new ResizeObserver(reset).observe(canvas);
    new IntersectionObserver((changes) => {
      this.#isInSight = changes.at(-1).isIntersecting;
      this.redraw();
    }).observe(canvas);
    on("theme", reset);
  }

  redraw() {
    if (this.#asked || !this.#isInSight || !this.width || !this.height) return;
    this.#asked = true;
    const askedAt = performance.now();
    const draw = () => {
      this.#asked = false;
      noteFrame(askedAt);
      if (this.width && this.height) this.#draw();
    };
    if (askedAt < restUntil) setTimeout(() => this.#askAgain(), restUntil - askedAt);
    else requestAnimationFrame(draw);
  }

  #askAgain() {
    this.#asked = false;
    this.redraw();
  }

  /** Return the cleared 2-D context, which counts in CSS pixels. */
  begin() {
    const pen = this.canvas.getContext("2d");
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = FONT;
    pen.textBaseline = "middle";
    pen.lineJoin = "round";
    return pen;
  }
}

const FONT = `11px ${getComputedStyle(document.documentElement).fontFamily}`;

export function label(pen, text, x, y, align, ink = "muted") {
  pen.fillStyle = colour(ink);
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

export function rule(pen, x, y, width, height, ink = "line") {
  pen.fillStyle = colour(ink);
  pen.fillRect(Math.round(x), Math.round(y), width, height);
}

/** Return round numbers from `low` to `high`, at most about `most` of them. */
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 3);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}
