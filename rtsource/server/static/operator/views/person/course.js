// One person's course: their next visit, their visits and assessments, their scores and notes.

import { ApiError, get, link } from "../../../common/api.js";
import { byId, fill, html } from "../../../common/dom.js";
import { capital, clock, date, featureName, NOTHING, percent } from "../../../common/format.js";
import { button, listTable, paragraph } from "../../ask.js";
import { attempt, badge, notice, whenChanged } from "../../parts.js";
import { isRecording, keepLoading, on, store } from "../../store.js";
import { choosePerson } from "../choices.js";
import { describeCarried } from "../course-choice.js";
import { askToResume } from "../sessions.js";
import { afterEachChange, change } from "../study/requests.js";
import { notesCard, scoresCard } from "./notebook.js";
import { openCodeCorrection, openErasure, openLeavingOut, openNorms } from "./upkeep.js";

const TONES = { shown: "good", opposite: "warning" };
const READING = "Reading their sessions…";

export const courseView = html("div", { id: "course", class: "stack", hidden: true });
let participant = null;
let shown = null;
let wasRecording = false;

export function openCourse(code) {
  participant = code;
  shown = null;
  byId("everybody").hidden = true;
  courseView.hidden = false;
  show([{ participant: code }, []]);
  scrollTo(0, 0);
  attempt(load)();
}

export function closeCourse() {
  participant = null;
  shown = null;
  byId("everybody").hidden = false;
  courseView.hidden = true;
  show(null);
}

async function load() {
  const asked = participant;
  if (asked === null) return;
  const query = new URLSearchParams({ participant: asked, wait: false });
  try {
    const [course, models] = await Promise.all([get(`/person?${query}`), get("/models")]);
    if (asked !== participant) return;
    shown = course;
    show([course, models.filter(({ kind }) => kind === "norms")]);
  } catch (error) {
    const isGone = error instanceof ApiError && error.status === 404;
    if (isGone && asked === participant) closeCourse();
    throw error;
  }
}

const show = whenChanged((loaded) => {
  if (!loaded) {
    fill(courseView);
    return;
  }
  const [course, norms] = loaded;
  if (!course.visits) {
    fill(courseView, card(titleOf(course), html("p", { class: "muted" }, READING)));
    return;
  }
  fill(
    courseView,
    headCard(course),
    visitsCard(course),
    assessmentsCard(course, norms),
    html("div", { class: "notebook" }, scoresCard(course), notesCard(course)),
  );
});

function card(heading, ...body) {
  return html("div", { class: "card" }, html("header", {}, heading), ...body);
}

function titleOf(course) {
  return [button("‹ Everybody", closeCourse, "small"), html("h2", {}, course.participant)];
}

function pageLink(text, route, kind = "button") {
  return html("a", { class: kind, href: link(route), target: "_blank" }, text);
}

const routeOf = (session) => `/sessions/${encodeURIComponent(session.id)}`;

function headCard(course) {
  const code = course.participant;
  const sessions = [...course.visits, ...course.assessments];
  const hasVisits = course.visits.some(({ visit }) => visit);
  const query = new URLSearchParams({ participant: code });
  const actions = html(
    "div",
    { class: "row end" },
    hasVisits && pageLink("Progress page", `/person/progress?${query}`),
    hasVisits && pageLink("Report", `/participants/${encodeURIComponent(code)}/report`),
    button("Correct the code", () => openCodeCorrection(code, openCourse)),
    button(
      "Erase",
      attempt(() => openErasure(code, closeCourse)),
      "danger",
    ),
  );
  const isSimulated = sessions.some(({ simulated }) => simulated);
  return card(
    [...titleOf(course), isSimulated && badge("warning", "Simulated"), actions],
    course.problems.map((text) => notice("error", text)),
    nextVisit(course, sessions),
  );
}

function nextVisit(course, sessions) {
  const code = course.participant;
  const next = course.next_visit;
  const setUp = (choices) => attempt(() => choosePerson(code, choices));
  const part = (title, text, ...actions) =>
    html(
      "div",
      { class: "next-visit", role: "group", "aria-label": "Next visit" },
      html("div", { class: "stack" }, html("h3", {}, title), text),
      html("div", { class: "row" }, actions),
    );
  if (sessions.some(({ running }) => running)) {
    const watch = html("a", { class: "button primary", href: "#live" }, "Watch it");
    return part(
      "A session is running",
      paragraph("The next visit is planned once it ends."),
      watch,
    );
  }
  if (course.is_reading) return part("Next visit", html("p", { class: "muted" }, READING));

  const cutOff = sessions.findLast(({ can_go_on }) => can_go_on);
  const resume =
    cutOff && button("Resume the last", () => askToResume({ ...cutOff, participant: code }));
  const assess = button("Record an assessment", setUp({ protocol: "assessment" }));
  if (!next) {
    const text = "Choose its protocol in Set up. Later visits take everything over from it.";
    const first = button("Set up a visit", setUp({}), "primary");
    const title = course.problems.length ? "Next visit" : "First visit";
    return part(title, paragraph(text), resume, assess, first);
  }
  const settings = html(
    "div",
    { class: "row" },
    next.stages.length > 1 && badge("note", `Stage: ${next.stage}`),
    next.percentile && badge("note", `Percentile ${next.percentile}`),
  );
  const text = [
    next.stage && settings,
    next.reason && paragraph(next.reason),
    html("p", { class: "fine" }, describeCarried(next)),
  ];
  return part(
    `Next: visit ${next.number}`,
    text,
    resume,
    assess,
    next.stage && button("Override…", setUp({ next, isOverriding: true })),
    button(`Set up visit ${next.number}`, setUp({ next }), "primary"),
  );
}

