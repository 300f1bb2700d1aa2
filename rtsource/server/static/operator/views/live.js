// The live view's session bar, health and log. The plots are in panels.js.

import { link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, clock, NOTHING, number } from "../../common/format.js";
import { attempt, empty, notice, setBar, setTone, toast, whenChanged } from "../parts.js";
import { summarise } from "../plots/scalp.js";
import { isActive, on, store } from "../store.js";
import "./panels.js";
import "./personal.js";

const BLOCK_TONES = {
  feedback: "good",
  baseline: "note",
  calibration: "note",
  transfer: "warning",
};
const REPEAT_MS = 700;
const FIGURES = ["Latency, median / p99", "Gaps", "Alarms", "Electrodes", "Disk", "Display"];

const figures = FIGURES.map((name) => {
  const figure = html("dd");
  byId("health").append(html("div", {}, html("dt", {}, name), figure));
  return figure;
});

function show(state) {
  if (store.view !== "live" || !state) return;
  const hasSession = Boolean(store.setup) && !state.preview;
  byId("session").hidden = !hasSession;
  byId("no-session").hidden = hasSession;
  if (!hasSession) return showAbsence([state.preview ? "idle" : state.phase, state.text]);

  const active = isActive(state);
  byId("session").classList.toggle("stale", state.stale || !store.connected);
  byId("controls").hidden = !active;
  byId("controls").disabled = !store.connected;
  byId("afterwards").hidden = active;
  setText(byId("pause"), state.protocol?.paused ? "Resume" : "Pause");
  byId("pause").classList.toggle("primary", Boolean(state.protocol?.paused));
  const awaitsCommand = Boolean(state.protocol?.block.awaits_command);
  byId("next-block").hidden = !store.setup.blocks.length || (state.blinded && !awaitsCommand);
  byId("next-block").classList.toggle("primary", awaitsCommand);
  setText(byId("clock"), clock(state.time_s));
  setText(byId("block"), active ? describeBlock(state.protocol) : state.text);
  showTimeline(state.protocol?.block);
  showHealth(state);
  const others = Object.entries(state.marker_streams).filter(([, counts]) => active && !counts);
  showOtherMarkers(others.map(([stream]) => stream));
}

const showAbsence = whenChanged(([phase, text]) => {
  const setUp = html("a", { class: "button primary", href: "#setup" }, "Set one up");
  const reason = phase === "failed" ? empty("The session did not start", text) : null;
  const cancel = html("button", { type: "button", onclick: attempt(stop) }, "Cancel");
  const [note, action] = isActive({ phase })
    ? [empty("Starting…", text), cancel]
    : [reason ?? empty("No session is running"), setUp];
  fill(byId("no-session"), note).firstChild.append(action);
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
  return `${capital(name)} · block ${Math.min(index + 1, total)} of ${total} · ${left}`;
}

function showTimeline(block) {
  if (!block) return;
  [...byId("timeline").children].forEach((item, index) => {
    const current = index === block.index;
    setBar(
      item,
      current ? block.elapsed_s / (block.duration_s ?? Infinity) : Number(index < block.index),
    );
    if (current !== Boolean(item.ariaCurrent)) item.ariaCurrent = current ? "step" : null;
  });
}

function showHealth(state) {
  const { health, stale } = state;
  if (!health) return;
  const tally = (n, tone) => [n ? tone : "plain", String(n)];
  const ms = (value) => (value === null ? NOTHING : value < 100 ? value.toFixed(1) : number(value));
  const nChannels = store.setup.channels.filter((channel) => channel.kind === "eeg").length;
  const display = state.displays ? ["good", "Open"] : ["plain", "Not open"];
  const disk = health.recording ? ["good", "Saving"] : ["error", "Not saving"];
  [
    ["plain", `${ms(health.latency_median_ms)} / ${ms(health.latency_p99_ms)} ms`],
    tally(health.n_gaps, "warning"),
    // The banner tells of stale data at once, and the engine logs that a moment later.
    tally(Math.max(health.n_alarms, isActive(state) && stale && state.time_s ? 1 : 0), "error"),
    stale ? ["plain", NOTHING] : summarise(state.channel_faults, nChannels),
    isActive(state) ? disk : ["plain", "Closed"],
    state.display_is_silent ? ["error", "No sound"] : display,
  ].forEach((figure, index) => {
    setTone(figures[index], ...figure);
  });
}

function showSetup({ blocks, participant, protocol, preview }) {
  if (preview) return;
  const { session, stream, blinded } = store.state;
  for (const id of ["marker-form", "threshold-form"]) byId(id).reset();
  byId("stop-dialog").close();
  const item = ({ kind, name, duration_s }) => {
    const title = duration_s ? `${name}, ${clock(duration_s)}` : name;
    const element = html("li", { "data-tone": BLOCK_TONES[kind] ?? "plain", title }, capital(name));
    element.style.flex = `${duration_s ?? 30} 1 0`;
    return element;
  };
  fill(byId("timeline"), blocks.map(item)).hidden = !blocks.length;
  byId("threshold-form").hidden = blinded;
  byId("timeline").style.setProperty("--blocks", blocks.length);
  const facts = [participant, protocol, stream, blinded && "blinded study"];
  setText(byId("session-facts"), facts.filter(Boolean).join(" · "));
  const report = link(`/sessions/${encodeURIComponent(session)}/report`);
  fill(
    byId("afterwards"),
    blinded && html("a", { class: "button", href: "#studies" }, "Record the guess"),
    html("a", { class: "button", href: "#setup" }, "Next session"),
    html("a", { class: "button primary", href: report, target: "_blank" }, "Open report"),
  );
}

let lastLogged = 0;

function showLog() {
  const entry = ({ time_s, text, kind, alarm }) =>
    html(
      "li",
      { class: alarm && "alarm" },
      html("time", {}, clock(time_s)),
      html("span", {}, alarm && "⚠ ", kind === "marker" && "Marker: ", text),
    );
  // The protocol answers each command with an event of its own, in better words.
  const listed = store.events.filter(({ kind }) => kind !== "command");
  fill(byId("log"), listed.map(entry).reverse());
  const urgent = listed.findLast(({ kind, alarm }) => alarm || kind === "command_refused");
  if (lastLogged && urgent?.number > lastLogged && !store.state.stale) toast("error", urgent.text);
  lastLogged = store.events.at(-1)?.number ?? 0;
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
byId("next-block").addEventListener(
  "click",
  attempt(() => post("/session/next-block")),
);
byId("stop").addEventListener("click", () => byId("stop-dialog").showModal());
byId("confirm-stop").addEventListener("click", attempt(stop));

on("state", show);
on("events", showLog);
on("setup", () => store.setup && showSetup(store.setup));
