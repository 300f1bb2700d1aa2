// A lake under the moon. As the value rises, the swell dies down and the clouds draw back.

import { Glide } from "./glide.js";

const LAG_S = 0.5;
const NEUTRAL_LAG_S = 2; // slow, so that a blink earns nothing but raises no storm
const WIDEST_PX = 1600; // the picture is soft, so more pixels would add only work
const HORIZON = 0.56;
const N_WAVES = 11;

const mix = (from, to, share) => from + (to - from) * share;
const blend = (from, to, share, opacity = 1) =>
  `rgb(${from.map((part, i) => Math.round(mix(part, to[i], share))).join(" ")} / ${opacity})`;
/** A fixed, even scatter between 0 and 1, so that everybody sees the same sky. */
const scatter = (index, salt) => Math.abs(Math.sin(index * 12.9898 + salt * 78.233) * 43758.5) % 1;

export class Scene {
  shown = false;
  #canvas;
  #glide = new Glide((calm, elapsedS) => this.#draw(calm, elapsedS));
  #time = 0;

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** A `passive` scene stays half way, whatever the participant does. */
  follow(shown, { value, valid }, passive) {
    this.shown = shown;
    this.#canvas.toggleAttribute("hidden", !shown);
    if (shown) this.#glide.toward(passive ? 0.5 : value, valid || passive ? LAG_S : NEUTRAL_LAG_S);
    else this.#glide.stop();
  }

  #draw(calm, elapsedS) {
    const canvas = this.#canvas;
    const width = Math.min(innerWidth, WIDEST_PX);
    const height = Math.round((width * innerHeight) / innerWidth);
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    this.#time += elapsedS * mix(1.5, 0.25, calm);
    const pen = canvas.getContext("2d", { alpha: false });
    // From here on the height is 1, and x runs from -half to half.
    pen.setTransform(height, 0, 0, height, width / 2, 0);
    const view = { pen, calm, time: this.#time, half: width / height / 2 };
    drawSky(view);
    drawClouds(view);
    drawHills(view);
    drawWater(view);
  }
}

function drawSky({ pen, calm, half }) {
  const sky = pen.createLinearGradient(0, 0, 0, HORIZON);
  sky.addColorStop(0, blend([16, 20, 30], [8, 16, 44], calm));
  sky.addColorStop(0.65, blend([36, 43, 58], [34, 58, 108], calm));
  sky.addColorStop(1, blend([62, 69, 84], [158, 122, 128], calm));
  pen.fillStyle = sky;
  pen.fillRect(-half, 0, 2 * half, HORIZON + 0.01);
  for (let star = 0; star < 90; star++) {
    const [x, y] = [(2 * scatter(star, 1) - 1) * half, scatter(star, 2) * 0.42];
    pen.fillStyle = `rgb(235 240 255 / ${calm ** 2 * (0.9 - 1.8 * y)})`;
    disc(pen, x, y, 0.0008 + 0.001 * scatter(star, 3));
  }
  glow(pen, 0, 0.26, 0.24, 0.24, [255, 240, 205], mix(0.06, 0.3, calm));
  pen.fillStyle = blend([150, 152, 156], [255, 246, 222], calm);
  disc(pen, 0, 0.26, 0.052);
}

function drawClouds({ pen, calm, time, half }) {
  for (let cloud = 0; cloud < 9; cloud++) {
    const sway = 0.08 * Math.sin(0.25 * time + cloud * 2);
    const x = (cloud % 2 ? 1 : -1) * half * (0.8 * scatter(cloud, 4) ** 2 + 0.7 * calm) + sway;
    const y = 0.1 + 0.036 * cloud;
    glow(pen, x, y, 0.36 + 0.2 * scatter(cloud, 5), 0.055, [66, 74, 92], mix(0.9, 0.08, calm));
  }
}

function drawHills({ pen, calm, half }) {
  for (const [rise, shift, tint] of [
    [0.15, 0, blend([38, 45, 59], [46, 54, 92], calm)],
    [0.09, 2, blend([22, 28, 40], [22, 32, 62], calm)],
  ]) {
    pen.fillStyle = tint;
    fillBelow(pen, half, HORIZON + 0.02, (x) => {
      const ridge = 0.7 + 0.2 * Math.sin(7 * x + shift) + 0.08 * Math.sin(19 * x + 3 * shift);
      return HORIZON - rise * ridge * (1 - Math.exp(-5 * x * x));
    });
  }
}

function drawWater({ pen, calm, time, half }) {
  const level = (wave) => HORIZON + (1 - HORIZON) * (wave / N_WAVES) ** 1.6;
  for (let wave = 0; wave < N_WAVES; wave++) {
    const near = wave / N_WAVES;
    const swell = mix(0.042, 0.0025, calm ** 0.8) * near;
    const ripple = mix(34, 6, near ** 0.5);
    const [far, close] = [
      [52, 70, 96].map((part, i) => mix(part, [64, 80, 128][i], calm)),
      [6, 14, 30],
    ];
    pen.fillStyle = blend(far, close, near ** 0.75);
    fillBelow(pen, half, level(wave + 1) + 0.07, (x) => {
      const phase = ripple * x + wave * 2.4;
      const chop = Math.sin(phase + time) + 0.45 * Math.sin(2.3 * phase - 1.7 * time);
      return level(wave) + swell * chop;
    });
  }
  for (let glint = 0; glint < 30; glint++) {
    const near = glint / 30;
    const drift = Math.sin(1.3 * time + glint * 2.1) * mix(0.14, 0.012, calm) * (0.2 + near);
    const length = (0.035 + 0.1 * near) * (0.6 + 0.5 * scatter(glint, 6));
    const y = HORIZON + 0.006 + 0.24 * near ** 1.4;
    glow(pen, drift, y, length, 0.004, [255, 240, 205], mix(0.12, 0.85, calm) * (1 - near));
  }
}

function fillBelow(pen, half, floor, top) {
  pen.beginPath();
  pen.moveTo(-half, floor);
  for (let x = -half; x < half + 0.012; x += 0.012) pen.lineTo(x, top(x));
  pen.lineTo(half + 0.012, floor);
  pen.fill();
}

function disc(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

function glow(pen, x, y, width, height, tint, opacity) {
  const fade = pen.createRadialGradient(0, 0, 0, 0, 0, 1);
  fade.addColorStop(0, blend(tint, tint, 0, opacity));
  fade.addColorStop(1, blend(tint, tint, 0, 0));
  pen.save();
  pen.transform(width, 0, 0, height, x, y);
  pen.fillStyle = fade;
  pen.fillRect(-1, -1, 2, 2);
  pen.restore();
}
