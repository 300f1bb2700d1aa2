// Studies: a card for each, with its design, its counts and its participants.

import { get, link } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { count } from "../../common/format.js";
import { ask, button, listTable, paragraph, select } from "../ask.js";
import { attempt, badge, empty, notice, table, toast, whenChanged } from "../parts.js";
import { keepLoading, store } from "../store.js";
import { chooseStudy } from "./choices.js";
import { askToResume } from "./sessions.js";
import { openCreation } from "./study/create.js";
import "./study/enrolled.js";
import { openAuthorization, openUnblinding } from "./study/key.js";
import { openGuess, openPerson } from "./study/person.js";
import { afterEachChange, change, routeOf } from "./study/requests.js";
import { openDeclaration, openScores, openTable } from "./study/scores.js";
import { merge, openExport, openSimulation, openVersion } from "./study/work.js";

const ALWAYS_COUNTED = ["Randomised", "Completed all sessions", "Sessions analysed"];

const folder = html("span", { class: "fine" });
const cards = html("div", { class: "stack studies" });
const enrolments = new Map();

const show = whenChanged((studies) => {
  const none = empty(
    "No studies yet",
    "A study freezes a protocol, draws each person's arm, and hides it until the end.",
  );
  fill(cards, studies.length ? studies.map(card) : html("div", { class: "card" }, none));
});

async function load() {
  show(await get("/studies"));
  setText(folder, (await get("/folders")).studies);
}

function card(study) {
  const title = html("h2", {}, study.id);
  const attributes = { class: "card", role: "group", "aria-label": `Study ${study.id}` };
  if (study.error) return html("div", attributes, title, trouble(study));
  const report = { class: "button", href: link(`${routeOf(study)}/report`), target: "_blank" };
  return html(
    "div",
    attributes,
    html(
      "header",
      {},
      title,
      blindingBadge(study),
      study.simulated && badge("warning", "Simulated"),
      html("div", { class: "row end" }, actions(study), html("a", report, "Report")),
    ),
    notices(study),
    html("div", { class: "overview" }, design(study), flow(study)),
    study.participants.length > 0 && participants(study),
    !study.unblinded && enrolmentOf(study),
  );
}

function trouble(study) {
  if (!study.needs_merge) return notice("error", study.error);
  const action = button(
    "Merge the logs",
    attempt(() => merge(study)),
  );
  return noticeWith(action, "error", study.error);
}

function noticeWith(action, tone, text) {
  return html("div", { class: "row cure" }, notice(tone, text), action);
}

function blindingBadge({ open_label, unblinded }) {
  if (open_label) return badge("plain", unblinded ? "Open-label, ended" : "Open-label");
  return unblinded ? badge("plain", "Unblinded") : badge("note", "Blinded");
}

function actions(study) {
  const hasPeople = study.participants.length > 0;
  const canSimulate = study.simulated && study.authorized && study.sessions_left > 0;
  return [
    canSimulate && !study.unblinded && button("Simulate", () => openSimulation(study)),
    hasPeople && button("Add a table of scores", () => openTable(study)),
    hasPeople &&
      !study.unblinded &&
      button(study.open_label ? "End" : "Unblind", () => openUnblinding(study)),
    study.flow["Sessions analysed"][0] > 0 && button("Export", () => openExport(study)),
  ];
}

function notices(study) {
  const all = study.changed_after_unblinding.map((text) => notice("warning", text));
  if (!study.authorized && !study.unblinded) {
    const action = button("Show the key", () => openAuthorization(study));
    const text = "No session can run here until the study's key has been shown once.";
    all.push(noticeWith(action, "warning", text));
  }
  if (study.needs_version_accepted && !study.unblinded) {
    const action = button("Decide", () => openVersion(study));
    const text = "This version of rtsource computes the feedback differently than the study did.";
    all.push(noticeWith(action, "warning", text));
  }
  for (const [outcome, direction] of Object.entries(study.outcomes)) {
    if (direction) continue;
    const action = button("Declare it", () => openDeclaration(study, outcome));
    all.push(noticeWith(action, "note", `Nobody has said which way ${outcome} is better.`));
  }
  return all.length > 0 && html("div", { class: "notices" }, all);
}

function design(study) {
  const arms = study.arms.map(({ name, kind, feature }) => {
    const feedback = { real: "real feedback", yoked: "yoked", control: `trains ${feature}` };
    return `${name} (${feedback[kind] ?? `${kind} stimuli`})`;
  });
  const ratio = study.arms.map((arm) => arm.ratio).join(":");
  const strata = Object.entries(study.strata).map(
    ([factor, levels]) => `${factor} (${levels.join(", ")})`,
  );
  const outcomes = Object.entries(study.outcomes).map(([name, direction]) =>
    direction ? `${name} (${direction} is better)` : name,
  );
  const people = count(study.planned_participants, "participant");
  const facts = {
    Protocol: study.protocol,
    Plan: `${people}, with ${count(study.planned_sessions, "session")} each`,
    Arms: arms.length > 1 ? `${arms.join(", ")}, as ${ratio}` : arms[0],
    Strata: strata.join(", "),
    "Primary outcome": study.primary,
    Scores: [
      outcomes.length ? `${outcomes.join(", ")}; ${study.time_points.join(", ")} ` : "None ",
      button("Declare more", () => openDeclaration(study), "small"),
    ],
    "Protocol hash": html("code", {}, study.protocol_hash),
  };
  const shown = Object.entries(facts).filter(([, value]) => value);
  const lines = shown.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
  return html("dl", { class: "design" }, lines);
}

