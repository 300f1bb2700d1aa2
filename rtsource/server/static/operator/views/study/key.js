// The study key: handing it over, checking that it was saved, and unblinding with it.

import { html } from "../../../common/dom.js";
import { count } from "../../../common/format.js";
import { asciiOf, ask, field, paragraph, reasonField } from "../../ask.js";
import { notice, toast } from "../../parts.js";
import { change, routeOf } from "./requests.js";

const keyField = (label = "The study key") =>
  field(label, html("input", { type: "file", name: "key", required: true }));

/** The key exists only in this page. No session can run until its file has been shown again. */
export function handOverKey({ study, key, warnings }) {
  const href = URL.createObjectURL(new Blob([key], { type: "application/octet-stream" }));
  const download = { class: "button primary", href, download: `${study.id}.key` };
  const save = html("a", download, "Download the key");
  const dialog = ask({
    title: `Save the key of ${study.id}`,
    body: [
      notice(
        "warning",
        "The service keeps no copy. Without this file the study cannot be unblinded, and its results are lost.",
      ),
      warnings.map((warning) => notice("note", warning)),
      html("div", { class: "row" }, save),
      keyField("Now choose the file that you saved"),
      paragraph(
        "That proves it arrived. Then give it to somebody outside the study, and delete your copy.",
      ),
    ],
    submit: "Check the key",
    onSubmit: (answers) => authorize(study, answers),
  });
  const cancel = dialog.querySelector("[data-closes]");
  cancel.disabled = true;
  save.addEventListener("click", () => {
    cancel.disabled = false;
  });
  dialog.addEventListener("cancel", (event) => cancel.disabled && event.preventDefault());
  dialog.addEventListener("close", () => URL.revokeObjectURL(href));
}

export function openAuthorization(study) {
  ask({
    title: `Show the key of ${study.id}`,
    body: [
      paragraph(
        "The service takes from it only what a session needs, and nobody is unblinded. If the key was never saved, create the study again.",
      ),
      keyField(),
    ],
    submit: "Check the key",
    onSubmit: (answers) => authorize(study, answers),
  });
}

async function authorize(study, { key }) {
  await change(`${routeOf(study)}/authorization`, { key: await asciiOf(key) });
  toast("good", "The key is right. This service can now run the study's sessions.");
}

export function openUnblinding(study) {
  const lacking = study.participants.filter((person) => !person.has_primary && !person.erased);
  const ids = lacking.map(({ id }) => id).join(", ");
  const verb = study.open_label ? "End" : "Unblind";
  ask({
    title: `${verb} ${study.id}?`,
    body: [
      paragraph(
        "This ends the study, and cannot be undone. Enter every score and every exclusion first: if the primary outcome's data change afterwards, the result is not confirmatory.",
      ),
      lacking.length > 0 && notice("warning", `There is no ${study.primary} yet for ${ids}.`),
      study.sessions_left > 0 &&
        notice("warning", `The plan has ${count(study.sessions_left, "session")} to go.`),
      keyField(),
      reasonField({ required: study.sessions_left > 0 }),
    ],
    submit: `${verb} the study`,
    isDangerous: true,
    onSubmit: async ({ key, reason }) => {
      await change(`${routeOf(study)}/unblinding`, { key: await asciiOf(key), reason });
      toast("good", "The study has ended. Its report compares the arms.");
    },
  });
}

export function openUnblindingOf(study, person) {
  ask({
    title: `Reveal the arm of ${person.id}?`,
    body: [
      paragraph(
        "This is for an emergency. The study goes on, and its report lists the unblinding.",
      ),
      keyField(),
      reasonField(),
    ],
    submit: "Reveal the arm",
    isDangerous: true,
    onSubmit: async ({ key, reason }) => {
      const body = { key: await asciiOf(key), participant: person.id, reason };
      const arms = await change(`${routeOf(study)}/unblinding`, body);
      ask({
        title: `${person.id} is in the arm “${arms[person.id]}”`,
        body: paragraph("This is shown only now, so that others stay blind."),
      });
    },
  });
}
