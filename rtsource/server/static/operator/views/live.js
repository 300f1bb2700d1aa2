// The live view's session bar, health and log. The plots are in panels.js.

import { link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, clock, NOTHING, number, words } from "../../common/format.js";
import { attempt, empty, notice, setBar, setTone, toast, whenChanged } from "../parts.js";
import { summarise } from "../plots/scalp.js";
import { isActive, on, store } from "../store.js";
import "./bands.js";
import "./panels.js";
import { drawTimeline } from "./timeline.js";
import "./personal.js";

const REPEAT_MS = 700;
const MOST_LINES = 300;
const DELIVERY_ALARMS = ["feedback_unreceived", "display_silent"];
const FIGURES = {
  receivers: "Feedback goes to",
  display: "Display",
  electrodes: "Electrodes",
  disk: "Disk",
  stimuli: "Stimuli announced",
  gaps: "Gaps",
  alarms: "Alarms",
  latency: "Latency, median / p99",
};
const RECEIVERS = { display: "Display", lsl: "LSL", osc: "OSC", http: "HTTP", python: "Python" };
const DISPLAY_FAULTS = {
  loading: "Loading",
  silent: "No sound",
  hidden: "Hidden",
  unplayable: "Cannot play",
  frozen: "No answer",
};

const figures = {};
for (const [key, title] of Object.entries(FIGURES)) {
  figures[key] = html("dd");
  byId("health").append(html("div", {}, html("dt", {}, title), figures[key]));
}
figures.stimuli.parentElement.hidden = true;

function show(state) {
  if (store.view !== "live" || !state) return;
  const hasSession = Boolean(store.setup) && !state.preview;
  byId("session").hidden = !hasSession;
  byId("no-session").hidden = hasSession;
  if (!hasSession) {
    showAbsence([state.preview ? "idle" : state.phase, state.text]);
    return;
  }

  const active = isActive(state);
  byId("session").classList.toggle("stale", state.stale || !store.connected);
  byId("controls").hidden = !active;
  byId("controls").disabled = !store.connected;
  byId("afterwards").hidden = active;
  setText(byId("pause"), state.protocol?.paused ? "Resume" : "Pause");
  byId("pause").classList.toggle("primary", Boolean(state.protocol?.paused));
  const awaitsCommand = Boolean(state.protocol?.block.awaits_command);
  const maySkip = !store.setup.in_study || awaitsCommand;
  byId("next-block").hidden = !(store.setup.blocks.length && maySkip);
  byId("next-block").classList.toggle("primary", awaitsCommand);
  setText(byId("clock"), clock(state.time_s));
  setText(byId("block"), active ? describeBlock(state.protocol) : state.text);
  showTimeline(state.protocol?.block);
  showHealth(state);
  const others = Object.entries(state.marker_streams).filter(([, counts]) => active && !counts);
  showOtherMarkers(others.map(([stream]) => stream));
}

const showAbsence = whenChanged(([phase, text]) => {
  let note = empty("No session is running");
  let action = html("a", { class: "button primary", href: "#setup" }, "Set one up");
  if (isActive({ phase })) {
    note = empty("Starting…", text);
    action = html("button", { type: "button", onclick: attempt(stop) }, "Cancel");
  } else if (phase === "failed") {
    note = empty("The session did not start", text);
  }
  note.append(action);
  fill(byId("no-session"), note);
});

const stop = () => post("/session/stop");

const showOtherMarkers = whenChanged((streams) => {
  const offer = (stream) => {
    const onclick = attempt(() => post("/session/use-markers", { stream }));
    const text = `The markers of ${stream} come from another machine. They are recorded, but do not count.`;
    const element = notice("note", text);
    element.append(html("button", { type: "button", class: "small end", onclick }, "Use them"));
    return element;
  };
  fill(byId("other-markers"), streams.map(offer)).hidden = !streams.length;
});

function describeBlock(protocol) {
  if (!protocol) return "";
  const { index, name, duration_s, elapsed_s, extended, instruction } = protocol.block;
  const total = store.setup.blocks.length;
  if (!total && duration_s === null) return "Continuous feedback";
  let left = `${clock(duration_s - elapsed_s + 0.99)} left`;
  if (duration_s === null) left = `${clock(elapsed_s)}, until its cue`;
  if (extended) left = "extended for clean data";
  byId("block").title = instruction;
  return `${capital(words(name))} · block ${Math.min(index + 1, total)} of ${total} · ${left}`;
}

function showTimeline(block) {
  if (!block) return;
  [...byId("timeline").children].forEach((item, index) => {
    const isCurrent = index === block.index;
    let done = index < block.index ? 1 : 0;
    if (isCurrent) done = block.elapsed_s / (block.duration_s ?? Infinity);
    setBar(item, done);
    if (isCurrent !== Boolean(item.ariaCurrent)) item.ariaCurrent = isCurrent ? "step" : null;
  });
}

function showHealth(state) {
  const { health, stale } = state;
  if (!health) return;
  const active = isActive(state);
  const tally = (n, tone) => [n ? tone : "plain", String(n)];
  const nChannels = store.setup.channels.filter((channel) => channel.kind === "eeg").length;
  const electrodes = stale ? ["plain", NOTHING] : summarise(state.channel_faults, nChannels);
  // The banner tells of stale data at once, and the engine logs that a moment later.
  const hasNoData = active && stale && state.time_s > 0;
  const latencies = [health.latency_median_ms, health.latency_p99_ms].map(milliseconds);
  setTone(figures.receivers, ...describeReceivers(active ? health.delivery : null));
  setTone(figures.display, ...describeDisplay(state));
  setTone(figures.electrodes, ...electrodes);
  setTone(figures.disk, ...describeDisk(active, health));
  figures.stimuli.parentElement.hidden = state.score.stimuli === null;
  setTone(figures.stimuli, "plain", String(state.score.stimuli));
  setTone(figures.gaps, ...tally(health.n_gaps, "warning"));
  setTone(figures.alarms, ...tally(Math.max(health.n_alarms, hasNoData ? 1 : 0), "error"));
  setTone(figures.latency, "plain", `${latencies.join(" / ")} ms`);
}

