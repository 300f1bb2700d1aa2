// The dialogs that put a person's course right, or end it.

import { get, link, post } from "../../../common/api.js";
import { html } from "../../../common/dom.js";
import {
  ask,
  bullets,
  checkbox,
  field,
  paragraph,
  reasonField,
  select,
  typedConfirmation,
} from "../../ask.js";
import { modelOption, notice } from "../../parts.js";
import { forgetPerson } from "../choices.js";
import { change, refresh } from "../study/requests.js";

/** `then` gets the new code. */
export function openCodeCorrection(participant, then) {
  const code = html("input", { name: "to", required: true, maxlength: 100, value: participant });
  ask({
    title: `Correct the code ${participant}`,
    body: [
      paragraph(
        "All their sessions, scores and notes get the new code. The names of the sessions' folders keep the old one. To move only one session, use More… under Sessions.",
      ),
      field("The right code", code),
      checkbox("merge", "Join them with the person who has that code"),
    ],
    submit: "Save",
    onSubmit: async (answers) => {
      await post("/person/code", { participant, to: answers.to, merge: "merge" in answers });
      forgetPerson();
      then(answers.to.trim());
      await refresh();
    },
  });
}

export function openLeavingOut(route) {
  ask({
    title: "Leave this session out?",
    body: [
      paragraph(
        "It stays on disk. It no longer counts in the person's report, on their progress page or for shaping their next visit.",
      ),
      reasonField(),
    ],
    submit: "Leave out",
    onSubmit: (answers) => change(`${route}/exclusion`, answers),
  });
}

export function openNorms(route, norms) {
  const choices = norms.map(modelOption);
  const age = html("input", { name: "age", type: "number", min: 0, max: 130, step: "any" });
  ask({
    title: "Set it against norms",
    body: [
      field("Norms", select({ name: "norms" }, choices)),
      field("Age in years", age, "Needed if the norms allow for age."),
    ],
    submit: "Open",
    onSubmit: (answers) => {
      const given = Object.entries(answers).filter(([, value]) => value);
      window.open(link(`${route}?${new URLSearchParams(given)}`), "_blank", "noopener");
    },
  });
}

/** `then` is called once the person is gone. */
export async function openErasure(participant, then) {
  const { removed } = await get(`/person/erasure?${new URLSearchParams({ participant })}`);
  ask({
    title: `Erase ${participant}?`,
    body: [
      notice("warning", "This deletes the following, and cannot be undone."),
      bullets(removed),
      typedConfirmation(participant),
    ],
    submit: "Erase for good",
    isDangerous: true,
    onSubmit: async () => {
      const erasure = await post("/person/erasure", { participant });
      forgetPerson();
      then();
      await refresh();
      tellOfErasure(erasure);
    },
  });
}

function tellOfErasure({ participant, removed, out_of_reach }) {
  ask({
    title: `${participant} is erased`,
    isWide: true,
    body: [
      html("h3", {}, "Removed"),
      bullets(removed),
      html("h3", {}, "Out of its reach, and for you to delete"),
      bullets(out_of_reach),
    ],
  });
}
