// Before a session. Every choice restarts a preview, which shows the signal and lists the problems.

import { post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { count, number } from "../../common/format.js";
import { attempt, notice, setTone, table, whenChanged } from "../parts.js";
import { ScalpMap, summarise } from "../plots/scalp.js";
import { TraceChart } from "../plots/traces.js";
import { isActive, isRecording, on, store } from "../store.js";
import { forgetStream, forms, readChoices } from "./choices.js";
import { displayProblems } from "./display-choice.js";

const SEVERITIES = ["good", "error", "warning", "note"];
const N_TRACES = 10;
const REPLACED = "Another tab has taken the preview over, so these choices are not checked.";
const NO_CODE =
  "There is no participant's code, so this session will not count toward anybody's progress.";

const scalp = new ScalpMap(byId("setup-scalp"));
const traces = new TraceChart(byId("setup-eeg"));
/** The preview of the choices as they stand: its `run`, or else why it was `refused`. */
let preview = {};
let requests = Promise.resolve();

/** Requests go one at a time, so that the last choice is also the last to reach the service. */
function restartPreview() {
  const mine = {};
  preview = mine;
  requests = requests.then(async () => {
    const choices = readChoices();
    if (preview !== mine || !hasSource(choices) || isRecording(store.state)) return;
    try {
      const { run, sent_s } = await post("/session", { ...choices, preview: true });
      mine.run = run;
      mine.since = sent_s;
    } catch (error) {
      mine.refused = error.message;
    }
  });
  show(store.state);
}

async function start() {
  const mine = {};
  preview = mine;
  show(store.state);
  try {
    const { run, sent_s } = await post("/session", readChoices());
    mine.run = run;
    mine.since = sent_s;
  } catch (error) {
    restartPreview();
    throw error;
  }
}

/** Return the `problems` to list, and whether a session `mayStart`. */
function judge(state) {
  const obstacle = whyUnchecked(state);
  if (obstacle) return { problems: [obstacle], mayStart: false };

  const choices = readChoices();
  const problems = [...store.setup.problems, ...(state.problems ?? [])];
  problems.push(...displayProblems(state, choices));
  if (state.stale) problems.push(problem("error", "No EEG is arriving. Check the amplifier."));
  if (!choices.participant) problems.push(problem("warning", NO_CODE));

  const has = (severity) => problems.some((each) => each.severity === severity);
  const mayStart = Boolean(state.problems) && !has("error");
  if (!state.problems && !has("error")) problems.push(problem("note", "Checking the signal…"));
  if (mayStart && !has("warning")) {
    problems.push(problem("good", "Nothing stands in the way of a session."));
  }
  problems.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
  return { problems, mayStart };
}

/** Return why no preview is checking these choices, or null if one is. */
function whyUnchecked(state) {
  if (isRecording(state))
    return problem("note", "A session is running. Stop it to set up the next.");
  if (!hasSource(readChoices())) return problem("note", "Pick a stream.");
  if (preview.refused) return problem("error", preview.refused);
  const isMine = state.run === preview.run;
  if (isMine && state.phase === "failed") return problem("error", state.text);
  if (isMine && state.phase === "ended") return problem("note", state.text);
  if (isReplaced(state)) return problem("warning", REPLACED);
  if (!isMine || !store.setup) return problem("note", "Checking the stream, protocol and models…");
  return null;
}

const problem = (severity, text) => ({ severity, text });

const hasSource = ({ stream, device }) => Boolean(stream || device);

const isReplaced = ({ run, sent_s }) => run !== preview.run && sent_s > preview.since;

const eegOf = (setup) => setup.channels.filter((channel) => channel.kind === "eeg");

const showProblems = whenChanged((problems) => {
  fill(byId("problems"), ...problems.map(({ severity, text }) => notice(severity, text)));
});

function show(state) {
  if (store.view !== "setup" || !state) return;
  const { problems, mayStart } = judge(state);
  const previewing = state.preview && isActive(state);
  const hasSignal = previewing && Boolean(store.setup);
  showProblems(problems);
  const hasWarning = mayStart && problems.some(({ severity }) => severity === "warning");
  byId("start").disabled = !(store.connected && mayStart);
  setText(byId("start"), hasWarning ? "Start session despite the warnings" : "Start session");
  byId("streams").disabled = isRecording(state);
  byId("disconnect").hidden = !previewing && state.phase !== "starting";
  const isOver = preview.refused || isReplaced(state) || (preview.run && !isActive(state));
  byId("check-again").hidden = !isOver || isRecording(state) || !hasSource(readChoices());
  // A service that has been restarted has no preview, so there is none to take from another tab.
  if (store.connected && state.phase === "idle" && isReplaced(state)) restartPreview();
  byId("setup").classList.toggle("stale", state.stale || !store.connected);
  byId("no-signal").hidden = hasSignal;
  for (const id of ["setup-scalp", "setup-eeg-plot", "mapping", "mapping-title"]) {
    byId(id).hidden = !hasSignal;
  }
  const waiting = "Each electrode's quality shows here, once a stream is picked.";
  setText(byId("no-signal"), previewing ? state.text || "Connecting…" : waiting);
  const judged = hasSignal && !state.stale;
  const quality = judged ? summarise(state.channel_faults, eegOf(store.setup).length) : null;
  setTone(byId("setup-quality"), ...(quality ?? ["plain", ""]));
  traces.mark(state.channel_faults);
}

function showMapping(setup) {
  const eeg = eegOf(setup);
  const row = ({ label, name, kind, microvolts, position }) => [
    label || html("span", { class: "muted" }, "no label"),
    html("strong", {}, name),
    describeKind(kind, position),
    microvolts === null ? "" : unitOf(microvolts),
  ];
  const others = setup.channels.length - eeg.length;
  const title = `${count(eeg.length, "EEG channel")}${others ? ` and ${count(others, "other")}` : ""}`;
  setText(byId("mapping-title"), `${title}, at ${+setup.sfreq.toFixed(2)} Hz`);
  fill(byId("mapping"), table(["Sent as", "Read as", "Kind", "Unit"], setup.channels.map(row)));

  const names = eeg.map((channel) => channel.name);
  scalp.reset(eeg);
  traces.reset(names);
  traces.choose(names.filter((_, i) => i % Math.ceil(names.length / N_TRACES) === 0));
}

function describeKind(kind, position) {
  if (kind === "eeg" && !position) return "EEG, no position";
  return /^e.g$/.test(kind) ? kind.toUpperCase() : kind;
}

function unitOf(microvolts) {
  const named = { "-3": "nV", 0: "µV", 3: "mV", 6: "V" }[+Math.log10(microvolts).toFixed(6)];
  return named ?? `${number(microvolts)} µV`;
}

for (const form of forms) {
  form.addEventListener("change", ({ target }) => {
    if (!["participant", "stream"].includes(target.name) || readChoices().study) restartPreview();
  });
}
// A click, unlike a change, also lets the stream that is picked already be tried again.
byId("streams").addEventListener("click", ({ target }) => {
  if (target.name) restartPreview();
});
byId("stream-step").addEventListener("submit", (event) => event.preventDefault());
byId("check-again").addEventListener("click", restartPreview);
byId("start").addEventListener("click", attempt(start));
byId("session-step").addEventListener("submit", (event) => event.preventDefault());
byId("disconnect").addEventListener(
  "click",
  attempt(() => {
    forgetStream();
    return post("/session/stop");
  }),
);

on("course", restartPreview);
on("state", show);
on("setup", () => {
  if (store.setup?.preview) showMapping(store.setup);
});
on("signals", ({ traces: piece, quality }) => {
  if (!store.setup.preview) return;
  if (piece) traces.add(piece);
  if (!quality) return;
  scalp.show(quality);
  traces.fit(quality, 5);
});
// After a session the stream is still picked, and the next participant's preview begins.
on("view", () => {
  if (store.view === "setup" && store.state && !isActive(store.state)) restartPreview();
});