function milliseconds(value) {
  if (value === null) return NOTHING;
  return value < 100 ? value.toFixed(1) : number(value);
}

function describeReceivers(delivery) {
  if (!delivery) return ["plain", NOTHING];
  if (!delivery.receivers.length) return ["error", "Nothing"];
  return ["good", delivery.receivers.map((name) => RECEIVERS[name]).join(", ")];
}

function describeDisplay({ displays, display_fault, display_is_silent }) {
  if (!displays) return ["plain", "Not open"];
  if (display_fault) return ["error", DISPLAY_FAULTS[display_fault]];
  return display_is_silent ? ["error", "No sound"] : ["good", "Open"];
}

function describeDisk(active, health) {
  if (!active) return ["plain", "Closed"];
  return health.recording ? ["good", "Saving"] : ["error", "Not saving"];
}

function showSetup({ blocks, participant, protocol, preview, in_study }) {
  if (preview) return;
  const { session, stream, blinded, left_out } = store.state;
  for (const id of ["marker-form", "threshold-form"]) byId(id).reset();
  for (const id of ["stop-dialog", "last-block-dialog"]) byId(id).close();
  drawTimeline(byId("timeline"), blocks);
  byId("threshold-form").hidden = in_study;
  const facts = [participant, protocol, stream, blinded && "blinded study"];
  setText(byId("session-facts"), facts.filter(Boolean).join(" · "));
  const report = link(`/sessions/${encodeURIComponent(session)}/report`);
  fill(
    byId("afterwards"),
    blinded && html("a", { class: "button", href: "#studies" }, "Record the guess"),
    html("a", { class: "button", href: "#setup" }, "Next session"),
    html("a", { class: "button primary", href: report, target: "_blank" }, "Open report"),
  );
  showLeftOut(left_out);
}

function showLeftOut(reasons) {
  const names = Object.keys(reasons);
  const details = byId("left-out");
  const line = (name) => html("li", {}, `${name}: ${reasons[name]}`);
  details.hidden = !names.length;
  setText(details.querySelector("summary"), `Not running: ${names.join(", ")}`);
  fill(details.querySelector("ul"), names.map(line));
}

let lastLogged = 0;

/** The clock counts EEG, so it stands still in an outage. */
function outageNote(kind, { ago_s }) {
  const isInOutage = kind === "marker" && ago_s < -1;
  return isInOutage ? ` (${Math.round(-ago_s)} s after the EEG stopped)` : "";
}

function showLog() {
  const entry = ({ time_s, text, kind, alarm, data }) =>
    html(
      "li",
      { class: alarm && "alarm" },
      html("time", {}, clock(time_s)),
      html(
        "span",
        {},
        alarm && "⚠ ",
        kind === "marker" && "Marker: ",
        text,
        outageNote(kind, data),
      ),
    );
  // The protocol answers each command with an event of its own, in better words.
  const listed = store.events.filter(({ kind }) => kind !== "command");
  fill(byId("log"), listed.slice(-MOST_LINES).map(entry).reverse());
  const urgent = listed.findLast(({ kind, alarm }) => alarm || kind === "command_refused");
  // What has a banner needs no toast.
  const hasBanner = store.state?.stale || DELIVERY_ALARMS.includes(urgent?.kind);
  if (lastLogged && urgent?.number > lastLogged && !hasBanner) toast("error", urgent.text);
  lastLogged = store.events.at(-1)?.number ?? 0;
}

const endBlock = () => post("/session/next-block");

/** A last block that waits for this button is meant to end the session. */
async function askToEndBlock() {
  const block = store.state.protocol?.block;
  const isLast = block?.index === store.setup.blocks.length - 1;
  if (isLast && !block.awaits_command) byId("last-block-dialog").showModal();
  else await endBlock();
}

function sendForm(id, route, read) {
  const form = byId(id);
  let sentAt = -Infinity;
  const send = async () => {
    // An empty field has a meaning of its own, but not just after the form has been emptied.
    if (!form.elements[0].value && performance.now() - sentAt < REPEAT_MS) return;
    const body = read(form.elements);
    const typed = form.elements[0].value;
    await post(route, body);
    sentAt = performance.now();
    if (form.elements[0].value === typed) form.reset();
  };
  form.addEventListener("submit", attempt(send));
}

sendForm("marker-form", "/session/marker", ({ text }) => ({ text: text.value || "marker" }));
sendForm("threshold-form", "/session/threshold", ({ value: input }) => ({
  value: input.value ? input.valueAsNumber : null,
}));
byId("pause").addEventListener(
  "click",
  attempt(() => post(store.state.protocol?.paused ? "/session/resume" : "/session/pause")),
);
byId("next-block").addEventListener("click", attempt(askToEndBlock));
byId("confirm-last-block").addEventListener("click", attempt(endBlock));
byId("stop").addEventListener("click", () => byId("stop-dialog").showModal());
byId("confirm-stop").addEventListener("click", attempt(stop));

on("state", show);
on("events", showLog);
on("setup", () => {
  if (store.setup) showSetup(store.setup);
});
