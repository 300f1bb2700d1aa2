// Entering scores: one person's in a form, or everybody's from a table.

import { html } from "../../../common/dom.js";
import { count } from "../../../common/format.js";
import { ask, base64Of, bullets, field, paragraph, reasonField, select } from "../../ask.js";
import { notice, table, toast } from "../../parts.js";
import { change, routeOf, routeOfPerson } from "./requests.js";

export const DIRECTIONS = [
  ["", "Which way is better?"],
  ["lower", "Lower is better"],
  ["higher", "Higher is better"],
];

const correctionReason = () =>
  reasonField({ required: false, hint: "Only if you correct a score. The report shows it." });

/** Return what must be said before anything is changed in a study that has been unblinded. */
export function lateWarning(study, { isDecisive = false } = {}) {
  if (!study.unblinded) return null;
  const when = isDecisive ? "" : `if it bears on ${study.primary}, `;
  return notice(
    "warning",
    `The study is unblinded. The report will tell of this change, and ${when}the result is no longer confirmatory.`,
  );
}

export function openScores(study, person) {
  const cells = [];
  const rows = study.time_points.map((time) => [
    time,
    ...Object.keys(study.outcomes).map((outcome) => {
      const stored = person.scores.find((each) => each.outcome === outcome && each.time === time);
      const attributes = { type: "number", step: "any", "aria-label": `${outcome}, ${time}` };
      const input = html("input", { ...attributes, value: stored?.value });
      // A turn of the wheel would change a score that has the focus.
      input.addEventListener("wheel", () => input.blur(), { passive: true });
      cells.push({ outcome, time, input, stored: stored?.value ?? null });
      return input;
    }),
  ]);
  ask({
    title: `Scores of ${person.id}`,
    isWide: Object.keys(study.outcomes).length > 2,
    body: [
      lateWarning(study),
      html("div", { class: "scroll scores" }, table(["", ...Object.keys(study.outcomes)], rows)),
      person.scores.length > 0 && correctionReason(),
    ],
    submit: "Save",
    onSubmit: async ({ reason = "" }) => {
      // Only what was edited is sent, so that a score from somebody else's screen stays.
      const scores = [];
      for (const { outcome, time, input, stored } of cells) {
        const value = input.value === "" ? null : input.valueAsNumber;
        if (value !== stored) scores.push({ outcome, time, value });
      }
      tell(await change(`${routeOfPerson(study, person)}/scores`, { scores, reason }));
    },
  });
}

export function openTable(study) {
  const times = new Intl.ListFormat("en", { type: "disjunction" }).format(study.time_points);
  ask({
    title: "Add a table of scores",
    body: [
      lateWarning(study),
      paragraph(
        "A CSV file with a column ",
        html("code", {}, "participant"),
        ", and a column of numbers for each outcome. A column ",
        html("code", {}, "time"),
        ` may say ${times}. Without it, all scores are from after treatment.`,
      ),
      paragraph("A blank cell changes nothing. Columns of remarks are not stored."),
      field("Table", html("input", { type: "file", name: "file", required: true })),
      correctionReason(),
    ],
    submit: "Add the scores",
    onSubmit: async ({ file, reason }) => {
      const body = { name: file.name, table: await base64Of(file), reason };
      tell(await change(`${routeOf(study)}/outcomes`, body));
    },
  });
}

function tell({ added, unchanged, corrected, ignored }) {
  let summary = `Added ${count(added, "score")}.`;
  if (unchanged) summary += ` Stored already: ${unchanged}.`;
  if (!corrected.length && !ignored.length) {
    toast("good", summary);
    return;
  }
  ask({
    title: "The scores are saved",
    body: [
      added + unchanged > 0 && paragraph(summary),
      corrected.length > 0 && [html("h3", {}, "Corrected"), bullets(corrected)],
      ignored.length > 0 && [html("h3", {}, "Not taken"), bullets(ignored)],
    ],
  });
}

export function openDeclaration(study, outcome = "") {
  ask({
    title: "Declare an outcome or a follow-up",
    body: [
      lateWarning(study),
      paragraph("It is logged, and cannot change later. The primary outcome stays as it is."),
      html(
        "div",
        { class: "pair" },
        field("Outcome", html("input", { name: "outcome", value: outcome })),
        field("Direction", select({ name: "direction" }, DIRECTIONS)),
      ),
      field("Follow-up", html("input", { name: "follow_up", placeholder: "6 months" })),
    ],
    submit: "Declare",
    onSubmit: async (answers) => {
      const name = answers.outcome.trim();
      const followUp = answers.follow_up.trim();
      await change(`${routeOf(study)}/declarations`, {
        outcome: name ? { [name]: answers.direction } : {},
        follow_up: followUp ? [followUp] : [],
      });
    },
  });
}
