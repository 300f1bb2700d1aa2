// A game: a balloon on a journey. It flies as high as the value. A reward lights its burner, speeds
// it on and draws stars to it. The land changes as it travels, and each session has its own route.
//
// The balloon stays in the middle and the land moves slowly, so that the eyes need not follow.

import { approach } from "../glide.js";
import {
  blend,
  box,
  clamp,
  css,
  disc,
  fillBelow,
  glow,
  mix,
  mixColours,
  Picture,
  scatter,
  trace,
} from "../picture.js";

const LOWEST_Y = 0.6;
const HIGHEST_Y = 0.2;
const RADIUS = 0.085;
/** In heights of the picture a second. */
const DRIFT_SPEED = 0.012;
const REWARD_SPEED = 0.11;
const LAND_LENGTH = 3.5;
const STAR_EVERY_S = 0.3;
const STAR_FLIGHT_S = 0.6;
const GOLD = [255, 214, 120];

/** Each land has the colours of its sky and ground, how rugged it is, and what stands on it. */
const LANDS = [
  { sky: [26, 48, 96], haze: [214, 150, 120], ground: [26, 62, 52], rugged: 0.5, draw: drawTree },
  { sky: [16, 30, 70], haze: [132, 150, 196], ground: [30, 44, 78], rugged: 1.7, draw: drawFir },
  { sky: [50, 34, 84], haze: [230, 146, 96], ground: [98, 52, 44], rugged: 0.7, draw: drawCactus },
  { sky: [14, 46, 84], haze: [120, 186, 190], ground: [12, 58, 92], rugged: 0.06, draw: drawBoat },
  { sky: [22, 24, 66], haze: [170, 110, 150], ground: [36, 32, 66], rugged: 0.35, draw: drawHouse },
  { sky: [30, 56, 92], haze: [216, 190, 130], ground: [62, 70, 38], rugged: 0.25, draw: drawMill },
];
const STRIPES = [
  [
    [226, 92, 76],
    [250, 226, 186],
  ],
  [
    [70, 160, 214],
    [240, 240, 232],
  ],
  [
    [240, 176, 70],
    [150, 70, 120],
  ],
  [
    [70, 176, 146],
    [250, 232, 170],
  ],
  [
    [190, 110, 190],
    [250, 220, 200],
  ],
];
/** From far to near. `pace` is how fast a ridge passes, and `depth` how little haze it has. */
const RIDGES = [
  { y: 0.72, rise: 0.11, pace: 0.25, depth: 0.35 },
  { y: 0.8, rise: 0.07, pace: 0.55, depth: 0.68 },
  { y: 0.89, rise: 0.04, pace: 1, depth: 1 },
];

export default class Balloon extends Picture {
  #run = null;
  #seed = 0;
  #distance = 0;
  #time = 0;
  #flame = 0;
  #speed = DRIFT_SPEED;
  #stars = [];
  #untilStarS = 0;

  constructor() {
    super({ id: "balloon", lagS: 0.25 });
  }

