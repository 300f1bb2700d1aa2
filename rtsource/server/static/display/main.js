// The participant's display.
//
// Feedback that is invalid, stale or cut off counts as the value 0 with no reward: the point at
// which nothing has been earned. It never counts as silence or calm, which are rewards.

import { ApiError, get } from "../common/api.js";
import { byId, setText } from "../common/dom.js";
import { followStates } from "../common/feed.js";
import { showScore } from "./score.js";
import { Sound } from "./sound.js";
import { Stage } from "./stage.js";
import { Stimuli } from "./stimuli.js";
import { Witness } from "./witness.js";
import { showWords } from "./words.js";

const NO_FEEDBACK = { value: 0, reward: false, valid: false };
const LATE_CHIME_S = 0.5;
/** A page that was never let in has not been given the protocol's words. */
const REFUSED = "This page has no valid token. Open the display's link from the dashboard again.";

export const sound = new Sound();
export const stage = new Stage(sound);
const stimuli = new Stimuli(sound);
const witness = new Witness(sound, stimuli);
const formInLink = new URLSearchParams(location.search).get("form");
/** The reply of /display/setup: what stays the same throughout a session. */
let setup = null;
let isLoadingSetup = false;
let previous = null;
let isLost = false;
let isRefused = false;
let wasButtonPressed = false;

function takeState(state) {
  isLost = false;
  if (state.setup !== setup?.run) {
    // A new session is never shown with the last person's words or music.
    if (previous) show({ ...previous, feedback: NO_FEEDBACK });
    loadSetup();
    return;
  }
  if (previous) ring(state);
  previous = state;
  const report = witness.note(show(state));
  if (report) feed.send(report);
}

function lose() {
  isLost = true;
  if (previous) show({ ...previous, feedback: NO_FEEDBACK });
}

async function loadSetup() {
  if (isLoadingSetup) return;
  isLoadingSetup = true;
  try {
    setup = await get("/display/setup");
    previous = null;
    stimuli.follow(setup.senses);
  } catch (error) {
    // The next state brings another try.
    if (!(error instanceof ApiError)) throw error;
  } finally {
    isLoadingSetup = false;
  }
}

function chooseForm(state) {
  const mayChoose = !setup.is_frozen && Object.hasOwn(setup.forms, formInLink);
  if (mayChoose && !setup.forms[formInLink].needs_media) return formInLink;
  return state.form;
}

/** Show a state, and return what was shown. */
function show(state) {
  const feedback = state.feedback.valid ? state.feedback : NO_FEEDBACK;
  const kind = state.phase === "running" ? state.block.kind : null;
  const mode = ["feedback", "baseline"].includes(kind) ? kind : "off";
  const form = chooseForm(state);
  stage.follow(form, { ...feedback, mode, setup, media: state.media });
  byId("value").value = feedback.value;

  const words = showWords(state, setup, form);
  // Points would be feedback, which the still cross is there to withhold.
  const hasPoints = setup.points && form !== "cross";
  const hasSummary = showScore({ ...state, feedback }, { ...setup, points: hasPoints });
  const isFixating = Boolean(kind) && kind !== "feedback" && !stage.isPictured && !hasSummary;
  byId("fixation").toggleAttribute("hidden", !isFixating);
  document.body.classList.toggle("pictured", isFixating || stage.isPictured);

  const about = setup.forms[form];
  const needsSound = Boolean(setup.needs_sound || about?.is_heard || about?.needs_media);
  const isMuted = (needsSound && !sound.isOn) || stage.fault === "silent";
  // Once the session runs, the button would be in the picture's way.
  const offersButton = !wasButtonPressed && state.phase !== "running";
  byId("begin").hidden = !(isMuted || offersButton);
  showTrouble();
  const hidesFlashes = setup.senses.includes("flash") && document.hidden;
  return {
    ...words,
    run: setup.run,
    form,
    fault: hidesFlashes ? "hidden" : stage.fault,
    is_muted: isMuted,
    stamp: state.stamp,
    level: stage.level,
    reward: feedback.reward,
    points: hasPoints ? state.score.points : null,
  };
}

function showTrouble() {
  let text = "";
  if (isLost && isRefused) text = setup?.words.refused ?? REFUSED;
  else if (isLost && previous && previous.phase !== "ended") text = setup.words.reconnecting;
  else if (stage.fault === "unplayable") text = setup.words.unplayable;
  setText(byId("trouble"), text);
}

function ring(state) {
  if (state.run !== previous.run) return;
  const hasMovedOn = state.phase !== previous.phase || state.block?.index !== previous.block?.index;
  if (hasMovedOn) sound.cue();
  // A chime that was earned while the connection was down is not rung late.
  if (!state.feedback.valid || state.sent_s - previous.sent_s > LATE_CHIME_S) return;
  Object.entries(state.chimes).forEach(([name, count], voice) => {
    if (count > (previous.chimes[name] ?? 0)) sound.chime(voice);
  });
}

function stayAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

function fillScreen() {
  wasButtonPressed = true;
  sound.start();
  document.documentElement.requestFullscreen?.().catch(() => {});
  stayAwake();
}

byId("begin").addEventListener("click", fillScreen);
addEventListener("dblclick", fillScreen);
document.addEventListener("visibilitychange", stayAwake);
for (const gesture of ["pointerdown", "keydown"]) addEventListener(gesture, () => sound.start());
// After a reload, a browser that has had its click may allow sound without another.
if (navigator.userActivation?.hasBeenActive) sound.start();
stayAwake();

const feed = followStates("/display/live?reports=true", {
  onState: takeState,
  onLost: lose,
  patienceMs: 400,
});

// A refused WebSocket gives no reason, so a plain request finds it out.
setInterval(async () => {
  if (!isLost) return;
  const status = await get("/display/setup").catch((error) => error.status);
  isRefused = status === 401;
  showTrouble();
}, 2000);
