// Tells the service what this page really shows and sounds. That goes into the session's record,
// and the operator is alarmed if it stops.
//
// It runs on the arrival of states and not on a timer, which a covered window would slow down.

const FRAME_EVERY_MS = 100;
const REPORT_EVERY_MS = 500;

export class Witness {
  #sound;
  #stimuli;
  #frames = [];
  #framedAt = -Infinity;
  #reportedAt = -Infinity;
  #reportedCondition = "";
  #reportedRung = { chimes: 0, cues: 0 };

  constructor(sound, stimuli) {
    this.#sound = sound;
    this.#stimuli = stimuli;
  }

  /** Note one moment, and return a report if one is due. */
  note({ stamp, level, reward, points, ...condition }) {
    const now = performance.now();
    if (level !== null && now - this.#framedAt >= FRAME_EVERY_MS) {
      this.#framedAt = now;
      this.#frames.push({ stamp, level: Number(level.toFixed(3)), reward });
    }
    const conditionText = JSON.stringify(condition);
    const hasChanged = conditionText !== this.#reportedCondition || this.#stimuli.hasNews;
    if (!hasChanged && now - this.#reportedAt < REPORT_EVERY_MS) return null;

    const rung = { ...this.#sound.rung };
    const report = {
      ...condition,
      ...this.#stimuli.takeReport(),
      points,
      frames: this.#frames,
      chimes: rung.chimes - this.#reportedRung.chimes,
      cues: rung.cues - this.#reportedRung.cues,
    };
    this.#frames = [];
    this.#reportedAt = now;
    this.#reportedCondition = conditionText;
    this.#reportedRung = rung;
    return report;
  }
}
