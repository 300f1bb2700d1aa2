// Blinded studies: enrolment, progress, and the form for the guessed arm.

import { get, link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { attempt, badge, empty, notice, table, toast, whenChanged } from "../parts.js";
import { keepLoading } from "../store.js";
import { chooseStudy } from "./choices.js";

const form = byId("guess");
const enrolments = new Map();
let guessRoute = "";

const routeOf = (study) => `/studies/${encodeURIComponent(study.id)}`;

const show = whenChanged(([studies, folder]) => {
  const none = empty(
    "No studies yet",
    "Whoever keeps the key creates one with ",
    html("code", {}, "rtsource study create"),
    `, in a new folder within ${folder}.`,
  );
  fill(byId("studies"), studies.length ? studies.map(card) : html("div", { class: "card" }, none));
});

async function load() {
  show([await get("/studies"), (await get("/folders")).studies]);
}

function card(study) {
  const title = html("h2", {}, study.id);
  if (study.error) return html("div", { class: "card" }, title, notice("error", study.error));
  const { participants, planned_participants, planned_sessions, unblinded } = study;
  const held = participants.reduce((sum, person) => sum + person.n_sessions, 0);
  const facts = [
    study.protocol + (study.sham && `, with a ${study.sham} sham`),
    `${participants.length} of ${planned_participants} enrolled`,
    `${held} of ${planned_participants * planned_sessions} sessions held`,
  ];
  const report = { class: "button end", href: link(`${routeOf(study)}/report`), target: "_blank" };
  const rows = participants.map((person) => row(study, person));
  return html(
    "div",
    { class: "card" },
    html(
      "header",
      {},
      title,
      unblinded
        ? badge("plain", "Unblinded")
        : badge("note", study.open_label ? "Open-label" : "Blinded"),
      study.simulated && badge("warning", "Simulated"),
      html("span", { class: "muted" }, facts.join(" · ")),
      html("a", report, "Report"),
    ),
    html("p", { class: "fine" }, "Protocol hash ", html("code", {}, study.protocol_hash)),
    rows.length && table(["Participant", "Sessions", "Ended early", "Guesses", ""], rows),
    !unblinded && enrolmentOf(study),
  );
}

function row(study, { id, n_sessions, n_abandoned, n_guesses, withdrawn, arm }) {
  const planned = study.planned_sessions;
  const button = (text, onclick) => html("button", { type: "button", onclick }, text);
  const actions = [
    button("Record a guess", () => openGuess(study, id)),
    n_sessions < planned &&
      !withdrawn &&
      button(
        `Set up session ${n_sessions + 1}`,
        attempt(() => chooseStudy(study.id, id)),
      ),
  ];
  const progress = html("progress", { value: n_sessions, max: planned, "aria-hidden": "true" });
  return [
    html(
      "div",
      { class: "row" },
      html("strong", {}, id),
      arm,
      withdrawn && badge("plain", "Withdrawn"),
    ),
    html("div", { class: "row sessions-held" }, progress, `${n_sessions} of ${planned}`),
    String(n_abandoned),
    String(n_guesses),
    !study.unblinded && html("div", { class: "row actions" }, actions),
  ];
}

/** A form outlasts each redraw, with what is being typed into it. */
function enrolmentOf(study) {
  const key = `${study.id} ${study.protocol_hash}`;
  if (!enrolments.has(key)) enrolments.set(key, enrolment(study));
  return enrolments.get(key);
}

function enrolment(study) {
  const name = "New participant's code";
  const code = html("input", { "aria-label": name, placeholder: name, required: true });
  const choices = Object.entries(study.strata).map(([factor, levels]) => {
    const options = ["", ...levels].map((value) =>
      html("option", { value }, value || `${factor}…`),
    );
    return html("select", { name: factor, "aria-label": factor, required: true }, options);
  });
  const onsubmit = attempt(async () => {
    const stratum = Object.fromEntries(choices.map((choice) => [choice.name, choice.value]));
    await post(`${routeOf(study)}/participants`, { participant: code.value, stratum });
    code.form.reset();
    await load();
  });
  return html(
    "form",
    { class: "row", onsubmit },
    code,
    choices,
    html("button", { type: "submit" }, "Enrol"),
  );
}

function openGuess(study, participant) {
  guessRoute = `${routeOf(study)}/participants/${encodeURIComponent(participant)}/guesses`;
  form.reset();
  fill(byId("guess-error"));
  setText(byId("guess-title"), `Was ${participant}'s feedback real?`);
  byId("guess-dialog").showModal();
}

async function saveGuess() {
  const { confidence, ...answers } = Object.fromEntries(new FormData(form));
  await post(guessRoute, { ...answers, confidence: confidence ? Number(confidence) : null });
  byId("guess-dialog").close();
  toast("good", "The guess is saved.");
  await load();
}

form.addEventListener("submit", attempt(saveGuess, byId("guess-error")));
keepLoading("studies", load);
