// The animation loop of a picture, whose level glides toward the feedback.

const LONGEST_FRAME_S = 0.25;

/** Return `level` after it has moved toward `target` for a while. It covers 63% in `lagS`. */
export function approach(level, target, elapsedS, lagS) {
  return level + (target - level) * (1 - Math.exp(-elapsedS / lagS));
}

export class Glide {
  level = 0;
  #target = 0;
  #lagS = 1;
  #draw;
  #frame = 0;
  #drawnAt = 0;

  /** `draw` is given the level and the seconds since its last call. */
  constructor(draw) {
    this.#draw = draw;
  }

  toward(target, lagS) {
    this.#target = target;
    this.#lagS = lagS;
    if (!this.#frame) this.#askForFrame();
  }

  stop() {
    cancelAnimationFrame(this.#frame);
    this.#frame = 0;
    this.level = 0;
  }

  #askForFrame() {
    this.#frame = requestAnimationFrame((now) => this.#step(now));
  }

  #step(now) {
    const elapsedS = Math.min((now - this.#drawnAt) / 1000, LONGEST_FRAME_S);
    this.#drawnAt = now;
    this.level = approach(this.level, this.#target, elapsedS, this.#lagS);
    this.#askForFrame();
    this.#draw(this.level, elapsedS);
  }
}
