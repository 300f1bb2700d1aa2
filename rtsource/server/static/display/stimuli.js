// Plays the clicks and flashes that the engine announces, each at its own moment.
//
// A stimulus that cannot be given on time is dropped and counted, since it would hit another phase.

import { byId } from "../common/dom.js";
import { Feed } from "../common/feed.js";

const ASK_TIME_EVERY_MS = 250;
const READINGS_KEPT = 40;
const FLASH_MS = 50;
/** More can set off a seizure. The engine keeps to this too, but the screen has the last word. */
const MOST_FLASHES_A_SECOND = 3;
const USUAL_FRAME_MS = 1000 / 60;
const FRAMES_KEPT = 15;

/** Puts the service's clock on this page's, by the quickest of the recent round trips. */
class ServiceClock {
  #readings = [];

  take({ asked, clock_s }) {
    const tripMs = performance.now() - asked;
    this.#readings.push({ tripMs, offsetMs: asked + tripMs / 2 - 1000 * clock_s });
    this.#readings = this.#readings.slice(-READINGS_KEPT);
  }

  /** Return a moment of the service as one of `performance.now()`; NaN before any reading. */
  toPageMs(clockS) {
    const [best] = this.#readings.toSorted((one, other) => one.tripMs - other.tripMs);
    return 1000 * clockS + (best?.offsetMs ?? Number.NaN);
  }
}

/** Lights the patch in the frame that reaches the screen nearest to the moment. */
class Flasher {
  #patch = byId("flash");
  #waiting = [];
  #litAt = [];
  #frameTimes = [];
  #isRunning = false;

  /** Frames keep coming while flashes may, so that their rate is known. */
  run(isWanted) {
    if (isWanted && !this.#isRunning) requestAnimationFrame((time) => this.#draw(time));
    this.#isRunning = isWanted;
  }

  /** `dueMs` is null for the next frame. `done` is told whether the flash was shown. */
  flash(dueMs, done) {
    if (document.hidden) done(false);
    else this.#waiting.push({ dueMs, done });
  }

  #draw(time) {
    this.#frameTimes = [...this.#frameTimes.slice(-FRAMES_KEPT), time];
    const frameMs = this.#frameMs();
    const shownAt = time + frameMs;
    if (time + frameMs / 2 >= this.#litAt.at(-1) + FLASH_MS) this.#patch.hidden = true;

    const isReached = ({ dueMs }) => dueMs === null || !(dueMs > shownAt + frameMs / 2);
    for (const { dueMs, done } of this.#waiting.filter(isReached)) {
      const isOnTime = dueMs === null || shownAt - dueMs <= frameMs;
      done(isOnTime && this.#light(time));
    }
    this.#waiting = this.#waiting.filter((flash) => !isReached(flash));
    if (this.#isRunning) requestAnimationFrame((next) => this.#draw(next));
    else this.#patch.hidden = true;
  }

  #light(time) {
    this.#litAt = this.#litAt.filter((earlier) => time - earlier <= 1000);
    if (this.#litAt.length >= MOST_FLASHES_A_SECOND) return false;
    this.#litAt.push(time);
    this.#patch.hidden = false;
    return true;
  }

  #frameMs() {
    const steps = this.#frameTimes.slice(1).map((time, n) => time - this.#frameTimes[n]);
    steps.sort((one, other) => one - other);
    return steps[Math.floor(steps.length / 2)] || USUAL_FRAME_MS;
  }
}

export class Stimuli {
  #sound;
  #flasher = new Flasher();
  #clock = null;
  #feed = null;
  #asking = 0;
  #played = [];
  #nDropped = 0;

  constructor(sound) {
    this.#sound = sound;
  }

  /** Listen for stimuli if the session has any for the display: "click", "flash" or both. */
  follow(senses) {
    this.#flasher.run(senses.includes("flash"));
    this.#feed?.close();
    clearInterval(this.#asking);
    if (!senses.length) return;
    this.#clock = new ServiceClock();
    this.#feed = new Feed("/display/stimuli", (message) => this.#take(message));
    this.#asking = setInterval(() => this.#feed.send(performance.now()), ASK_TIME_EVERY_MS);
  }

  /** Whether a stimulus waits to be reported. That is done at once, as the session may end. */
  get hasNews() {
    return this.#played.length > 0;
  }

  /** Return, and forget, what has been played and dropped. */
  takeReport() {
    const report = { stimuli: this.#played, dropped_stimuli: this.#nDropped };
    this.#played = [];
    this.#nDropped = 0;
    return report;
  }

  #take(message) {
    if ("clock_s" in message) {
      this.#clock.take(message);
      return;
    }
    const { name, play, due_s, aimed_s } = message;
    const dueMs = due_s === null ? null : this.#clock.toPageMs(due_s);
    const done = (wasPlayed) => {
      if (wasPlayed) this.#played.push([name, aimed_s]);
      else this.#nDropped += 1;
    };
    if (play === "click") done(this.#sound.click(dueMs));
    else if (play === "flash") this.#flasher.flash(dueMs, done);
  }
}