/** The counts are the report's own. Those that are 0 for everybody are left out. */
function flow(study) {
  const rows = Object.entries(study.flow)
    .filter(([what, [all]]) => all > 0 || ALWAYS_COUNTED.includes(what))
    .map(([what, counts]) => [what, ...counts.map(String)]);
  return html("div", { class: "scroll flow" }, table(["", ...study.groups], rows));
}

function participants(study) {
  const columns = {
    Participant: nameCell,
    Arm: study.groups.length > 1 && ((person) => person.arm),
    Stratum: hasAny(study.strata) && ((person) => Object.values(person.stratum).join(", ")),
    Sessions: (person) => sessionsCell(study, person),
    Scores: hasAny(study.outcomes) && ((person) => scoresCell(study, person)),
    Guesses: (person) => String(person.n_guesses),
    "": (person) => personActions(study, person),
  };
  const shown = Object.entries(columns).filter(([, cell]) => cell);
  const rows = study.participants.map((person) => shown.map(([, cell]) => cell(person)));
  return listTable(
    shown.map(([name]) => name),
    rows,
  );
}

const hasAny = (object) => Object.keys(object).length > 0;

function nameCell(person) {
  const nEvents = person.adverse_events.length;
  return html(
    "div",
    { class: "row" },
    html("strong", {}, person.id),
    person.running && badge("good", "In a session"),
    person.withdrawn && badge("plain", "Withdrawn"),
    person.erased && badge("plain", "Erased"),
    person.unblinded_alone && badge("warning", "Unblinded alone"),
    nEvents > 0 && badge("warning", count(nEvents, "adverse event")),
  );
}

function sessionsCell(study, person) {
  const planned = study.planned_sessions;
  const nExcluded = person.sessions.filter(({ excluded }) => excluded).length;
  const others = [
    person.n_abandoned > 0 && `${person.n_abandoned} ended early`,
    nExcluded > 0 && `${nExcluded} excluded`,
  ];
  return html(
    "div",
    { class: "row sessions-held" },
    html("progress", { value: person.n_sessions, max: planned, "aria-hidden": "true" }),
    `${person.n_sessions} of ${planned}`,
    html("span", { class: "fine" }, others.filter(Boolean).join(", ")),
  );
}

/** Name each time point that has scores, and say so if some of its outcomes are missing. */
function scoresCell(study, person) {
  const nOutcomes = Object.keys(study.outcomes).length;
  const times = [];
  for (const time of study.time_points) {
    const n = person.scores.filter((score) => score.time === time).length;
    if (n) times.push(n < nOutcomes ? `${time} (${n} of ${nOutcomes})` : time);
  }
  return times.join(", ") || html("span", { class: "muted" }, "None");
}

function personActions(study, person) {
  const canGuess = person.sessions.length > 0 && !person.unblinded && !person.erased;
  const canScore = hasAny(study.outcomes) && !person.erased;
  const resume = () => askToResume({ id: person.can_go_on, participant: person.id });
  const setUp = attempt(() => chooseStudy(study.id, person.id));
  return html(
    "div",
    { class: "row actions" },
    person.can_go_on && button("Resume", resume, "primary"),
    person.next_session && button(`Set up session ${person.next_session}`, setUp),
    canGuess && button("Record a guess", () => openGuess(study, person)),
    canScore && button("Scores", () => openScores(study, person)),
    button("More…", () => openPerson(study, person)),
  );
}

/** A form outlasts each redraw, with what is being typed into it. */
function enrolmentOf(study) {
  const key = `${study.id} ${study.protocol_hash}`;
  if (!enrolments.has(key)) {
    const form = enrolmentForm(study.strata, (body) => enrol(enrolments.get(key), body));
    enrolments.set(key, { form });
  }
  enrolments.get(key).study = study;
  return enrolments.get(key).form;
}

function enrolmentForm(strata, send) {
  const label = "New participant's code";
  const code = html("input", { "aria-label": label, placeholder: label, required: true });
  const choices = Object.entries(strata).map(([factor, levels]) =>
    select({ name: factor, "aria-label": factor, required: true }, [
      ["", `${factor}…`],
      ...levels.map((level) => [level, level]),
    ]),
  );
  const onsubmit = attempt(() => {
    const stratum = Object.fromEntries(choices.map(({ name, value }) => [name, value]));
    return send({ participant: code.value.trim(), stratum });
  });
  const submit = html("button", { type: "submit" }, "Enrol");
  return html("form", { class: "row", autocomplete: "off", onsubmit }, code, choices, submit);
}

async function enrol({ study, form }, body) {
  const send = async () => {
    const { participants: all } = await change(`${routeOf(study)}/participants`, body);
    form.reset();
    toast("good", `${body.participant} is number ${all.length} of ${study.planned_participants}.`);
  };
  if (study.participants.length < study.planned_participants) {
    await send();
    return;
  }
  ask({
    title: `Enrol ${body.participant} past the plan?`,
    body: paragraph(
      `All ${study.planned_participants} planned places are taken. The report will count those who came after.`,
    ),
    submit: "Enrol all the same",
    onSubmit: send,
  });
}

const creation = button("New study", attempt(openCreation), "primary end");
const header = html("header", {}, html("h2", {}, "Studies"), folder, creation);
fill(byId("studies"), html("div", { class: "card" }, header), cards);
afterEachChange(() => store.view === "studies" && load());
keepLoading("studies", load);
