// Loads the form that is wanted, and tells it what to show.
//
// A form is the default export of forms/NAME.js, with an entry in the table DISPLAY_FORMS of
// rtsource/protocol/display_forms.py. It is a class, built as `new Form(sound)`, which has:
//
//   follow(moment)  Called with each state. The moment has the feedback's `value`, `reward` and
//                   `valid`; the session's `setup` and `media`; and a `mode`, which is "feedback",
//                   "baseline" or "off".
//   level           The value that can be seen or heard now, after any smoothing; or null.
//   element         Optional: its picture. The stage shows it in feedback blocks.
//   showsBaseline   Optional: true if the picture is shown in baselines too.
//   fault           Optional: "silent", "hidden" or "unplayable", if the form knows better than the
//                   table whether it can reach the participant; "" if it can.
//
// A form that is drawn on a canvas extends Picture, and has to write only `draw`.

import { byId } from "../common/dom.js";

export class Stage {
  /** Whether a picture is on the screen. */
  isPictured = false;
  #sound;
  #name = null;
  #moment = null;
  /** By name. A form is null while it loads. */
  #forms = new Map();

  constructor(sound) {
    this.#sound = sound;
  }

  /** The value that the participant can see or hear now, or null. */
  get level() {
    if (this.#moment?.mode !== "feedback" || this.fault) return null;
    return this.#forms.get(this.#name)?.level ?? null;
  }

  /** What keeps the feedback from the participant, or would once it begins; "" if nothing. */
  get fault() {
    if (!this.#name) return "";
    const form = this.#forms.get(this.#name);
    if (!form) return "loading";
    if (form.fault !== undefined) return form.fault;
    const { is_heard, is_seen } = this.#moment.setup.forms[this.#name];
    if (is_heard && !this.#sound.isOn) return "silent";
    if (is_seen && document.hidden) return "hidden";
    return "";
  }

  /** Pass a moment to the form of this name, and turn all others off. */
  follow(name, moment) {
    this.#name = name;
    this.#moment = moment;
    if (name && !this.#forms.has(name)) this.#load(name);
    this.isPictured = false;
    for (const [ownName, form] of this.#forms) {
      if (!form) continue;
      const isChosen = ownName === name;
      const sitsOut = moment.mode === "baseline" && !form.showsBaseline;
      const mode = isChosen && !sitsOut ? moment.mode : "off";
      form.element?.toggleAttribute("hidden", mode === "off");
      form.follow({ ...moment, mode });
      if (form.element && mode !== "off") this.isPictured = true;
    }
  }

  async #load(name) {
    this.#forms.set(name, null);
    const { default: Form } = await import(`./forms/${name}.js`).catch((error) => {
      // A browser never asks twice for a module that failed to arrive.
      setTimeout(() => location.reload(), 5000);
      throw error;
    });
    const form = new Form(this.#sound);
    if (form.element) byId("stage").append(form.element);
    this.#forms.set(name, form);
    this.follow(this.#name, this.#moment);
  }
}
