// The animation loop of a picture, whose level glides toward the feedback.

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

  /** Cover two thirds of the way to `target` in `lagS`. */
  toward(target, lagS) {
    this.#target = target;
    this.#lagS = lagS;
    this.#frame ||= requestAnimationFrame((now) => this.#step(now));
  }

  stop() {
    cancelAnimationFrame(this.#frame);
    this.#frame = this.level = 0;
  }

  #step(now) {
    const elapsedS = Math.min((now - this.#drawnAt) / 1000, 0.1);
    this.#drawnAt = now;
    this.level += (this.#target - this.level) * (1 - Math.exp(-elapsedS / this.#lagS));
    this.#frame = requestAnimationFrame((later) => this.#step(later));
    this.#draw(this.level, elapsedS);
  }
}
