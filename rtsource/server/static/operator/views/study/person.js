// One participant of a study: their record, and what can be done about them.

import { link } from "../../../common/api.js";
import { html } from "../../../common/dom.js";
import { capital, count } from "../../../common/format.js";
import {
  ask,
  bullets,
  button,
  checkbox,
  field,
  listTable,
  paragraph,
  reasonField,
  select,
  typedConfirmation,
} from "../../ask.js";
import { notice, toast } from "../../parts.js";
import { openUnblindingOf } from "./key.js";
import { change, routeOf, routeOfPerson } from "./requests.js";
import { lateWarning } from "./scores.js";

const GUESSES = ["real", "sham", "unsure"];

export function openPerson(study, person) {
  const next = (text, open, kind) => {
    const onclick = () => {
      dialog.close();
      open();
    };
    return button(text, onclick, kind);
  };
  const sessionRow = (session) => {
    const href = link(`/sessions/${encodeURIComponent(session.id)}/report`);
    const canExclude = !session.excluded && !person.erased;
    return [
      String(session.number),
      person.erased ? session.folder : html("a", { href, target: "_blank" }, session.folder),
      capital(session.left_out) || "Counts",
      canExclude && next("Exclude", () => openExclusion(study, session), "small"),
    ];
  };
  const events = person.adverse_events.map(
    ({ date, text, serious }) => `${date}${serious ? ", serious" : ""}: ${text}`,
  );
  const isBlind = !study.unblinded && !study.open_label;
  const canWithdraw = !study.unblinded && !person.withdrawn && !person.erased;
  const actions = [
    !person.erased && next("Record an adverse event", () => openAdverseEvent(study, person)),
    canWithdraw && next("Withdraw", () => openWithdrawal(study, person)),
    isBlind && next("Reveal the arm", () => openUnblindingOf(study, person), "danger"),
    next(person.erased ? "Erase again" : "Erase", () => openErasure(study, person), "danger"),
  ];
  const dialog = ask({
    title: `${person.id} in ${study.id}`,
    isWide: true,
    body: [
      person.sessions.length
        ? listTable(["Session", "Folder", "State", ""], person.sessions.map(sessionRow))
        : html("p", { class: "muted" }, "No session yet."),
      events.length > 0 && [html("h3", {}, "Adverse events"), bullets(events)],
      html("div", { class: "row" }, actions),
    ],
  });
}

export function openGuess(study, person) {
  const choices = GUESSES.map((value) =>
    html(
      "label",
      { class: "choice" },
      html("input", { type: "radio", name: "arm", value, required: true }),
      capital(value),
    ),
  );
  const by = select({ name: "by" }, [
    ["participant", "The participant's"],
    ["operator", "The operator's"],
  ]);
  const confidence = html("input", { name: "confidence", type: "number", min: 0, max: 100 });
  ask({
    title: `Was ${person.id}'s feedback real?`,
    body: [
      html("fieldset", { class: "row arms", "aria-label": "Guess" }, choices),
      html(
        "div",
        { class: "pair" },
        field("Whose guess", by),
        field("Confidence, 0 to 100", confidence),
      ),
      field("Strategies used", html("textarea", { name: "strategies", rows: 4, maxlength: 5000 })),
    ],
    submit: "Save",
    onSubmit: async (answers) => {
      const sureness = answers.confidence ? Number(answers.confidence) : null;
      await change(`${routeOfPerson(study, person)}/guesses`, { ...answers, confidence: sureness });
      toast("good", "The guess is saved.");
    },
  });
}

function openAdverseEvent(study, person) {
  const text = html("textarea", { name: "text", rows: 4, maxlength: 5000, required: true });
  ask({
    title: `An adverse event of ${person.id}`,
    body: [field("What happened, and when", text), checkbox("serious", "It is serious")],
    submit: "Save",
    onSubmit: async (answers) => {
      const event = { text: answers.text, serious: "serious" in answers };
      await change(`${routeOfPerson(study, person)}/adverse-events`, event);
      toast("good", "The adverse event is saved.");
    },
  });
}

function openWithdrawal(study, person) {
  ask({
    title: `Withdraw ${person.id}?`,
    body: [
      paragraph(
        "They get no more sessions. What they gave stays in the results, and scores can still be added. If they want their data removed, erase them too.",
      ),
      reasonField(),
    ],
    submit: "Withdraw",
    isDangerous: true,
    onSubmit: (answers) => change(`${routeOfPerson(study, person)}/withdrawal`, answers),
  });
}

export function openExclusion(study, session) {
  ask({
    title: `Exclude session ${session.number}?`,
    body: [
      lateWarning(study, { isDecisive: true }),
      paragraph(`${session.folder} leaves the results for good. The report gives your reason.`),
      reasonField(),
    ],
    submit: "Exclude",
    isDangerous: true,
    onSubmit: ({ reason }) =>
      change(`${routeOf(study)}/exclusions`, { session: session.folder, reason }),
  });
}

function openErasure(study, person) {
  ask({
    title: `Erase ${person.id}?`,
    body: [
      notice("warning", "Their sessions, scores and words are deleted. This cannot be undone."),
      lateWarning(study),
      paragraph("They keep their place, so nobody's arm changes, and the report counts them."),
      reasonField({ hint: "This stays in the log, so say nothing personal." }),
      typedConfirmation(person.id),
    ],
    submit: "Erase for good",
    isDangerous: true,
    onSubmit: async (answers) => {
      tellOfErasure(await change(`${routeOfPerson(study, person)}/erasure`, answers));
    },
  });
}

function tellOfErasure({ participant, removed, kept, out_of_reach }) {
  const things = [
    count(removed.sessions, "session"),
    count(removed.scores, "score"),
    count(removed.guesses, "form"),
    count(removed.adverse_events, "adverse event"),
  ];
  ask({
    title: `${participant} is erased`,
    isWide: true,
    body: [
      paragraph(`Removed: ${things.join(", ")}.`),
      html("h3", {}, "Still in the study"),
      bullets(kept),
      html("h3", {}, "Out of its reach, and for you to delete"),
      bullets(out_of_reach),
    ],
  });
}
