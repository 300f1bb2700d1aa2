// A person's scores from outside, and the notes about them.

import { html } from "../../../common/dom.js";
import { ask, button, field, paragraph } from "../../ask.js";
import { table } from "../../parts.js";
import { change } from "../study/requests.js";

/** A date with no time is shown as that day in every time zone. */
const day = (iso) =>
  new Date(`${iso}T12:00`).toLocaleDateString(undefined, { dateStyle: "medium" });

const dateField = () =>
  field("Date", html("input", { name: "date", type: "date" }), "If not today.");

function card(title, action, body) {
  const header = html("header", {}, html("h2", {}, title), action);
  const none = html("p", { class: "muted" }, "None yet.");
  return html("div", { class: "card", role: "group", "aria-label": title }, header, body || none);
}

export function scoresCard({ participant, scores }) {
  const row = ({ id, date, name, value }) => [
    day(date),
    name,
    String(value),
    html("div", { class: "row actions" }, removal(participant, id, `${name}: ${value}`)),
  ];
  const add = button("Add a score", () => openScore(participant, scores), "end");
  const body = scores.length > 0 && table(["Date", "What", "Score", ""], scores.map(row));
  return card("Scores", add, body);
}

export function notesCard({ participant, notes }) {
  const item = ({ id, date, text }) =>
    html(
      "li",
      {},
      html("div", {}, html("span", { class: "fine" }, day(date)), paragraph(text)),
      removal(participant, id, text),
    );
  const add = button("Add a note", () => openNote(participant), "end");
  return card("Notes", add, notes.length > 0 && html("ul", { class: "notes" }, notes.map(item)));
}

function openScore(participant, scores) {
  const names = [...new Set(scores.map(({ name }) => name))];
  const name = html("input", { name: "name", required: true, maxlength: 100, list: "score-names" });
  const value = html("input", { name: "value", required: true, type: "number", step: "any" });
  ask({
    title: `A score of ${participant}`,
    body: [
      field("What was measured", name, "Such as a questionnaire."),
      html(
        "datalist",
        { id: "score-names" },
        names.map((each) => html("option", { value: each })),
      ),
      html("div", { class: "pair" }, field("Score", value), dateField()),
    ],
    submit: "Save",
    onSubmit: (answers) =>
      change("/person/scores", {
        participant,
        name: answers.name,
        value: value.valueAsNumber,
        date: answers.date || null,
      }),
  });
}

function openNote(participant) {
  const text = html("textarea", { name: "text", rows: 4, maxlength: 5000, required: true });
  ask({
    title: `A note about ${participant}`,
    body: [field("Note", text), dateField()],
    submit: "Save",
    onSubmit: (answers) =>
      change("/person/notes", { participant, text: answers.text, date: answers.date || null }),
  });
}

function removal(participant, id, text) {
  const open = () =>
    ask({
      title: "Delete this?",
      body: paragraph(text),
      submit: "Delete",
      isDangerous: true,
      onSubmit: () => change("/person/entry-removal", { participant, id }),
    });
  return button("Delete", open, "small");
}
