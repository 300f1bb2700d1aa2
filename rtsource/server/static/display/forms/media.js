// The participant's own video or music. It is brightest and loudest at the value 1.

import { link } from "../../common/api.js";
import { html, svg } from "../../common/dom.js";
import { approach } from "../glide.js";
import { clamp } from "../picture.js";

const DIMMEST = 0.08;
const RANGE_DB = 36;
const STEP_S = 0.03;
const LAG_S = 0.1;
const INVALID_LAG_S = 0.4;
const STALLED_MS = 3000;
const RETRY_MS = 5000;
const NOTES = "M-14 22V-24L24-32V14M-14-12L24-20M-14 22a9 7 0 1 1 0-1M24 14a9 7 0 1 1 0-1";

export default class Media {
  #video = html("video", { id: "media", class: "fills", loop: true, playsinline: true });
  /** Music has no picture, so this stands in for one. */
  #notes = svg(
    "svg",
    { id: "notes", viewBox: "-60 -60 120 120" },
    svg("circle", { r: 56 }),
    svg("path", { d: NOTES, transform: "translate(3 3)" }),
  );
  element = html("div", { class: "fills" }, this.#video, this.#notes);
  #sound;
  #moment = { mode: "off", value: 0, valid: false };
  #brightness = 0;
  #source = null;
  #loadedAt = 0;
  #movedAt = 0;
  #wasRefusedSound = false;

  // An iPhone ignores a media element's volume, so the sound goes through a gain node.
  #voice = {
    name: "media",
    play: (audio, output) => audio.createMediaElementSource(this.#video).connect(output),
    gainAt: (value) => 10 ** ((RANGE_DB * (value - 1)) / 20),
  };

  constructor(sound) {
    this.#sound = sound;
    this.#video.muted = true;
    this.#video.preload = "auto";
    this.#video.addEventListener("timeupdate", () => this.#noteMovement());
    // Safari lets an element sound only if a click has reached that very element.
    addEventListener("click", () => {
      this.#wasRefusedSound = false;
      this.#playOrPause();
    });
    // Not an animation frame, of which a covered window gets none.
    setInterval(() => this.#fade(), 1000 * STEP_S);
  }

  get level() {
    if (this.#hasPicture && !document.hidden) return this.#brightness;
    const gain = this.#sound.gainOf(this.#voice);
    return gain ? clamp(1 + (20 * Math.log10(gain)) / RANGE_DB) : null;
  }

  get fault() {
    if (this.#video.error) return "unplayable";
    const isStalled = performance.now() - this.#movedAt > STALLED_MS;
    if (this.#video.readyState === HTMLMediaElement.HAVE_NOTHING) return "loading";
    if (!this.#maySound && !this.#hasPicture) return "silent";
    if (!this.#maySound && document.hidden) return "hidden";
    return isStalled ? "unplayable" : "";
  }

  get #hasPicture() {
    return this.#video.videoWidth > 0;
  }

  get #maySound() {
    return this.#sound.isOn && !this.#wasRefusedSound;
  }

  follow(moment) {
    this.#moment = moment;
    if (moment.media) this.#load(moment.setup.run);
    this.#notes.toggleAttribute("hidden", this.#hasPicture);
    this.#sound.follow(this.#voice, moment);
    this.#playOrPause();
    if (moment.mode === "off") {
      this.#brightness = 0;
      this.#noteMovement();
    }
  }

  /** The file is loaded during the set-up already, so that a bad one is known before the start. */
  #load(run) {
    const lostItsService = this.#video.error?.code === MediaError.MEDIA_ERR_NETWORK;
    const triesAgain = lostItsService && performance.now() - this.#loadedAt > RETRY_MS;
    if (run === this.#source && !triesAgain) return;
    this.#source = run;
    this.#loadedAt = performance.now();
    this.#video.src = `${link("/display/media")}&run=${run}`;
  }

  #playOrPause() {
    const video = this.#video;
    if (this.#moment.mode === "off") {
      video.pause();
      return;
    }
    video.muted = !this.#maySound;
    if (!video.paused || video.error) return;
    video.play().catch((error) => {
      if (error.name === "NotAllowedError") this.#wasRefusedSound = true;
    });
  }

  #noteMovement() {
    this.#movedAt = performance.now();
  }

  #fade() {
    const { mode, value, valid } = this.#moment;
    if (mode !== "off") {
      this.#brightness = approach(this.#brightness, value, STEP_S, valid ? LAG_S : INVALID_LAG_S);
    }
    this.element.style.opacity = DIMMEST + (1 - DIMMEST) * this.#brightness;
  }
}
