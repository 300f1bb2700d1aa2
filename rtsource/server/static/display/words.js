// What the participant reads. Every fixed word comes from the protocol's `[display.words]`.

import { byId, setText } from "../common/dom.js";
import { capital, words as withSpaces } from "../common/format.js";

/** Over the person's own video, the instruction makes way after this long. */
const READING_S = 10;

/** Put values in the place of `{name}`. */
export function phrase(template, values) {
  return template.replace(/\{(\w+)\}/g, (whole, name) => values[name] ?? whole);
}

/** Show the heading and the instruction, and return them. */
export function showWords(state, setup, form) {
  const [heading, instruction] = chooseWords(state, setup, form);
  const isFed = state.phase === "running" && state.block.kind === "feedback";
  const makesWay = isFed && setup.forms[form]?.needs_media && state.block.elapsed_s > READING_S;
  setText(byId("cue"), heading);
  setText(byId("instruction"), instruction);
  byId("words").classList.toggle("gone", Boolean(makesWay) || !(heading || instruction));
  setText(byId("simulated"), state.simulated ? setup.words.simulated : "");
  setText(byId("begin"), setup.words.turn_on_sound);
  setText(document.querySelector("title"), setup.words.title);
  return { heading, instruction };
}

function chooseWords({ phase, block, form: sessionsForm }, setup, form) {
  const { words } = setup;
  if (phase !== "running") return [words[phase], words[`${phase}_text`]];
  const isUnnamed = block.name === block.kind;
  const heading = isUnnamed ? words[block.kind] : capital(withSpaces(block.name));
  if (block.kind !== "feedback") return [heading, block.instruction];
  // The block's instruction was written for the session's form, and not for one in the link.
  const own = form === sessionsForm ? block.instruction : "";
  const isEndless = isUnnamed && block.duration_s === null;
  return [isEndless ? "" : heading, own || setup.forms[form].instruction];
}
