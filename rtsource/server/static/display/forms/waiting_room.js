// A hospital's waiting room, after the scene of the amygdala studies. At the value 0 everybody
// crowds the desk and complains. As it rises, one after another goes and sits down.
//
// Walking takes a second or two, so the light, the gestures and the complaints change at once.

import { blend, box, clamp, css, disc, glow, mix, Picture, scatter, trace } from "../picture.js";

const FLOOR_Y = 0.5;
const N_PEOPLE = 10;
const WALK_S = 1.6;
/** A person changes their mind only this far past their level, so that nobody dithers. */
const HYSTERESIS = 0.025;
/** The last part of the way to a seat is spent sitting down. */
const SITTING_SHARE = 0.2;
const DESK = { x: 0.5, y: 0.62 };
const SKINS = ["#e9bd9a", "#9a6644", "#d39e74", "#6b452e", "#f0cdb0"];
const HAIRS = ["#2b2220", "#6d4a2c", "#b9b6b0", "#1d1a1c", "#a8742f", "#49302a"];
const SHIRTS = ["#4f8fc0", "#d08a3c", "#58a384", "#b9668f", "#c9bb5a", "#8378c2", "#c4604c"];
const TROUSERS = ["#2d3850", "#4a4038", "#35464a"];
const INK = "#2a2226";

const PEOPLE = Array.from({ length: N_PEOPLE }, (_, index) => {
  const row = Math.floor(index / 5);
  const column = index % 5;
  // Neighbours take turns, so that the seats fill evenly.
  const turn = (index * 3) % N_PEOPLE;
  return {
    index,
    sitsAbove: (turn + 0.5) / N_PEOPLE,
    seat: { x: -0.62 + 0.125 * column + 0.045 * row, y: 0.57 + 0.17 * row },
    // The last to calm down stand nearest to the desk.
    stand: { x: 0.085 + 0.047 * turn, y: 0.66 + 0.04 * ((turn * 2) % 3) + 0.004 * turn },
    size: 0.235 + 0.03 * scatter(index, 1),
    skin: SKINS[(index * 2) % SKINS.length],
    hair: HAIRS[index % HAIRS.length],
    hasLongHair: index % 3 === 1,
    shirt: SHIRTS[index % SHIRTS.length],
    trousers: TROUSERS[index % TROUSERS.length],
  };
});

export default class WaitingRoom extends Picture {
  #time = 0;
  /** For each person: whether they want to sit, and how far they are on the way to their seat. */
  #walks = PEOPLE.map(() => ({ wantsSeat: false, way: 0 }));

  constructor() {
    super({ id: "waiting-room", lagS: 0.5, leastWidth: 1.45 });
  }

