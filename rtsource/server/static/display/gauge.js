// An arc that fills with the value. A reward turns it gold and lights a star.

import { Glide } from "./glide.js";

const LAG_S = 0.03; // enough to join one sample to the next; delay harms learning
const NEUTRAL_LAG_S = 0.4;

export class Gauge {
  shown = false;
  #element;
  #glide;

  constructor(element) {
    const arc = element.querySelector("#gauge-fill");
    const core = element.querySelector("#gauge-core");
    this.#element = element;
    this.#glide = new Glide((level) => {
      arc.setAttribute("stroke-dasharray", `${level.toFixed(3)} 2`);
      core.setAttribute("r", (36 + 40 * level).toFixed(1));
    });
  }

  follow(shown, { value, reward, valid }) {
    this.shown = shown;
    this.#element.toggleAttribute("hidden", !shown);
    this.#element.classList.toggle("neutral", !valid);
    this.#element.classList.toggle("rewarded", reward);
    if (shown) this.#glide.toward(value, valid ? LAG_S : NEUTRAL_LAG_S);
    else this.#glide.stop();
  }
}
