// A lake under the moon. As the value rises, the swell dies down and the clouds draw back.

import { blend, disc, fillBelow, glow, mix, mixColours, Picture, scatter } from "../picture.js";

const HORIZON = 0.56;
const N_STARS = 90;
const N_CLOUDS = 9;
const N_WAVES = 11;
const N_GLINTS = 30;
const MOONLIGHT = [255, 240, 205];

export default class Lake extends Picture {
  #time = 0;

  constructor() {
    super({ id: "scene", lagS: 0.5 });
  }

  draw({ pen, level, elapsedS, half }) {
    this.#time += elapsedS * mix(1.5, 0.25, level);
    const view = { pen, half, calm: level, time: this.#time };
    drawSky(view);
    drawClouds(view);
    drawHills(view);
    drawWaves(view);
    drawGlints(view);
  }
}

function drawSky({ pen, calm, half }) {
  const sky = pen.createLinearGradient(0, 0, 0, HORIZON);
  sky.addColorStop(0, blend([16, 20, 30], [8, 16, 44], calm));
  sky.addColorStop(0.65, blend([36, 43, 58], [34, 58, 108], calm));
  sky.addColorStop(1, blend([62, 69, 84], [158, 122, 128], calm));
  pen.fillStyle = sky;
  pen.fillRect(-half, 0, 2 * half, HORIZON + 0.01);
  for (let star = 0; star < N_STARS; star++) {
    const x = (2 * scatter(star, 1) - 1) * half;
    const y = scatter(star, 2) * 0.42;
    pen.fillStyle = `rgb(235 240 255 / ${calm ** 2 * (0.9 - 1.8 * y)})`;
    disc(pen, x, y, 0.0008 + 0.001 * scatter(star, 3));
  }
  glow(pen, { x: 0, y: 0.26, width: 0.24, colour: MOONLIGHT, opacity: mix(0.06, 0.3, calm) });
  pen.fillStyle = blend([150, 152, 156], [255, 246, 222], calm);
  disc(pen, 0, 0.26, 0.052);
}

function drawClouds({ pen, calm, time, half }) {
  for (let cloud = 0; cloud < N_CLOUDS; cloud++) {
    const side = cloud % 2 ? 1 : -1;
    const sway = 0.08 * Math.sin(0.25 * time + cloud * 2);
    glow(pen, {
      x: side * half * (0.8 * scatter(cloud, 4) ** 2 + 0.7 * calm) + sway,
      y: 0.1 + 0.036 * cloud,
      width: 0.36 + 0.2 * scatter(cloud, 5),
      height: 0.055,
      colour: [66, 74, 92],
      opacity: mix(0.9, 0.08, calm),
    });
  }
}

function drawHills(view) {
  const { pen, calm } = view;
  const ranges = [
    { rise: 0.15, shift: 0, tint: blend([38, 45, 59], [46, 54, 92], calm) },
    { rise: 0.09, shift: 2, tint: blend([22, 28, 40], [22, 32, 62], calm) },
  ];
  for (const { rise, shift, tint } of ranges) {
    pen.fillStyle = tint;
    fillBelow(view, HORIZON + 0.02, (x) => {
      const ridge = 0.7 + 0.2 * Math.sin(7 * x + shift) + 0.08 * Math.sin(19 * x + 3 * shift);
      return HORIZON - rise * ridge * (1 - Math.exp(-5 * x * x));
    });
  }
}

function drawWaves(view) {
  const { pen, calm, time } = view;
  const restingY = (wave) => HORIZON + (1 - HORIZON) * (wave / N_WAVES) ** 1.6;
  const farColour = mixColours([52, 70, 96], [64, 80, 128], calm);
  for (let wave = 0; wave < N_WAVES; wave++) {
    const nearness = wave / N_WAVES;
    const swell = mix(0.042, 0.0025, calm ** 0.8) * nearness;
    const ripple = mix(34, 6, nearness ** 0.5);
    pen.fillStyle = blend(farColour, [6, 14, 30], nearness ** 0.75);
    fillBelow(view, restingY(wave + 1) + 0.07, (x) => {
      const phase = ripple * x + wave * 2.4;
      const chop = Math.sin(phase + time) + 0.45 * Math.sin(2.3 * phase - 1.7 * time);
      return restingY(wave) + swell * chop;
    });
  }
}

function drawGlints({ pen, calm, time }) {
  for (let glint = 0; glint < N_GLINTS; glint++) {
    const nearness = glint / N_GLINTS;
    glow(pen, {
      x: Math.sin(1.3 * time + glint * 2.1) * mix(0.14, 0.012, calm) * (0.2 + nearness),
      y: HORIZON + 0.006 + 0.24 * nearness ** 1.4,
      width: (0.035 + 0.1 * nearness) * (0.6 + 0.5 * scatter(glint, 6)),
      height: 0.004,
      colour: MOONLIGHT,
      opacity: mix(0.12, 0.85, calm) * (1 - nearness),
    });
  }
}
