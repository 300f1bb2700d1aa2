// The page's sound. Every change of loudness is a glide, so none clicks by accident.

import { strike } from "./voices.js";

const LAG_S = 0.06;
const INVALID_LAG_S = 0.4;
const FROZEN_AFTER_S = 0.5;
const CLICK_S = 0.004;
const CLICK_LEVEL = 0.3;
const CHIMES_HZ = [1046.5, 523.25, 783.99];

export class Sound {
  /** The gain node of each voice that has been heard. */
  gains = {};
  /** How many chimes and cues have really been played. */
  rung = { chimes: 0, cues: 0 };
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

  /**
   * Let a voice follow a moment. The voice has a `name`, a function `play(audio, output)` that
   * starts it, and `gainAt(value)`. Outside feedback it is silent.
   */
  follow({ name, play, gainAt }, { mode, value, valid }) {
    const audio = this.#audio;
    const isWanted = mode === "feedback";
    if (audio && isWanted && !this.gains[name]) {
      this.gains[name] = new GainNode(audio, { gain: 0 });
      this.gains[name].connect(audio.destination);
      play(audio, this.gains[name]);
    }
    const gain = this.gains[name]?.gain;
    if (!gain) return;
    const now = audio.currentTime;
    gain.cancelScheduledValues(now);
    if (!isWanted) {
      gain.setTargetAtTime(0, now, INVALID_LAG_S);
      return;
    }
    gain.setTargetAtTime(gainAt(value), now, valid ? LAG_S : INVALID_LAG_S);
    // The next call cancels this. If the page freezes, the audio thread goes back to 0 by itself.
    gain.setTargetAtTime(gainAt(0), now + FROZEN_AFTER_S, INVALID_LAG_S);
  }

  /** Return what the audio thread multiplies a voice by at this moment, or null. */
  gainOf({ name }) {
    return this.gains[name]?.gain.value ?? null;
  }

  chime(voice) {
    if (!this.isOn) return;
    const hz = CHIMES_HZ[voice % CHIMES_HZ.length];
    this.#strike({ hz, peak: 0.16, lengthS: 2.5 });
    this.#strike({ hz: hz * 2.76, peak: 0.03, lengthS: 1 });
    this.rung.chimes += 1;
  }

  /** Two low notes, unlike any chime, tell closed eyes that a block has changed. */
  cue() {
    if (!this.isOn) return;
    this.#strike({ hz: 293.66, peak: 0.14, lengthS: 0.9 });
    this.#strike({ hz: 220, peak: 0.14, lengthS: 1.4, delayS: 0.28 });
    this.rung.cues += 1;
  }

  /**
   * Play a click that leaves the computer at a moment of `performance.now()`, or with null at once.
   * The audio thread keeps that time, however busy the page is. Return false if it is too late.
   */
  click(dueMs) {
    if (!this.isOn) return false;
    const audio = this.#audio;
    let start = audio.currentTime;
    if (dueMs !== null) {
      const { contextTime, performanceTime } = audio.getOutputTimestamp();
      start = contextTime + (dueMs - performanceTime) / 1000;
      if (!(performanceTime > 0 && start >= audio.currentTime)) return false;
    }
    // A buffer plays whole even if the audio thread has just passed its start.
    const { sampleRate } = audio;
    const buffer = new AudioBuffer({ sampleRate, length: Math.round(CLICK_S * sampleRate) });
    buffer.getChannelData(0).fill(CLICK_LEVEL);
    const pulse = new AudioBufferSourceNode(audio, { buffer });
    pulse.connect(audio.destination);
    pulse.start(start);
    return true;
  }

  #strike({ delayS = 0, ...note }) {
    const audio = this.#audio;
    strike(audio, audio.destination, { ...note, start: audio.currentTime + delayS });
  }
}
