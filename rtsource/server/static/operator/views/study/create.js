// The form that creates a study.

import { ApiError, get } from "../../../common/api.js";
import { fill, html } from "../../../common/dom.js";
import { clock, date } from "../../../common/format.js";
import { ask, button, checkbox, field, select } from "../../ask.js";
import { modelOption, setOptions } from "../../parts.js";
import { handOverKey } from "./key.js";
import { change } from "./requests.js";
import { DIRECTIONS } from "./scores.js";

const KINDS = [
  ["real", "Real feedback"],
  ["yoked", "Sham: a pilot's feedback"],
  ["control", "Sham: another feature"],
  ["random-phase", "Sham: stimuli at random phases"],
  ["opposite-phase", "Sham: stimuli at the opposite phase"],
];
const MOST = { arms: 6, strata: 5, outcomes: 50 };

export async function openCreation() {
  const [protocols, sessions, kinds, models] = await Promise.all(
    ["/protocols", "/sessions", "/model-kinds", "/models"].map(get),
  );
  const arms = rowList("Arms", "Add an arm", armRow, MOST.arms);
  arms.add({ name: "real", kind: "real" });
  arms.add({ name: "sham", kind: "yoked" });
  const strata = rowList("Balance the arms within", "Add a stratum", stratumRow, MOST.strata);
  const outcomes = rowList("Clinical outcomes", "Add an outcome", outcomeRow, MOST.outcomes);
  const primary = select({ name: "primary", required: true }, []);
  const pilots = pilotChoices();
  const protocol = select({ name: "protocol", required: true }, [
    ["", "Choose…"],
    ...protocols.filter(({ error }) => !error).map(({ id }) => [id, id]),
  ]);
  const count = (name, most) =>
    html("input", { name, type: "number", min: 1, max: most, required: true });

  const dialog = ask({
    title: "New study",
    isWide: true,
    body: [
      html(
        "div",
        { class: "pair" },
        field("Name", html("input", { name: "name", required: true, maxlength: 60 })),
        field("Protocol", protocol),
        field("Participants, in all arms together", count("participants", 10_000)),
        field("Sessions for each", count("sessions", 1000)),
        modelFields(kinds, models),
      ),
      arms.element,
      pilots.element,
      strata.element,
      outcomes.element,
      html(
        "div",
        { class: "pair" },
        field("Primary outcome", primary, "It alone decides the study, and cannot change."),
        field(
          "Follow-ups",
          html("input", { name: "follow_up", placeholder: "3 months, 1 year" }),
          "Time points beside before and after.",
        ),
      ),
      html(
        "div",
        { class: "row" },
        checkbox("simulated", "Rehearsal with simulated people"),
        checkbox("open_label", "Open-label"),
        models.length > 0 && checkbox("allow_unvalidated", "Allow models that are not validated"),
      ),
    ],
    submit: "Create",
    onSubmit: async (answers, form) => {
      const created = await change("/studies", {
        ...plainAnswers(answers),
        ...armsOf(arms.read()),
        stratum: byName(strata.read(), ({ levels }) => splitList(levels)),
        outcome: byName(outcomes.read(), ({ direction }) => direction),
        pilot: pilots.read(),
        models: chosenModels(form),
      });
      handOverKey(created);
    },
  });

  const follow = () => {
    offerPrimary(primary, outcomes.read());
    const isYoked = arms.read().some(({ kind }) => kind === "yoked");
    pilots.show(isYoked, sessions, protocol.value);
  };
  for (const event of ["input", "click"]) dialog.addEventListener(event, follow);
  follow();
}

/** Return a list of rows that the user can add to and take from. A row's inputs have `data-key`. */
function rowList(legend, addText, makeRow, most) {
  const rows = html("div", { class: "stack rows" });
  const adder = button(addText, () => add({}).querySelector("input").focus(), "small");
  function add(values) {
    const remove = () => {
      row.remove();
      adder.hidden = false;
    };
    const row = html("div", { class: "row" }, makeRow(values), button("Remove", remove, "small"));
    rows.append(row);
    adder.hidden = rows.children.length >= most;
    return row;
  }
  const readRow = (row) => {
    const inputs = [...row.querySelectorAll("[data-key]")];
    return Object.fromEntries(inputs.map((input) => [input.dataset.key, input.value.trim()]));
  };
  return {
    element: html("fieldset", {}, html("legend", {}, legend), rows, adder),
    add,
    read: () => [...rows.children].map(readRow),
  };
}

function rowInput(key, label, attributes = {}) {
  const named = { "data-key": key, "aria-label": label, placeholder: label, required: true };
  return html("input", { ...named, ...attributes });
}

