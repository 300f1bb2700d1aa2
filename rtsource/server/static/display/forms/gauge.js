// An arc that fills with the value. A reward turns it gold and lights a star.

import { svg } from "../../common/dom.js";
import { Glide } from "../glide.js";

const LAG_S = 0.03; // enough to join one sample to the next; delay harms learning
const INVALID_LAG_S = 0.4;
const ARC = "M-81.9 57.4A100 100 0 1 1 81.9 57.4";
const STAR = "M0-30L8-10L29-9L13 5L18 25L0 14L-18 25L-13 5L-29-9L-8-10z";

export default class Gauge {
  #arc = svg("path", { id: "gauge-fill", d: ARC, pathLength: 1, "stroke-dasharray": "0 2" });
  #core = svg("circle", { id: "gauge-core", r: 36 });
  #glide = new Glide((level) => this.#draw(level));

  element = svg(
    "svg",
    { id: "gauge", viewBox: "-120 -120 240 220" },
    svg("path", { class: "track", d: ARC }),
    this.#arc,
    this.#core,
    svg("path", { id: "gauge-star", d: STAR }),
  );

  get level() {
    return this.#glide.level;
  }

  follow({ mode, value, reward, valid }) {
    this.element.classList.toggle("neutral", !valid);
    this.element.classList.toggle("rewarded", reward);
    if (mode === "off") this.#glide.stop();
    else this.#glide.toward(value, valid ? LAG_S : INVALID_LAG_S);
  }

  #draw(level) {
    this.#arc.setAttribute("stroke-dasharray", `${level.toFixed(3)} 2`);
    this.#core.setAttribute("r", (36 + 40 * level).toFixed(1));
  }
}
