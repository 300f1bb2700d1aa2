// Past sessions, with their reports and exports.

import { get, link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { clock, date, NOTHING } from "../../common/format.js";
import { attempt, badge, empty, table, whenChanged } from "../parts.js";
import { isRecording, keepLoading, store } from "../store.js";
import { jobList } from "./jobs.js";

const FORMATS = ["bids", "edf", "fif", "xdf"];
const COLUMNS = ["Started", "Participant", "Protocol", "Stream", "Length", "", "Export as", ""];

const loadJobs = jobList(byId("sessions"));
let sessions = [];
let toResume = null;

const showTable = whenChanged(([shown, running, any]) => {
  const none = any
    ? empty("No session matches")
    : empty("No sessions yet", "Every session is recorded, and is listed here.");
  const rows = shown.map((session) => row(session, session.id === running));
  fill(byId("session-list"), rows.length ? table(COLUMNS, rows) : none);
});

function show() {
  const wanted = byId("sessions-filter").value.trim().toLowerCase();
  const matches = ({ id, participant, protocol, stream }) =>
    [id, participant, protocol, stream].join(" ").toLowerCase().includes(wanted);
  const running = isRecording(store.state) && store.state.session;
  showTable([sessions.filter(matches), running, sessions.length > 0]);
}

function person({ participant, study }) {
  if (!participant || study) return participant || NOTHING;
  const href = link(`/participants/${encodeURIComponent(participant)}/report`);
  return html(
    "a",
    { href, target: "_blank", title: "The report over their sessions" },
    participant,
  );
}

function row(session, running) {
  const { id, error } = session;
  if (error) return [id, "", "", error, "", badge("error", "Damaged"), "", ""];
  const exporter = (format) => {
    const onclick = attempt(async () => {
      await post("/jobs/export", { session: id, format });
      await loadJobs();
      scrollTo(0, 0);
    });
    return html("button", { type: "button", class: "small", onclick }, format.toUpperCase());
  };
  const report = { href: link(`/sessions/${encodeURIComponent(id)}/report`), target: "_blank" };
  const actions = [
    !session.complete &&
      html("button", { type: "button", onclick: () => askToResume(session) }, "Resume"),
    html("a", { class: "button", ...report }, "Report"),
  ];
  const marks = [
    running && badge("good", "Running"),
    !running && !session.complete && badge("error", "Cut off"),
    session.simulated && badge("warning", "Simulated"),
    session.study && badge("note", `Study ${session.study}`),
  ];
  return [
    html("strong", { title: id }, date(session.started)),
    person(session),
    session.protocol,
    session.stream,
    clock(session.duration_s),
    html("div", { class: "row" }, marks),
    !running && html("div", { class: "row formats" }, FORMATS.map(exporter)),
    !running && html("div", { class: "row actions" }, actions),
  ];
}

function askToResume({ id, participant, started }) {
  toResume = id;
  setText(byId("resume-title"), `Go on with ${participant || "the session"}, of ${date(started)}?`);
  byId("resume-dialog").showModal();
}

const showExports = whenChanged((names) => {
  const item = (name) => {
    const href = link(`/exports/${encodeURIComponent(name)}`);
    return html("li", {}, html("a", { href, download: true }, name));
  };
  fill(byId("exports").querySelector("ul"), names.map(item));
  byId("exports").hidden = !names.length;
});

byId("sessions-filter").addEventListener("input", show);
byId("confirm-resume").addEventListener(
  "click",
  attempt(() => post("/session", { resume: toResume })),
);
keepLoading("sessions", loadJobs, 500);
keepLoading("sessions", async () => showExports(await get("/exports")));
keepLoading("sessions", async () => {
  sessions = await get("/sessions");
  show();
  setText(byId("sessions-folder"), (await get("/folders")).sessions);
});