  draw({ pen, level, elapsedS, half, margin }) {
    this.#time += elapsedS;
    this.#walk(level, elapsedS);
    const view = { pen, half, margin, calm: level, time: this.#time };
    pen.lineCap = "round";
    pen.lineJoin = "round";
    drawRoom(view);
    drawDesk(view);
    // What is lower on the screen is nearer, and is drawn later.
    const things = PEOPLE.flatMap((person) => {
      const pose = poseOf(person, this.#walks[person.index]);
      return [
        { y: person.seat.y - 0.001, draw: () => drawChair(pen, person.seat) },
        { y: pose.y, draw: () => drawPerson(view, person, pose) },
      ];
    });
    things.sort((a, b) => a.y - b.y);
    for (const thing of things) thing.draw();
    for (const person of PEOPLE) {
      if (this.#walks[person.index].way === 0) drawComplaint(view, person);
    }
  }

  #walk(calm, elapsedS) {
    for (const { index, sitsAbove } of PEOPLE) {
      const walk = this.#walks[index];
      if (calm > sitsAbove + HYSTERESIS) walk.wantsSeat = true;
      if (calm < sitsAbove - HYSTERESIS) walk.wantsSeat = false;
      const direction = walk.wantsSeat ? 1 : -1;
      walk.way = clamp(walk.way + (direction * elapsedS) / WALK_S);
    }
  }
}

function poseOf({ stand, seat }, { way }) {
  const walked = clamp(way / (1 - SITTING_SHARE));
  return {
    x: mix(stand.x, seat.x, walked),
    y: mix(stand.y, seat.y, walked),
    stride: Math.sin(6 * Math.PI * walked),
    sitting: clamp((way - 1) / SITTING_SHARE + 1),
    upset: clamp(1 - 4 * way),
  };
}

function drawRoom({ pen, half, margin, calm }) {
  pen.fillStyle = blend([92, 66, 66], [66, 92, 104], calm);
  pen.fillRect(-half, -margin, 2 * half, FLOOR_Y + margin);
  pen.fillStyle = "rgb(0 0 0 / 0.14)";
  pen.fillRect(-half, 0.39, 2 * half, FLOOR_Y - 0.39);
  const floor = pen.createLinearGradient(0, FLOOR_Y, 0, 1);
  floor.addColorStop(0, blend([112, 98, 92], [104, 114, 114], calm));
  floor.addColorStop(1, blend([56, 48, 48], [48, 56, 62], calm));
  pen.fillStyle = floor;
  pen.fillRect(-half, FLOOR_Y, 2 * half, 1 + margin);
  pen.strokeStyle = "rgb(0 0 0 / 0.08)";
  pen.lineWidth = 0.002;
  for (let seam = -9; seam <= 9; seam++) {
    trace(pen, [
      [0.14 * seam, FLOOR_Y],
      [0.3 * seam, 1 + margin],
    ]);
    pen.stroke();
  }
  for (const x of [-0.62, -0.34]) drawWindow(pen, x, calm);
  drawClock(pen, 0.03, 0.2);
  drawPlant(pen, 0.03, FLOOR_Y + 0.02);
}

function drawWindow(pen, x, calm) {
  pen.fillStyle = "#c4c8c8";
  box(pen, { x, y: 0.12, width: 0.24, height: 0.19, radius: 0.006 });
  pen.fillStyle = blend([88, 92, 104], [136, 184, 216], calm);
  pen.fillRect(x + 0.008, 0.128, 0.108, 0.174);
  pen.fillRect(x + 0.124, 0.128, 0.108, 0.174);
  const sunlight = { colour: [255, 236, 190], opacity: 0.22 * calm };
  glow(pen, { x: x + 0.16, y: 0.66, width: 0.26, height: 0.12, ...sunlight });
}

function drawClock(pen, x, y) {
  pen.fillStyle = INK;
  disc(pen, x, y, 0.04);
  pen.fillStyle = "#d8d8d0";
  disc(pen, x, y, 0.035);
  pen.strokeStyle = INK;
  pen.lineWidth = 0.004;
  trace(pen, [
    [x - 0.016, y - 0.01],
    [x, y],
    [x + 0.02, y - 0.018],
  ]);
  pen.stroke();
}

function drawPlant(pen, x, y) {
  pen.strokeStyle = "#4c8560";
  pen.lineWidth = 0.014;
  for (const lean of [-2, -1, 0, 1, 2]) {
    pen.beginPath();
    pen.moveTo(x, y - 0.04);
    pen.quadraticCurveTo(x, y - 0.1, x + 0.022 * lean, y - 0.15 + 0.018 * Math.abs(lean));
    pen.stroke();
  }
  pen.fillStyle = "#96603f";
  box(pen, { x: x - 0.025, y: y - 0.05, width: 0.05, height: 0.05, radius: 0.008 });
}

function drawDesk(view) {
  const { pen } = view;
  const { x, y } = DESK;
  pen.fillStyle = "#3f8f74";
  box(pen, { x: x - 0.045, y: 0.13, width: 0.09, height: 0.09, radius: 0.012 });
  pen.fillStyle = "#e6ece8";
  pen.fillRect(x - 0.01, 0.145, 0.02, 0.06);
  pen.fillRect(x - 0.03, 0.165, 0.06, 0.02);
  const clerk = { ...PEOPLE[1], shirt: "#dfe6e8", size: 0.27 };
  drawPerson(view, clerk, { x: x + 0.09, y: y - 0.05, stride: 0, sitting: 0, upset: 0 });
  pen.fillStyle = "#7a5a42";
  box(pen, { x: x - 0.17, y: y - 0.15, width: 0.36, height: 0.15, radius: 0.006 });
  pen.fillStyle = "#c9b596";
  box(pen, { x: x - 0.185, y: y - 0.165, width: 0.39, height: 0.022, radius: 0.006 });
}

function drawChair(pen, { x, y }) {
  pen.fillStyle = "#30343c";
  pen.fillRect(x - 0.04, y - 0.06, 0.007, 0.055);
  pen.fillRect(x + 0.033, y - 0.06, 0.007, 0.055);
  pen.fillStyle = "#35607c";
  box(pen, { x: x - 0.046, y: y - 0.16, width: 0.092, height: 0.085, radius: 0.014 });
  pen.fillStyle = "#427594";
  box(pen, { x: x - 0.05, y: y - 0.078, width: 0.1, height: 0.024, radius: 0.009 });
}

function drawPerson({ pen, calm, time }, person, pose) {
  const { x, y, stride, sitting, upset } = pose;
  const agitation = upset * mix(1, 0.35, calm);
  const wave = Math.sin(4 * time + 2.3 * person.index);
  pen.save();
  // From here on the person is 1 tall, and their feet are at the origin.
  pen.transform(person.size, 0, 0, person.size, x, y);
  glow(pen, { x: 0, y: 0, width: 0.26, height: 0.06, colour: [0, 0, 0], opacity: 0.35 });
  const hipY = mix(-0.44, -0.29, sitting);
  const shoulderY = hipY - 0.3;
  for (const side of [-1, 1]) {
    const knee = [side * (0.055 + 0.035 * sitting + 0.05 * stride), -0.23];
    const foot = [side * (0.06 + 0.015 * sitting + 0.11 * stride), -0.03];
    drawLimb(pen, person.trousers, 0.095, [[side * 0.05, hipY], knee, foot]);
    drawLimb(pen, INK, 0.06, [
      [foot[0] - 0.02, -0.005],
      [foot[0] + 0.03, -0.005],
    ]);
  }
  pen.translate(0, hipY);
  pen.rotate(agitation * (0.07 + 0.04 * wave));
  pen.translate(0, -hipY);
  pen.fillStyle = person.shirt;
  box(pen, { x: -0.115, y: shoulderY - 0.035, width: 0.23, height: 0.36, radius: 0.07 });
  for (const side of [-1, 1]) {
    const isWaving = side === 1 || person.index % 3 === 0;
    const raised = isWaving ? agitation * (0.8 + 0.2 * wave) : 0;
    drawArm(pen, person, { side, shoulderY, raised, sitting });
  }
  drawHead(pen, person, { y: shoulderY - 0.14, upset, wave, isContent: sitting === 1 });
  pen.restore();
}

function drawLimb(pen, colour, width, joints) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  trace(pen, joints);
  pen.stroke();
}

function drawArm(pen, { shirt, skin }, { side, shoulderY, raised, sitting }) {
  // Angles count from straight down, and outward.
  const upperAngle = mix(0.18, 1.5, raised);
  const lowerAngle = mix(-0.9 * sitting, 3.2, raised ** 0.3);
  const reach = ([x, y], angle) => [x + side * 0.15 * Math.sin(angle), y + 0.15 * Math.cos(angle)];
  const shoulder = [side * 0.115, shoulderY + 0.02];
  const elbow = reach(shoulder, upperAngle);
  drawLimb(pen, skin, 0.058, [elbow, reach(elbow, lowerAngle)]);
  drawLimb(pen, shirt, 0.072, [shoulder, elbow]);
}

function drawHead(pen, { skin, hair, hasLongHair }, { y, upset, wave, isContent }) {
  pen.fillStyle = hair;
  disc(pen, 0, y - 0.018, 0.108);
  if (hasLongHair) box(pen, { x: -0.115, y: y - 0.04, width: 0.23, height: 0.17, radius: 0.04 });
  pen.fillStyle = skin;
  disc(pen, 0, y + 0.012, 0.092);
  const gazeX = 0.022 * upset; // toward the desk
  pen.fillStyle = INK;
  for (const side of [-1, 1]) {
    const eyeX = gazeX + side * 0.034;
    disc(pen, eyeX, y, 0.011);
    const inner = [eyeX - side * 0.018, y - 0.032 + 0.014 * upset];
    drawLimb(pen, INK, 0.009, [inner, [eyeX + side * 0.018, y - 0.034]]);
  }
  pen.beginPath();
  if (upset > 0.5) {
    pen.ellipse(gazeX, y + 0.056, 0.024, 0.015 + 0.007 * wave, 0, 0, 2 * Math.PI);
    pen.fill();
  } else {
    pen.moveTo(-0.03, y + 0.05);
    pen.quadraticCurveTo(0, y + (isContent ? 0.082 : 0.054), 0.03, y + 0.05);
    pen.stroke();
  }
}

/** A speech bubble with a scribble in it, which needs no translation. */
function drawComplaint({ pen, calm, time }, { index, stand, size }) {
  const opacity = clamp(3 * (Math.sin(1.1 * time + 2.4 * index) - mix(0, 0.8, calm)));
  if (!opacity) return;
  const x = stand.x;
  const y = stand.y - size - 0.075;
  pen.fillStyle = css([240, 232, 224], opacity);
  box(pen, { x: x - 0.036, y: y - 0.022, width: 0.072, height: 0.044, radius: 0.016 });
  trace(pen, [
    [x - 0.012, y + 0.022],
    [x - 0.002, y + 0.04],
    [x + 0.008, y + 0.022],
  ]);
  pen.fill();
  const scribble = [0, 1, 2, 3, 4, 5].map((i) => [x - 0.022 + 0.009 * i, y + 0.009 * (-1) ** i]);
  drawLimb(pen, css([190, 60, 40], opacity), 0.004, scribble);
}
