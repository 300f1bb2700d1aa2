// People: the list of everybody, in a study or not. One of them opens as their course.

import { get, link } from "../../common/api.js";
import { byId, fill, html } from "../../common/dom.js";
import { date, NOTHING } from "../../common/format.js";
import { ask, button, field, listTable } from "../ask.js";
import { attempt, badge, empty, whenChanged } from "../parts.js";
import { keepLoading, store } from "../store.js";
import { chooseStudy } from "./choices.js";
import { closeCourse, courseView, openCourse } from "./person/course.js";
import { openPerson } from "./study/person.js";
import { afterEachChange, change } from "./study/requests.js";

const MOST_ROWS = 200;
const COLUMNS = [
  "Participant",
  "Trainings",
  "Assessments",
  "Scores",
  "Notes",
  "Last came",
  "Protocol",
];
const STUDY_COLUMNS = ["Participant", "Study", "Sessions", "Scores", ""];

const filter = html("input", {
  class: "end",
  type: "search",
  "aria-label": "Find a code",
  placeholder: "Find a code",
  oninput: show,
});
const list = html("div", { class: "scroll" });
const studyList = html("div", { class: "scroll" });
const studyCard = html(
  "div",
  { class: "card", hidden: true },
  html("header", {}, html("h2", {}, "In studies")),
  studyList,
);
const header = html(
  "header",
  {},
  html("h2", {}, "People"),
  filter,
  button("New person", openNewPerson, "primary"),
);
const everybody = html(
  "div",
  { id: "everybody", class: "stack" },
  html("div", { class: "card" }, header, list),
  studyCard,
);
let people = null;
let studies = [];

const showPeople = whenChanged(([shown, nMore, hasAny]) => {
  const none = hasAny
    ? empty("Nobody has such a code")
    : empty("Nobody yet", "Add a person, or hold a session with a participant's code.");
  fill(list, shown.length ? listTable(COLUMNS, shown.map(row)) : none, andMore(nMore));
});

const showStudies = whenChanged(([shown, nMore]) => {
  studyCard.hidden = !shown.length;
  fill(studyList, listTable(STUDY_COLUMNS, shown.map(studyRow)), andMore(nMore));
});

function show() {
  const wanted = filter.value.trim().toLowerCase();
  const fits = (code) => code.toLowerCase().includes(wanted);
  if (people) {
    const found = people.filter(({ participant }) => fits(participant));
    showPeople([found.slice(0, MOST_ROWS), found.length - MOST_ROWS, people.length > 0]);
  }
  const enrolled = studies.flatMap((study) =>
    study.participants.filter(({ id }) => fits(id)).map((person) => ({ study, person })),
  );
  // A study is passed without its other people, since each row is compared with its last drawing.
  const rows = enrolled
    .slice(0, MOST_ROWS)
    .map(({ study, person }) => ({ study: { ...study, participants: [person] }, person }));
  showStudies([rows, enrolled.length - MOST_ROWS]);
}

function andMore(nMore) {
  return nMore > 0 && html("p", { class: "fine" }, `And ${nMore} more. Type a code to find them.`);
}

function row(person) {
  const open = button(person.participant, () => openCourse(person.participant), "as-link");
  return [
    html("div", { class: "row" }, open, person.simulated && badge("warning", "Simulated")),
    ...["n_trainings", "n_assessments", "n_scores", "n_notes"].map((key) => String(person[key])),
    person.last_started ? date(person.last_started) : "Not yet",
    person.protocol || NOTHING,
  ];
}

/** The study decides what may be seen of its people, and logs what is done about them. */
function studyRow({ study, person }) {
  const isOpen = study.unblinded || study.open_label;
  const query = new URLSearchParams({ participant: person.id, study: study.id });
  const progress = { class: "button", href: link(`/person/progress?${query}`), target: "_blank" };
  const setUp = attempt(() => chooseStudy(study.id, person.id));
  const whole = () => studies.find(({ id }) => id === study.id);
  return [
    html(
      "div",
      { class: "row" },
      html("strong", {}, person.id),
      person.withdrawn && badge("plain", "Withdrawn"),
      person.erased && badge("plain", "Erased"),
      study.simulated && badge("warning", "Simulated"),
    ),
    html("div", { class: "row" }, study.id, !isOpen && badge("note", "Blinded")),
    `${person.n_sessions} of ${study.planned_sessions}`,
    String(person.scores.length),
    html(
      "div",
      { class: "row actions" },
      person.next_session && button(`Set up session ${person.next_session}`, setUp),
      isOpen && person.n_sessions > 0 && !person.erased && html("a", progress, "Progress page"),
      button("More…", () => openPerson(whole(), person)),
    ),
  ];
}

function openNewPerson() {
  const code = html("input", { name: "participant", required: true, maxlength: 100 });
  ask({
    title: "New person",
    body: field("Participant", code, "A code, not a name."),
    submit: "Add",
    onSubmit: async ({ participant }) => {
      await change("/people", { participant });
      openCourse(participant.trim());
    },
  });
}

async function loadPeople() {
  people = await get("/people");
  show();
}

async function loadStudies() {
  studies = await get("/studies");
  show();
}

fill(byId("people"), everybody, courseView);
// From another view, the link leads back to the person who was open. Here it leads to the list.
document.querySelector('nav a[href="#people"]').addEventListener("click", () => {
  if (store.view === "people") closeCourse();
});
afterEachChange(() => store.view === "people" && Promise.all([loadPeople(), loadStudies()]));
keepLoading("people", loadPeople);
keepLoading("people", loadStudies, 5000);
