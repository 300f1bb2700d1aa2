// The participant's own video or music. It is brightest and loudest at the value 1.

import { link } from "../common/api.js";

const DIMMEST = 0.08;
const RANGE_DB = 36;
const [STEP_S, LAG_S, NEUTRAL_LAG_S] = [0.03, 0.1, 0.4];

export class Media {
  shown = false;
  #video;
  #source = null;
  #level = 0;
  #feedback = { value: 0, valid: false };

  constructor(video) {
    this.#video = video;
    // Not an animation frame: a covered window gets none, and its music would stay loud.
    setInterval(() => this.#glide(), 1000 * STEP_S);
    this.#glide();
  }

  /** Why it cannot be played, if it cannot. */
  get trouble() {
    return this.shown && this.#video.error ? "This browser cannot play the video or music." : "";
  }

  /** Browsers allow sound only after a click or a key, so this must be called from one. */
  unmute() {
    this.#video.muted = false;
  }

  /** Play the file of this run, or with none hold it where it is. */
  follow(run, feedback) {
    const video = this.#video;
    this.shown = Boolean(run);
    video.hidden = !run;
    if (run && run !== this.#source) {
      this.#source = run;
      video.src = `${link("/display/media")}&run=${run}`;
    }
    if (!run) video.pause();
    else if (video.paused && !video.error) video.play().catch(() => {});
    this.#feedback = feedback;
    if (!run) this.#level = 0;
  }

  #glide() {
    const { value, valid } = this.#feedback;
    this.#level +=
      (value - this.#level) * (1 - Math.exp(-STEP_S / (valid ? LAG_S : NEUTRAL_LAG_S)));
    this.#video.style.opacity = DIMMEST + (1 - DIMMEST) * this.#level;
    this.#video.volume = 10 ** ((RANGE_DB * (this.#level - 1)) / 20);
  }
}