  draw({ pen, level, elapsedS, half }) {
    this.#advance(elapsedS);
    const view = {
      pen,
      half,
      time: this.#time,
      distance: this.#distance,
      seed: this.#seed,
      scenery: sceneryAt(this.#distance, this.#seed),
    };
    const y = mix(LOWEST_Y, HIGHEST_Y, level) + 0.003 * Math.sin(1.1 * this.#time);
    drawSky(view);
    drawClouds(view);
    for (const ridge of RIDGES) drawRidge(view, ridge);
    drawLandmarks(view);
    drawBalloon(view, y, this.#flame);
    for (const star of this.#stars) drawStar(pen, star, y);
  }

  #advance(elapsedS) {
    const { reward, setup } = this.moment;
    if (setup.run !== this.#run) {
      this.#run = setup.run;
      this.#seed = Number.parseInt(setup.run, 36) % 997;
      this.#distance = 0;
    }
    this.#time += elapsedS;
    this.#flame = approach(this.#flame, reward ? 1 : 0, elapsedS, 0.08);
    this.#speed = approach(this.#speed, reward ? REWARD_SPEED : DRIFT_SPEED, elapsedS, 0.5);
    this.#distance += this.#speed * elapsedS;

    this.#untilStarS -= elapsedS;
    if (reward && this.#untilStarS <= 0) {
      this.#untilStarS = STAR_EVERY_S;
      this.#stars.push({ flown: 0, angle: 1.8 * (scatter(this.#time, 1) - 0.5) });
    }
    for (const star of this.#stars) star.flown += elapsedS / STAR_FLIGHT_S;
    this.#stars = this.#stars.filter((star) => star.flown < 1);
  }
}

/** The route goes through every land, in an order that the seed decides. */
function landAt(distance, seed) {
  const order = LANDS.map((land, index) => ({ land, rank: scatter(index + 1, seed) }));
  order.sort((a, b) => a.rank - b.rank);
  const stretch = Math.floor(Math.max(distance, 0) / LAND_LENGTH);
  return order[stretch % LANDS.length].land;
}

/** One land gives way to the next in the last quarter of its length. */
function sceneryAt(distance, seed) {
  const here = landAt(distance, seed);
  const next = landAt(distance + LAND_LENGTH, seed);
  const share = clamp(4 * ((distance / LAND_LENGTH) % 1) - 3);
  return {
    sky: mixColours(here.sky, next.sky, share),
    haze: mixColours(here.haze, next.haze, share),
    ground: mixColours(here.ground, next.ground, share),
    rugged: mix(here.rugged, next.rugged, share),
  };
}

function drawSky({ pen, half, scenery, seed }) {
  const sky = pen.createLinearGradient(0, 0, 0, 0.78);
  sky.addColorStop(0, css(scenery.sky));
  sky.addColorStop(0.55, blend(scenery.sky, scenery.haze, 0.35));
  sky.addColorStop(1, css(scenery.haze));
  pen.fillStyle = sky;
  pen.fillRect(-half, 0, 2 * half, 1);
  for (let star = 0; star < 50; star++) {
    const y = 0.35 * scatter(star, seed + 2);
    pen.fillStyle = css([235, 240, 255], 0.7 - 2 * y);
    disc(pen, (2 * scatter(star, seed + 1) - 1) * half, y, 0.0014);
  }
  const sun = { x: 0.55 * half, y: 0.6 };
  glow(pen, { ...sun, width: 0.3, colour: [255, 226, 180], opacity: 0.3 });
  pen.fillStyle = blend(scenery.haze, [255, 240, 210], 0.7);
  disc(pen, sun.x, sun.y, 0.04);
}

function drawClouds({ pen, half, distance, scenery, seed }) {
  const span = 2 * half + 0.6;
  const colour = mixColours(scenery.haze, [255, 255, 255], 0.35);
  for (let cloud = 0; cloud < 7; cloud++) {
    const travelled = (0.618 * cloud + scatter(1, seed)) * span + distance * (0.2 + 0.04 * cloud);
    const x = half + 0.3 - (travelled % span);
    const y = 0.14 + 0.06 * cloud;
    glow(pen, { x, y, width: 0.24, height: 0.028, colour, opacity: 0.3 });
    glow(pen, { x: x + 0.05, y: y - 0.016, width: 0.12, height: 0.026, colour, opacity: 0.22 });
  }
}

function ridgeTop({ distance, scenery, seed }, { y, rise, pace }, x) {
  const along = x + distance * pace + 60 * scatter(pace, seed);
  const hills = 0.55 * Math.sin(4.1 * along) + 0.3 * Math.sin(9.7 * along + 1);
  const crags = 0.3 * scenery.rugged * (0.6 - Math.abs(Math.sin(11 * along)));
  return y - rise * scenery.rugged * (0.6 + hills + crags);
}

function drawRidge(view, ridge) {
  const { pen, scenery } = view;
  const hazy = mixColours(scenery.haze, scenery.sky, 0.35);
  pen.fillStyle = blend(hazy, scenery.ground, ridge.depth);
  fillBelow(view, 1, (x) => ridgeTop(view, ridge, x));
}

function drawLandmarks(view) {
  const { pen, half, distance, scenery, seed, time } = view;
  const spacing = 0.13;
  const first = Math.floor((distance - half) / spacing) - 1;
  for (let place = first; place * spacing < distance + half + spacing; place++) {
    if (scatter(place, seed + 4) < 0.45) continue;
    const along = (place + 0.6 * scatter(place, seed + 5)) * spacing;
    const x = along - distance;
    const size = 0.06 + 0.04 * scatter(place, seed + 6);
    pen.save();
    // Each is drawn with its foot at the origin, and is about 1 tall.
    pen.transform(size, 0, 0, size, x, ridgeTop(view, RIDGES.at(-1), x) + 0.006);
    pen.fillStyle = blend(scenery.ground, [0, 0, 8], 0.35);
    pen.strokeStyle = pen.fillStyle;
    pen.lineCap = "round";
    landAt(along + LAND_LENGTH / 8, seed).draw(pen, time + place);
    pen.restore();
  }
}

function fillShape(pen, points) {
  trace(pen, points);
  pen.fill();
}

function drawTree(pen) {
  pen.fillRect(-0.05, -0.5, 0.1, 0.55);
  disc(pen, 0, -0.72, 0.28);
  disc(pen, -0.2, -0.52, 0.2);
  disc(pen, 0.2, -0.54, 0.22);
}

function drawFir(pen) {
  pen.fillRect(-0.04, -0.2, 0.08, 0.3);
  for (const tier of [0, 1, 2]) {
    const width = 0.32 - 0.08 * tier;
    const foot = -0.12 - 0.26 * tier;
    fillShape(pen, [
      [-width, foot],
      [0, foot - 0.48],
      [width, foot],
    ]);
  }
}

function drawCactus(pen) {
  pen.lineWidth = 0.14;
  trace(pen, [
    [0, 0],
    [0, -0.8],
  ]);
  pen.stroke();
  pen.lineWidth = 0.1;
  trace(pen, [
    [-0.22, -0.6],
    [-0.2, -0.36],
    [0.2, -0.44],
    [0.22, -0.7],
  ]);
  pen.stroke();
}

function drawBoat(pen, time) {
  pen.rotate(0.05 * Math.sin(time));
  fillShape(pen, [
    [-0.36, -0.16],
    [0.4, -0.16],
    [0.26, 0],
    [-0.28, 0],
  ]);
  pen.fillStyle = "#d9dfe6";
  fillShape(pen, [
    [0, -0.2],
    [0, -0.9],
    [-0.32, -0.2],
  ]);
  fillShape(pen, [
    [0.05, -0.2],
    [0.05, -0.76],
    [0.32, -0.2],
  ]);
}

function drawHouse(pen) {
  fillShape(pen, [
    [-0.32, 0.1],
    [-0.32, -0.46],
    [0, -0.78],
    [0.32, -0.46],
    [0.32, 0.1],
  ]);
  pen.fillStyle = css(GOLD, 0.85);
  pen.fillRect(-0.19, -0.36, 0.13, 0.15);
  pen.fillRect(0.06, -0.36, 0.13, 0.15);
}

function drawMill(pen, time) {
  fillShape(pen, [
    [-0.16, 0.1],
    [-0.08, -0.7],
    [0.08, -0.7],
    [0.16, 0.1],
  ]);
  pen.translate(0, -0.7);
  pen.rotate(0.3 * time);
  for (let sail = 0; sail < 4; sail++) {
    pen.rotate(Math.PI / 2);
    pen.fillRect(0, -0.02, 0.44, 0.1);
  }
}

function drawBalloon({ pen, seed, time }, y, flame) {
  const stripes = STRIPES[seed % STRIPES.length];
  glow(pen, { x: 0, y, width: 2.6 * RADIUS, colour: GOLD, opacity: 0.45 * flame });
  pen.save();
  // From here on the envelope's radius is 1, and its centre is the origin.
  pen.transform(RADIUS, 0, 0, RADIUS, 0, y);
  [1, 0.72, 0.4, 0.13].forEach((width, index) => {
    pen.fillStyle = blend(stripes[index % 2], GOLD, 0.3 * flame);
    pen.beginPath();
    pen.moveTo(-0.24 * width, 1.3);
    pen.bezierCurveTo(-0.5 * width, 0.85, -width, 0.55, -width, 0);
    pen.ellipse(0, 0, width, 1, 0, Math.PI, 0);
    pen.bezierCurveTo(width, 0.55, 0.5 * width, 0.85, 0.24 * width, 1.3);
    pen.fill();
  });
  pen.strokeStyle = "#3a2c26";
  pen.lineWidth = 0.025;
  trace(pen, [
    [-0.24, 1.3],
    [-0.15, 1.72],
    [0.15, 1.72],
    [0.24, 1.3],
  ]);
  pen.stroke();
  pen.fillStyle = "#8a5c38";
  box(pen, { x: -0.2, y: 1.7, width: 0.4, height: 0.3, radius: 0.06 });
  const height = flame * (0.42 + 0.03 * Math.sin(9 * time));
  glow(pen, { x: 0, y: 1.3, width: 0.8, colour: [255, 190, 90], opacity: 0.8 * flame });
  pen.fillStyle = css([255, 240, 180], flame);
  fillShape(pen, [
    [0, 1.66],
    [-0.09, 1.54],
    [0, 1.62 - height],
    [0.09, 1.54],
  ]);
  pen.restore();
}

function drawStar(pen, { flown, angle }, balloonY) {
  const away = RADIUS * mix(2.8, 0.9, flown ** 2);
  const size = 0.018 * Math.sin(Math.PI * flown) ** 0.5;
  const points = Array.from({ length: 10 }, (_, corner) => {
    const reach = corner % 2 ? 0.45 * size : size;
    const turn = (corner * Math.PI) / 5 + flown;
    return [
      away * Math.cos(angle) + reach * Math.sin(turn),
      balloonY + away * Math.sin(angle) - reach * Math.cos(turn),
    ];
  });
  pen.fillStyle = css(GOLD);
  fillShape(pen, points);
}
