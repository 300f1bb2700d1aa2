// The participant's display.
//
// Feedback that is invalid, stale or cut off counts as the value 0 with no reward: the point at
// which nothing has been earned. It never counts as silence or calm, which are rewards.

import { get } from "../common/api.js";
import { byId, setText } from "../common/dom.js";
import { followStates } from "../common/feed.js";
import { capital } from "../common/format.js";
import { Gauge } from "./gauge.js";
import { Media } from "./media.js";
import { Scene } from "./scene.js";
import { Sound } from "./sound.js";

const FORMS = ["tune", "two_sounds", "gauge", "scene"];
const SOUNDS = ["tune", "two_sounds"];
const REFUSED = "This page has no valid token. Open the display's link from the dashboard again.";
const NEUTRAL = { value: 0, reward: false, valid: false };
const CUES = {
  waiting: ["Welcome", "Make yourself comfortable. The session will begin shortly."],
  paused: ["Paused", "Take a moment. The session will go on from here."],
  ended: ["Thank you", "The session has ended."],
};
const INSTRUCTIONS = {
  tune: "Close your eyes, relax, and let the tune grow quieter.",
  two_sounds: "Close your eyes, and let the brook give way to the surf.",
  gauge: "Let the gauge fill.",
  scene: "Let the water settle.",
  media: "Keep it bright and clear.",
};

export const sound = new Sound();
const gauge = new Gauge(byId("gauge"));
const scene = new Scene(byId("scene"));
const media = new Media(byId("media"));
const askedForm = FORMS.find((form) => form === new URLSearchParams(location.search).get("form"));
let previous = { phase: "waiting", feedback: NEUTRAL, chimes: {} };
let feed = null;
let isLost = false;
let isRefused = false;

function show(state, lost = false) {
  const feedback = state.feedback.valid && !lost ? state.feedback : NEUTRAL;
  const kind = state.phase === "running" ? state.block.kind : null;
  const form = (!state.blinded && askedForm) || state.form; // a study has frozen its form
  const active = kind === "feedback" ? form : null;

  sound.follow(active, feedback);
  gauge.follow(active === "gauge", feedback);
  media.follow(active === "media" && state.run, feedback);
  // The baseline shows the scene too, unmoved, so that it differs only by the feedback.
  scene.follow(form === "scene" && ["feedback", "baseline"].includes(kind), feedback, !active);
  byId("value").value = feedback.value;
  if (!lost) ring(state, feedback);
  write(state, form, kind);
  const isSilent = SOUNDS.includes(form) && !sound.isOn;
  feed?.say(SOUNDS.includes(form) ? (isSilent ? "silent" : "sounding") : "");
  if (isSilent) byId("begin").hidden = false;
  const reason = lost && state.phase !== "ended" ? "Reconnecting…" : media.trouble;
  setText(byId("trouble"), lost && isRefused ? REFUSED : reason);
  previous = state;
}

function ring(state, feedback) {
  if (state.run !== previous.run) return;
  if (state.phase !== previous.phase || state.block?.index !== previous.block?.index) sound.cue();
  // A chime that was earned while the connection was down is not rung late.
  if (!feedback.valid || state.sent_s - previous.sent_s > 0.5) return;
  Object.entries(state.chimes).forEach(([name, count], voice) => {
    if (count > (previous.chimes[name] ?? 0)) sound.chime(voice);
  });
}

function write({ phase, block, simulated, form: planned }, form, kind) {
  const isOwnForm = form === planned;
  const [cue, instruction] = CUES[phase] ?? [
    block.duration_s === null && block.name === "feedback" ? "" : capital(block.name),
    (isOwnForm || kind !== "feedback" ? block.instruction : "") ||
      (kind === "feedback" ? INSTRUCTIONS[form] : ""),
  ];
  const fixating = Boolean(kind) && kind !== "feedback" && !scene.shown;
  setText(byId("cue"), cue);
  setText(byId("instruction"), instruction);
  byId("fixation").toggleAttribute("hidden", !fixating);
  byId("simulated").toggleAttribute("hidden", !simulated);
  document.body.classList.toggle("pictured", fixating || scene.shown || gauge.shown || media.shown);
}

byId("begin").addEventListener("click", () => {
  sound.start();
  media.unmute();
  document.documentElement.requestFullscreen?.().catch(() => {});
  byId("begin").hidden = true;
  stayAwake();
});

function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

document.addEventListener("visibilitychange", stayAwake);
for (const gesture of ["pointerdown", "keydown"]) addEventListener(gesture, () => sound.start());
// After a reload, a browser that has had its click may allow sound without another.
if (navigator.userActivation?.hasBeenActive) sound.start();
show(previous);
feed = followStates("/display/live", {
  onState: (state) => {
    isLost = false;
    show(state);
  },
  onLost: () => {
    isLost = true;
    show(previous, true);
  },
  patienceMs: 400,
});

// A refused WebSocket gives no reason, so a plain request finds it out.
setInterval(async () => {
  if (!isLost) return;
  isRefused = (await get("/display").catch((error) => error.status)) === 401;
  if (isLost) show(previous, true);
}, 2000);
