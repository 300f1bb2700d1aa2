// Past sessions, with their reports and exports, and the means to put one right.

import { get, link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { capital, clock, date, NOTHING } from "../../common/format.js";
import { ask, button, field, listTable, paragraph, reasonField } from "../ask.js";
import { attempt, badge, empty, notice, whenChanged } from "../parts.js";
import { keepLoading, store } from "../store.js";
import { jobList } from "./jobs.js";
import { openExclusion } from "./study/person.js";
import { afterEachChange, change } from "./study/requests.js";

const FORMATS = ["bids", "edf", "fif", "xdf"];
const COLUMNS = ["Started", "Participant", "Protocol", "Stream", "Length", "", "Export as", ""];

const loadJobs = jobList(byId("sessions"));
let sessions = [];
let studies = [];
let toResume = null;

const routeOf = (session) => `/sessions/${encodeURIComponent(session.id)}`;

const showTable = whenChanged(([shown, hasAny]) => {
  const none = hasAny
    ? empty("No session matches")
    : empty("No sessions yet", "Every session is recorded, and is listed here.");
  fill(byId("session-list"), shown.length ? listTable(COLUMNS, shown.map(row)) : none);
});

function show() {
  const wanted = plain(byId("sessions-filter").value);
  const marked = sessions.map((session) => ({ ...session, marks: marksOf(session) }));
  const shown = marked.filter((session) => matches(session, wanted));
  showTable([shown, sessions.length > 0]);
}

/** The filter finds what a row shows: as it is typed, or else each of its words in one cell. */
function matches(session, wanted) {
  const { id, error, started, participant, protocol, stream, duration_s, marks } = session;
  const facts = error ? [error] : [date(started), participant, protocol, stream, clock(duration_s)];
  const cells = [id, ...facts, ...marks.map(([, text]) => text)].map(plain);
  if (cells.some((cell) => cell.includes(wanted))) return true;
  // A bare number, as in "Jan 1", is somewhere in every row.
  const parts = wanted.split(/ (?!\d+,?(?: |$))/);
  return parts.every((part) => cells.some((cell) => cell.includes(part)));
}

/** Dates hold spaces that no keyboard has. */
const plain = (text) => text.replace(/\s+/g, " ").trim().toLowerCase();

/** Return the study that a session is logged in, and what that says of it. */
function inStudy({ id }) {
  for (const study of studies) {
    const held = study.participants.flatMap((person) => person.sessions);
    const logged = held.find((each) => each.id === id);
    if (logged) return { study, logged };
  }
  return {};
}

function marksOf(session) {
  if (session.error) return [["error", "Damaged"]];
  const { logged } = inStudy(session);
  const marks = [];
  if (session.running) marks.push(["good", "Running"]);
  else if (!session.complete) marks.push(["error", "Cut off"]);
  if (session.excluded || logged?.excluded) marks.push(["plain", "Excluded"]);
  else if (logged?.left_out && session.complete) marks.push(["plain", "Does not count"]);
  if (session.simulated) marks.push(["warning", "Simulated"]);
  if (session.study) marks.push(["note", `Study ${session.study}`]);
  return marks;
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

function row(session) {
  const { id, error, running } = session;
  const badges = session.marks.map(([tone, text]) => badge(tone, text));
  const marks = badges.length > 0 && html("div", { class: "row" }, badges);
  const more = button("More…", () => openMore(session));
  if (error) return [id, "", "", error, "", marks, "", html("div", { class: "row actions" }, more)];
  const exporter = (format) => {
    const onclick = attempt(async () => {
      await post("/jobs/export", { session: id, format });
      await loadJobs();
      scrollTo(0, 0);
    });
    return button(format.toUpperCase(), onclick, "small");
  };
  const report = { class: "button", href: link(`${routeOf(session)}/report`), target: "_blank" };
  const actions = [
    session.can_go_on && button("Resume", () => askToResume(session)),
    html("a", report, "Report"),
    more,
  ];
  return [
    html("strong", { title: id }, date(session.started)),
    person(session),
    session.protocol,
    session.stream,
    clock(session.duration_s),
    marks,
    !running && html("div", { class: "row formats" }, FORMATS.map(exporter)),
    !running && html("div", { class: "row actions" }, actions),
  ];
}

function openMore(session) {
  const { study, logged } = inStudy(session);
  const next = (text, open, kind) => {
    const onclick = () => {
      dialog.close();
      return open();
    };
    return button(text, attempt(onclick), kind);
  };
  let about = session.excluded && `It is excluded: ${session.excluded}`;
  let actions = [
    !session.error && next("Change its code", () => openCode(session)),
    session.excluded && next("Let it count", () => change(`${routeOf(session)}/inclusion`)),
    !session.excluded && !session.error && next("Exclude", () => openOwnExclusion(session)),
    next("Delete", () => openDeletion(session), "danger"),
  ];
  if (study) {
    const state = logged.left_out ? `${capital(logged.left_out)}.` : "It counts.";
    about = `The study ${study.id} must account for it, so it cannot be deleted or given to somebody else. ${state}`;
    actions = !logged.excluded && next("Exclude", () => openExclusion(study, logged));
  }
  const dialog = ask({
    title: session.id,
    body: [about && paragraph(about), html("div", { class: "row" }, actions)],
  });
}

function openCode(session) {
  const attributes = { name: "participant", required: true, maxlength: 100 };
  ask({
    title: "Whose session is it?",
    body: field("Participant", html("input", { ...attributes, value: session.participant })),
    submit: "Save",
    onSubmit: (answers) => change(`${routeOf(session)}/participant`, answers),
  });
}

function openOwnExclusion(session) {
  ask({
    title: "Exclude this session?",
    body: [
      paragraph("It stays on disk. Its person's report leaves it out, and says why."),
      reasonField(),
    ],
    submit: "Exclude",
    onSubmit: (answers) => change(`${routeOf(session)}/exclusion`, answers),
  });
}

function openDeletion(session) {
  ask({
    title: `Delete ${session.id}?`,
    body: [
      notice("warning", "Its EEG and its record are deleted. This cannot be undone."),
      paragraph("Its exports stay, and so do any models that were trained on it."),
    ],
    submit: "Delete for good",
    isDangerous: true,
    onSubmit: () => change(`${routeOf(session)}/deletion`),
  });
}

export function askToResume({ id, participant, started }) {
  toResume = id;
  const when = started ? `, of ${date(started)}` : "";
  setText(byId("resume-title"), `Go on with ${participant || "the session"}${when}?`);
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

async function load() {
  [sessions, studies] = await Promise.all([get("/sessions"), get("/studies")]);
  show();
  setText(byId("sessions-folder"), (await get("/folders")).sessions);
}

byId("sessions-filter").addEventListener("input", show);
byId("confirm-resume").addEventListener(
  "click",
  attempt(() => post("/session", { resume: toResume })),
);
keepLoading("sessions", loadJobs, 500);
keepLoading("sessions", async () => showExports(await get("/exports")));
keepLoading("sessions", load);
afterEachChange(() => store.view === "sessions" && load());
