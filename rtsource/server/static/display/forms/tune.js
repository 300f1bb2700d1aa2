// A soft tune, which grows quieter as the value rises.

import { clamp } from "../picture.js";
import { playTune } from "../voices.js";

const RANGE_DB = 36;
const TUNE = { name: "tune", play: playTune, gainAt: (value) => 10 ** ((-RANGE_DB * value) / 20) };

export default class Tune {
  #sound;

  constructor(sound) {
    this.#sound = sound;
  }

  get level() {
    const gain = this.#sound.gainOf(TUNE);
    return gain ? clamp((-20 * Math.log10(gain)) / RANGE_DB) : null;
  }

  follow(moment) {
    this.#sound.follow(TUNE, moment);
  }
}
