// The cortex: turned by dragging or by the arrow keys, with the region under the pointer named.

import { setText } from "../../common/dom.js";
import { capital } from "../../common/format.js";
import { Mesh } from "./mesh.js";
import { rgb, Surface } from "./surface.js";

const BOTH = [0, 1];

/** The eye's azimuth from behind and its elevation, in degrees, and the hemispheres to draw. */
export const VIEWS = {
  Left: { azimuth: -90, elevation: 0, hemispheres: BOTH },
  Back: { azimuth: 0, elevation: 10, hemispheres: BOTH },
  Right: { azimuth: 90, elevation: 0, hemispheres: BOTH },
  Top: { azimuth: 0, elevation: 90, hemispheres: BOTH },
  "Inner left": { azimuth: 90, elevation: 0, hemispheres: [0] },
  "Inner right": { azimuth: -90, elevation: 0, hemispheres: [1] },
};

const KEYS = { ArrowLeft: [15, 0], ArrowRight: [-15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] };
const RADIUS_MM = 88;
/** The pixels that are drawn for each CSS pixel. More than one also smooths the outline. */
const DENSITY = Math.min(1.5 * devicePixelRatio, 2);
const PREFIXES =
  /(caudal|rostral|anterior|posterior|middle|superior|inferior|lateral|medial|isthmus|pars|transverse|frontal|temporal)(?=[a-z])/g;

/** Turn `lateraloccipital_lh` into `Left lateral occipital`. */
export function regionName(name) {
  const [stem, side] = name.split("_");
  const spelt = stem === "bankssts" ? "superior temporal sulcus" : stem.replace(PREFIXES, "$1 ");
  return capital(`${side === "lh" ? "left" : "right"} ${spelt}`);
}

export class CortexView {
  #geometry;
  #label;
  #mesh;
  #turned = true;
  #azimuth = -38;
  #elevation = 16;
  #hemispheres = BOTH;
  #power;
  #chosen = -1;

  constructor(canvas, label, geometry) {
    this.#geometry = geometry;
    this.#label = label;
    this.#power = new Uint8Array(geometry.region.length);
    this.#mesh = new Mesh(geometry);
    const onReset = () => {
      this.#turned = true;
    };
    this.surface = new Surface(canvas, () => this.#draw(), { onReset, density: DENSITY });

    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#point(event);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (event.buttons) this.#turnBy(-0.6 * event.movementX, 0.6 * event.movementY);
      else this.#point(event);
    });
    canvas.addEventListener("pointerleave", (event) => {
      if (event.pointerType === "mouse") this.#choose(-1);
    });
    canvas.addEventListener("keydown", (event) => {
      if (!(event.key in KEYS)) return;
      event.preventDefault();
      this.#turnBy(...KEYS[event.key]);
    });
  }

  /** Show one byte of power for each vertex. */
  show(bytes) {
    this.#power = bytes;
    this.surface.redraw();
  }

  /** Return `{ name, power }` of the regions with the highest mean power. */
  strongest(most) {
    const { region, region_names } = this.#geometry;
    const sums = region_names.map((name) => ({ name, sum: 0, size: 0 }));
    region.forEach((index, vertex) => {
      if (index < 0) return;
      sums[index].sum += this.#power[vertex] / 255;
      sums[index].size += 1;
    });
    return sums
      .filter(({ sum }) => sum > 0)
      .sort((a, b) => b.sum / b.size - a.sum / a.size)
      .slice(0, most)
      .map(({ name, sum, size }) => ({ name: regionName(name), power: sum / size }));
  }

  turnTo({ azimuth, elevation, hemispheres = this.#hemispheres }) {
    this.#hemispheres = hemispheres;
    this.#azimuth = azimuth;
    this.#elevation = Math.max(-90, Math.min(90, elevation));
    this.#turned = true;
    this.#choose(-1);
    this.surface.redraw();
  }

  #turnBy(azimuth, elevation) {
    this.turnTo({ azimuth: this.#azimuth + azimuth, elevation: this.#elevation + elevation });
  }

  /** The screen's right, up and out, in MNI space. */
  get #axes() {
    const turn = (this.#azimuth * Math.PI) / 180;
    const tilt = (this.#elevation * Math.PI) / 180;
    const { sin, cos } = Math;
    return [
      [cos(turn), sin(turn), 0],
      [-sin(turn) * sin(tilt), cos(turn) * sin(tilt), cos(tilt)],
      [sin(turn) * cos(tilt), -cos(turn) * cos(tilt), sin(tilt)],
    ];
  }

  #finishTurn() {
    const { canvas } = this.surface;
    if (!this.#turned || !canvas.width || !canvas.height) return;
    // The brain is longer than it is tall, so the zoom eases off as the view tilts.
    const axes = this.#axes;
    const room = Math.min(canvas.width, canvas.height / (0.72 + 0.28 * Math.abs(axes[2][2])));
    this.#mesh.turn(canvas, axes, room / (2 * RADIUS_MM), this.#hemispheres);
    this.#turned = false;
  }

  #draw() {
    this.#finishTurn();
    const picture = this.#mesh.paint(this.#power, rgb("brain"), this.#chosen);
    this.surface.canvas.getContext("2d").putImageData(picture, 0, 0);
  }

  #point({ offsetX, offsetY }) {
    this.#finishTurn(); // the pointer can arrive before the turned view is drawn
    this.#choose(this.#mesh.regionAt(offsetX * DENSITY, offsetY * DENSITY));
    this.#label.style.left = `${offsetX}px`;
    this.#label.style.top = `${offsetY}px`;
  }

  #choose(region) {
    if (region === this.#chosen) return;
    this.#chosen = region;
    this.#label.hidden = region < 0;
    if (region >= 0) setText(this.#label, regionName(this.#geometry.region_names[region]));
    this.surface.redraw();
  }
}
