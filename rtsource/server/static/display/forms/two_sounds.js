// A brook and the surf. They trade places around the value 0.5, where theta overtakes alpha.

import { clamp } from "../picture.js";
import { playBrook, playSurf } from "../voices.js";

const STEEPNESS = 14;

const surfShare = (value) => 1 / (1 + Math.exp(-STEEPNESS * (value - 0.5)));

const BROOK = { name: "brook", play: playBrook, gainAt: (value) => 1 - surfShare(value) };
const SURF = { name: "surf", play: playSurf, gainAt: surfShare };

export default class TwoSounds {
  #sound;

  constructor(sound) {
    this.#sound = sound;
  }

  get level() {
    const surf = this.#sound.gainOf(SURF);
    const brook = this.#sound.gainOf(BROOK);
    return surf && brook ? clamp(0.5 + Math.log(surf / brook) / STEEPNESS) : null;
  }

  follow(moment) {
    this.#sound.follow(BROOK, moment);
    this.#sound.follow(SURF, moment);
  }
}
