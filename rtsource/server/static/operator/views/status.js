// What is always in sight: the phase, and a banner whenever what the page shows is not current.

import { get } from "../../common/api.js";
import { byId, setText } from "../../common/dom.js";
import { words } from "../../common/format.js";
import { setTone } from "../parts.js";
import { announce, isActive, on, store } from "../store.js";

const NO_FEEDBACK = "Feedback is invalid, and no reward is given.";
const LOST = "Nothing on this page is current. The session may still be running. Reconnecting…";
const WRONG_TOKEN = "The service does not accept this tab's token. Open the link that it printed.";
const STOPPED = "The service has stopped. Start it again, and open the link that it prints.";
let refused = false;

/** Return the status as `[tone, label]`, with a headline and its explanation if it is an alarm. */
function judge(state) {
  if (!store.connected) {
    const reason = refused ? WRONG_TOKEN : isActive(state) ? LOST : STOPPED;
    return ["error", "No connection", "Connection lost", reason];
  }
  const { phase, text, preview, protocol, health } = state;
  const outcome = preview ? "" : NO_FEEDBACK;
  if (phase === "starting") return ["note", "Starting"];
  if (phase === "failed" && state.session) return ["error", "Failed", "The session failed", text];
  if (!isActive(state)) return ["plain", state.session ? "Ended" : "Idle"];
  if (phase === "searching") return ["error", "Stream lost", "Stream lost", `${text} ${outcome}`];
  if (state.stale && state.time_s > 0) {
    return ["error", "No data", "No data", `${text || "No new EEG is arriving."} ${outcome}`];
  }
  if (preview) return ["note", "Preview"];
  if (health && !health.recording) {
    return ["error", "Not recording", "Not recording", "Feedback goes on. The log has the reason."];
  }
  if (state.display_is_silent && protocol?.block.kind === "feedback") {
    return ["error", "No sound", "The display has no sound", "Click on the participant's display."];
  }
  if (protocol?.paused) return ["warning", "Paused"];
  const [trouble] = Object.keys(protocol?.troubles ?? {});
  return trouble ? ["warning", `Recording: ${words(trouble)}`] : ["good", "Recording"];
}

function whatIsSimulated(state) {
  if (!(isActive(state) || (state?.session && store.view === "live"))) return "";
  if (state.simulated) return "Simulated EEG";
  const models = Object.values(store.setup?.models ?? {});
  return models.some((model) => model.provenance === "simulated") ? "Simulated model" : "";
}

on("state", (state) => {
  const [tone, label, headline, explanation] = judge(state);
  const banner = byId("banner");
  setTone(byId("status"), tone, label);
  setText(byId("simulated"), whatIsSimulated(state));
  banner.hidden = !headline;
  setText(banner.firstChild, headline ?? "");
  setText(banner.lastChild, explanation ?? "");
  setText(document.querySelector("title"), `${headline ? "⚠ " : ""}${label} · rtsource`);
});

// A refused WebSocket gives no reason, so a plain request finds it out.
setInterval(async () => {
  if (store.connected !== false) return;
  const status = await get("/links").catch((error) => error.status);
  refused = status === 401;
  announce("state", store.state);
}, 2000);