function armRow({ name, kind = "control" }) {
  const feature = rowInput("feature", "The feature it trains");
  const kinds = select({ "data-key": "kind", "aria-label": "The arm's feedback" }, KINDS);
  const showFeature = () => {
    feature.disabled = kinds.value !== "control";
    feature.hidden = feature.disabled;
  };
  kinds.value = kind;
  kinds.addEventListener("input", showFeature);
  showFeature();
  const share = rowInput("ratio", "Share", { type: "number", min: 1, max: 10, value: 1 });
  return [
    rowInput("name", "The arm's name", { value: name }),
    kinds,
    feature,
    html("label", { class: "row share" }, html("span", { class: "fine" }, "Share"), share),
  ];
}

function stratumRow() {
  return [rowInput("name", "Factor, such as sex"), rowInput("levels", "Its levels, such as f, m")];
}

function outcomeRow() {
  const attributes = { "data-key": "direction", "aria-label": "Which way is better" };
  return [
    rowInput("name", "Outcome, such as HADS"),
    select({ ...attributes, required: true }, DIRECTIONS),
  ];
}

/** With a clinical outcome there is a choice, which must not be made by default. */
function offerPrimary(primary, outcomes) {
  const names = outcomes.map(({ name }) => name).filter(Boolean);
  const options = [...names.map((name) => [name, name]), ["-", "Regulation of the feature"]];
  if (names.length) options.unshift(["", "Choose…"]);
  const offered = JSON.stringify(options);
  if (primary.dataset.offered === offered) return;
  const hadNoChoice = primary.options.length === 1;
  primary.dataset.offered = offered;
  setOptions(primary, options);
  if (hadNoChoice) primary.selectedIndex = 0;
}

function pilotChoices() {
  const list = html("div", { class: "stack scroll pilots" });
  const element = html("fieldset", { name: "pilot" }, html("legend", {}, "Pilot sessions"), list);
  let shownFor = null;
  function show(isNeeded, sessions, protocol) {
    element.hidden = !isNeeded;
    if (protocol === shownFor) return;
    shownFor = protocol;
    const fit = sessions.filter((each) => each.complete && !each.study && !each.excluded);
    // A protocol's own name need not be its file's, so the others are offered too.
    const isOwn = (each) => each.protocol === protocol.replace(/\.toml$/, "");
    const choices = [...fit.filter(isOwn), ...fit.filter((each) => !isOwn(each))].map((each) => {
      const facts = [each.participant, each.protocol, date(each.started), clock(each.duration_s)];
      return checkbox(null, facts.filter(Boolean).join(" · "), { value: each.id });
    });
    const advice =
      "The sham replays their feedback. Record them first, with the same protocol. A rehearsal can do without.";
    fill(list, choices, html("p", { class: "fine" }, advice));
  }
  const read = () => {
    if (element.hidden) return [];
    return [...list.querySelectorAll(":checked")].map(({ value }) => value);
  };
  return { element, show, read };
}

function modelFields(kinds, models) {
  return Object.entries(kinds).map(([kind, title]) => {
    const own = models.filter((model) => model.kind === kind).map(modelOption);
    const options = [["", "None, or each person's own"], ...own];
    return own.length > 0 && field(title, select({ name: kind, "data-model": true }, options));
  });
}

function chosenModels(form) {
  const chosen = [...form.querySelectorAll("[data-model]")].filter(({ value }) => value);
  return Object.fromEntries(chosen.map(({ name, value }) => [name, value]));
}

function plainAnswers(answers) {
  return {
    name: answers.name.trim(),
    protocol: answers.protocol,
    participants: Number(answers.participants),
    sessions: Number(answers.sessions),
    primary: answers.primary === "-" ? null : answers.primary,
    follow_up: splitList(answers.follow_up),
    simulated: "simulated" in answers,
    open_label: "open_label" in answers,
    allow_unvalidated: "allow_unvalidated" in answers,
  };
}

function armsOf(rows) {
  if (!rows.length) throw new ApiError("A study needs an arm. Add one.");
  return {
    arm: byName(rows, ({ kind, feature }) => (kind === "control" ? `control:${feature}` : kind)),
    ratio: byName(rows, ({ ratio }) => Number(ratio)),
  };
}

/** An object would keep only the last of two rows with one name, so that is refused here. */
function byName(rows, pick) {
  const names = rows.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw new ApiError(`Two rows are called ${repeated}. Give each its own name.`);
  return Object.fromEntries(rows.map((row) => [row.name, pick(row)]));
}

function splitList(text) {
  const parts = text.split(/[,;]/).map((part) => part.trim());
  return parts.filter(Boolean);
}
