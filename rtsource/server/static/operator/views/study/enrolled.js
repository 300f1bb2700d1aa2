// In Set up: a warning when somebody who is in a study is about to get a session outside it.

import { get } from "../../../common/api.js";
import { byId, fill, html } from "../../../common/dom.js";
import { button } from "../../ask.js";
import { attempt, notice, whenChanged } from "../../parts.js";
import { on, store } from "../../store.js";
import { chooseStudy } from "../choices.js";

const form = byId("session-step");
const place = html("div", { class: "notices", role: "status", hidden: true });
let studies = [];

const show = whenChanged((found) => {
  place.hidden = !found.length;
  const warnings = found.map(([study, code]) => [
    notice(
      "warning",
      `${code} is in the study ${study}. A session outside it does not count there, and gives real feedback, which may tell them their arm.`,
    ),
    button(
      `Hold it in ${study}`,
      attempt(() => chooseStudy(study, code)),
    ),
  ]);
  fill(place, warnings);
});

function check() {
  const code = form.elements.participant.value.trim().toLowerCase();
  const open = form.elements.study.value ? [] : studies.filter(({ unblinded }) => !unblinded);
  const found = open.flatMap((study) =>
    study.participants
      .filter(({ id, withdrawn, erased }) => id.toLowerCase() === code && !withdrawn && !erased)
      .map(({ id }) => [study.id, id]),
  );
  show(found);
}

async function load() {
  studies = await get("/studies").catch(() => studies);
  check();
}

byId("participants").before(place);
form.elements.participant.addEventListener("focus", load);
form.addEventListener("input", check);
form.addEventListener("change", check);
on("view", () => store.view === "setup" && load());
on("setup", check);