function visitsCard({ visits }) {
  const heading = html("h2", {}, "Visits");
  if (!visits.length) return card(heading, html("p", { class: "muted" }, "None yet."));
  const differ = (key) => new Set(visits.map((visit) => visit[key])).size > 1;
  const columns = {
    Visit: (visit) => html("strong", {}, String(visit.visit ?? NOTHING)),
    Started: startCell,
    Protocol: (visit) => visit.protocol,
    Length: (visit) => (visit.duration_s === null ? NOTHING : clock(visit.duration_s)),
    Stage: differ("stage") && ((visit) => visit.stage ?? NOTHING),
    Percentile: visits.some((visit) => visit.percentile) && percentileCell,
    Rewarded: (visit) => percent(visit.rewarded ?? Number.NaN),
    Regulation: regulationCell,
    "": (visit) => actionsCell(visit, pageLink("Report", `${routeOf(visit)}/report`)),
  };
  const used = Object.entries(columns).filter(([, cell]) => cell);
  const rows = visits.map((visit) => used.map(([, cell]) => cell(visit)));
  const names = used.map(([name]) => name);
  return card(heading, html("div", { class: "scroll" }, listTable(names, rows)));
}

function startCell(session) {
  return html(
    "div",
    {},
    html(
      "div",
      { class: "row", title: session.id },
      date(session.started),
      session.running && badge("good", "Running"),
      session.from_recording && badge("plain", "From a recording"),
    ),
    session.left_out && html("p", { class: "fine" }, session.left_out),
  );
}

function percentileCell({ percentile, overridden, shaping_reason }) {
  return html(
    "div",
    { class: "row", title: shaping_reason },
    String(percentile ?? NOTHING),
    overridden && badge("warning", "Overridden"),
  );
}

function regulationCell({ regulated }) {
  if (!regulated) return NOTHING;
  const { verdict, feature, change: size } = regulated;
  return html(
    "div",
    { class: "row" },
    badge(TONES[verdict] ?? "plain", capital(verdict)),
    size && html("span", { class: "fine" }, `${featureName(feature)} ${size}`),
  );
}

function actionsCell(session, ...pages) {
  if (session.running) return "";
  const letCount = attempt(() => change(`${routeOf(session)}/inclusion`));
  const choice = session.excluded
    ? button("Let it count", letCount)
    : button("Leave out", () => openLeavingOut(routeOf(session)));
  return html("div", { class: "row actions" }, pages, choice);
}

function assessmentsCard({ assessments }, norms) {
  const heading = html("h2", {}, "Assessments");
  if (!assessments.length) return card(heading, html("p", { class: "muted" }, "None yet."));
  const usable = assessments.filter(({ left_out, running }) => !left_out && !running);
  const row = (session) => {
    const route = `${routeOf(session)}/assessment`;
    const query = new URLSearchParams({ before: usable[0]?.id });
    const pages = [
      usable.indexOf(session) > 0 && pageLink("Compare with the first", `${route}?${query}`),
      norms.length > 0 && button("Against norms…", () => openNorms(route, norms)),
      pageLink("Open", route),
    ];
    const length = session.duration_s === null ? NOTHING : clock(session.duration_s);
    return [startCell(session), session.protocol, length, actionsCell(session, ...pages)];
  };
  const table = listTable(["Started", "Protocol", "Length", ""], assessments.map(row));
  return card(heading, html("div", { class: "scroll" }, table));
}

/** A course changes only through this page or a session, so it is not asked for all the time. */
function isChanging() {
  if (!shown) return false;
  return shown.is_reading || [...shown.visits, ...shown.assessments].some((each) => each.running);
}

afterEachChange(() => store.view === "people" && load());
keepLoading("people", async () => isChanging() && load(), 700);
on("view", () => store.view === "people" && attempt(load)());
on("state", (state) => {
  const hasChanged = Boolean(isRecording(state)) !== wasRecording;
  wasRecording = Boolean(isRecording(state));
  if (hasChanged && store.view === "people") attempt(load)();
});
