// What the forms that fill the screen with a drawing have in common.

import { html } from "../common/dom.js";
import { Glide } from "./glide.js";

const WIDEST_PX = 1600; // the pictures are soft, so more pixels would add only work
const INVALID_LAG_S = 2; // slow, so that an artifact earns nothing but raises no storm
const BASELINE_LEVEL = 0.5;

/**
 * A subclass writes `draw(view)`. The view has the `pen`, the `level` from 0 to 1, `elapsedS` since
 * the last frame, and `half`: the picture's height is 1, and x runs from `-half` to `half`.
 */
export class Picture {
  /** A baseline shows the picture held half way, so that it differs only by the feedback. */
  showsBaseline = true;
  /** The newest moment. */
  moment = null;
  #lagS;
  #leastWidth;
  #glide = new Glide((level, elapsedS) => this.#drawFrame(level, elapsedS));

  /** On a screen that is narrower than `leastWidth` heights, the picture is drawn smaller. */
  constructor({ id, lagS, leastWidth = 0 }) {
    this.element = html("canvas", { id, class: "fills" });
    this.#lagS = lagS;
    this.#leastWidth = leastWidth;
  }

  get level() {
    return this.#glide.level;
  }

  follow(moment) {
    this.moment = moment;
    if (moment.mode === "off") this.#glide.stop();
    else if (moment.mode === "baseline") this.#glide.toward(BASELINE_LEVEL, this.#lagS);
    else this.#glide.toward(moment.value, moment.valid ? this.#lagS : INVALID_LAG_S);
  }

  #drawFrame(level, elapsedS) {
    const canvas = this.element;
    const width = Math.min(Math.round(innerWidth * devicePixelRatio), WIDEST_PX);
    const height = Math.round((width * innerHeight) / innerWidth);
    if (canvas.width !== width || canvas.height !== height) {
      canvas.width = width;
      canvas.height = height;
    }
    const scale = Math.min(height, width / this.#leastWidth);
    const pen = canvas.getContext("2d", { alpha: false });
    pen.setTransform(scale, 0, 0, scale, width / 2, (height - scale) / 2);
    // `margin` is what there is to fill above 0 and below 1.
    const margin = (height / scale - 1) / 2;
    this.draw({ pen, level, elapsedS, half: width / scale / 2, margin });
  }
}

export const mix = (from, to, share) => from + (to - from) * share;

export const clamp = (value) => Math.min(Math.max(value, 0), 1);

/** Mix two colours, each `[red, green, blue]`. */
export const mixColours = (from, to, share) => from.map((part, i) => mix(part, to[i], share));

export const css = (colour, opacity = 1) => `rgb(${colour.map(Math.round).join(" ")} / ${opacity})`;

export const blend = (from, to, share) => css(mixColours(from, to, share));

/** A fixed, even scatter between 0 and 1: the same arguments always give the same number. */
export function scatter(index, salt) {
  return Math.abs(Math.sin(index * 12.9898 + salt * 78.233) * 43758.5) % 1;
}

export function disc(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

export function box(pen, { x, y, width, height, radius = 0 }) {
  pen.beginPath();
  pen.roundRect(x, y, width, height, radius);
  pen.fill();
}

/** Add straight lines through points, each `[x, y]`, to a new path. */
export function trace(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
}

/** Fill from the curve `top(x)` down to `floor`, across the whole picture. */
export function fillBelow({ pen, half }, floor, top) {
  const step = 0.012;
  pen.beginPath();
  pen.moveTo(-half, floor);
  for (let x = -half; x < half + step; x += step) pen.lineTo(x, top(x));
  pen.lineTo(half + step, floor);
  pen.fill();
}

/** An ellipse of light that fades toward its edge. */
export function glow(pen, { x, y, width, height = width, colour, opacity }) {
  const fade = pen.createRadialGradient(0, 0, 0, 0, 0, 1);
  fade.addColorStop(0, css(colour, opacity));
  fade.addColorStop(1, css(colour, 0));
  pen.save();
  pen.transform(width, 0, 0, height, x, y);
  pen.fillStyle = fade;
  pen.fillRect(-1, -1, 2, 2);
  pen.restore();
}
