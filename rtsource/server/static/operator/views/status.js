// What is always in sight: the phase, and a banner whenever what the page shows is not current.

import { get } from "../../common/api.js";
import { byId, setText } from "../../common/dom.js";
import { words } from "../../common/format.js";
import { setTone } from "../parts.js";
import { announce, isActive, on, store } from "../store.js";

const NO_FEEDBACK = "Feedback is invalid, and no reward is given.";
const LOST = "Nothing on this page is current. The session may still be running. Reconnecting…";
const WRONG_TOKEN =
  "The service does not accept this tab's token. Open the link that it printed, and open the " +
  "participant's display again from there.";
const STOPPED = "The service has stopped. Start it again, and open the link that it prints.";
let refused = false;

const alarm = (label, headline, explanation) => ({ tone: "error", label, headline, explanation });

/** Return the status's `tone` and `label`, with a `headline` and `explanation` if it is an alarm. */
function judge(state) {
  if (!store.connected) return alarm("No connection", "Connection lost", whyUnconnected(state));
  const { phase, text, preview, protocol, health } = state;
  const outcome = preview ? "" : NO_FEEDBACK;
  if (phase === "starting") return { tone: "note", label: "Starting" };
  if (phase === "failed" && state.session) return alarm("Failed", "The session failed", text);
  if (!isActive(state)) return { tone: "plain", label: state.session ? "Ended" : "Idle" };
  if (phase === "searching") return alarm("Stream lost", "Stream lost", `${text} ${outcome}`);
  if (state.stale && state.time_s > 0) {
    return alarm("No data", "No data", `${text || "No new EEG is arriving."} ${outcome}`);
  }
  if (preview) return { tone: "note", label: "Preview" };
  if (health && !health.recording) {
    return alarm("Not recording", "Not recording", "Feedback goes on. The log has the reason.");
  }
  if (health?.delivery?.alarm && state.simulated && !state.displays) {
    // Nobody is waiting in the chair, so this needs no red frame.
    const explanation = "Open a display, to see what a participant would get.";
    const headline = "Nothing receives the feedback";
    return { tone: "note", label: "Not received", headline, explanation, offersDisplay: true };
  }
  if (health?.delivery?.alarm) {
    const headline = health.delivery.receivers.length ? "Check the display" : "Not received";
    return { ...alarm(headline, headline, health.delivery.alarm), offersDisplay: !state.displays };
  }
  if (protocol?.paused) return { tone: "warning", label: "Paused" };
  const [trouble] = Object.keys(protocol?.troubles ?? {});
  if (trouble) return { tone: "warning", label: `Recording: ${words(trouble)}` };
  return { tone: "good", label: "Recording" };
}

function whyUnconnected(state) {
  if (refused) return WRONG_TOKEN;
  return isActive(state) ? LOST : STOPPED;
}

function whatIsSimulated(state) {
  if (!(isActive(state) || (state?.session && store.view === "live"))) return "";
  if (state.simulated) return "Simulated EEG";
  const models = Object.values(store.setup?.models ?? {});
  return models.some((model) => model.provenance === "simulated") ? "Simulated model" : "";
}

on("state", (state) => {
  const { tone, label, headline, explanation, offersDisplay } = judge(state);
  setTone(byId("status"), tone, label);
  setText(byId("simulated"), whatIsSimulated(state));
  byId("banner").hidden = !headline;
  byId("banner").dataset.tone = tone;
  byId("banner-display").hidden = !offersDisplay;
  setText(byId("banner-headline"), headline ?? "");
  setText(byId("banner-text"), explanation ?? "");
  setText(document.querySelector("title"), `${tone === "error" ? "⚠ " : ""}${label} · rtsource`);
});

// A refused WebSocket gives no reason, so a plain request finds it out.
setInterval(async () => {
  if (store.connected !== false) return;
  const status = await get("/links").catch((error) => error.status);
  refused = status === 401;
  announce("state", store.state);
}, 2000);
