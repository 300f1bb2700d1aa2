// The loudness of each sound follows the feedback. Every change is a glide, so none clicks.

import { playBrook, playSurf, playTune, strike } from "./voices.js";

const TUNE_RANGE_DB = 36;
const LAG_S = 0.06;
const NEUTRAL_LAG_S = 0.4;
const FROZEN_AFTER_S = 0.5;
const CHIMES_HZ = [1046.5, 523.25, 783.99];

/** Each voice: the form that it belongs to, how it plays, and its gain at a value. */
const VOICES = {
  tune: ["tune", playTune, (value) => 10 ** ((-TUNE_RANGE_DB * value) / 20)],
  brook: ["two_sounds", playBrook, (value) => 1 - surfShare(value)],
  surf: ["two_sounds", playSurf, surfShare],
};

/** The sounds trade places around the value 0.5, where theta overtakes alpha. */
function surfShare(value) {
  return 1 / (1 + Math.exp(-14 * (value - 0.5)));
}

export class Sound {
  /** The gain node of each voice that has been heard. */
  gains = {};
  #audio = null;

  /** Browsers may allow sound only after a click or a key, and may suspend it at any time. */
  start(audio = this.#audio ?? new AudioContext({ latencyHint: "interactive" })) {
    this.#audio = audio;
    audio.onstatechange = () => this.#wake();
    this.#wake();
  }

  get isOn() {
    return this.#audio?.state === "running";
  }

  #wake() {
    if (!this.isOn) this.#audio.resume().catch(() => {});
  }

  /** Play this form, or none, at the feedback's value. */
  follow(form, { value, valid }) {
    const audio = this.#audio;
    if (!audio) return;
    for (const [name, [itsForm, play, gainAt]] of Object.entries(VOICES)) {
      const heard = form === itsForm;
      if (heard && !this.gains[name]) {
        this.gains[name] = new GainNode(audio, { gain: 0 });
        this.gains[name].connect(audio.destination);
        play(audio, this.gains[name]);
      }
      const gain = this.gains[name]?.gain;
      if (!gain) continue;
      const now = audio.currentTime;
      gain.cancelScheduledValues(now);
      gain.setTargetAtTime(heard ? gainAt(value) : 0, now, heard && valid ? LAG_S : NEUTRAL_LAG_S);
      // Each call cancels this. If the page freezes, the audio thread goes neutral by itself.
      if (heard) gain.setTargetAtTime(gainAt(0), now + FROZEN_AFTER_S, NEUTRAL_LAG_S);
    }
  }

  chime(voice) {
    const hz = CHIMES_HZ[voice % CHIMES_HZ.length];
    this.#strike(hz, 0, 0.16, 2.5);
    this.#strike(hz * 2.76, 0, 0.03, 1);
  }

  /** Two low notes, unlike any chime, tell closed eyes that a block has changed. */
  cue() {
    this.#strike(293.66, 0, 0.14, 0.9);
    this.#strike(220, 0.28, 0.14, 1.4);
  }

  #strike(hz, delayS, peak, lengthS) {
    const audio = this.#audio;
    if (audio) strike(audio, audio.destination, hz, audio.currentTime + delayS, peak, lengthS);
  }
}
