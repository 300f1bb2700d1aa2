// The set-up's choice of the display's form and media, and what stands in the display's way.

import { get, link } from "../../common/api.js";
import { byId, setText } from "../../common/dom.js";
import { setOptions } from "../parts.js";
import { on, store } from "../store.js";

const VIDEO_NAME = /\.(mp4|webm)$/i;
const NOT_OPEN = "The participant's display is not open.";
const NO_SOUND =
  "This session has sounds, and the display's sound is off. Press the button on the display.";

const fields = byId("session-step").elements;
let library = { forms: [], files: [], folder: "" };
/** What this browser made of the preview's video or music: "", "unplayable" or "no picture". */
let mediaFinding = "";

/** Return whether anything has changed. */
export async function loadDisplayChoices() {
  const [forms, files, folders] = await Promise.all(
    ["/display-forms", "/media", "/folders"].map(get),
  );
  const loaded = { forms, files, folder: folders.media };
  const hasChanged = JSON.stringify(loaded) !== JSON.stringify(library);
  library = loaded;
  return hasChanged;
}

const formOf = (name) => library.forms.find(({ id }) => id === name);

/** Fill the menus for this protocol or study. A study has frozen its form, but not the media. */
export function offerDisplays({ protocol, study }) {
  const { forms, files, folder } = library;
  // Only a preview tells a study's form.
  const planned = study ? store.setup?.preview && store.setup : protocol;
  const plannedForm = formOf(planned?.display);
  const others = forms.filter((form) => form !== plannedForm).map(({ id, title }) => [id, title]);
  const usual = plannedForm ? `${plannedForm.title} (the protocol's)` : "As the protocol says";
  setOptions(fields.display, [["", usual], ...others]);
  fields.display.parentElement.hidden = Boolean(study);

  const chosenForm = study ? undefined : formOf(fields.display.value);
  const needsMedia = Boolean((chosenForm ?? plannedForm)?.needs_media);
  const usualFile = plannedForm?.needs_media ? "As the protocol says" : "Choose one";
  setOptions(fields.media, [["", usualFile], ...files.map((name) => [name, name])]);
  fields.media.parentElement.hidden = !needsMedia;

  const notes = [];
  if (chosenForm) notes.push("Its instruction replaces the protocol's.");
  if (needsMedia) notes.push(`The files are those in ${folder}.`);
  setText(byId("display-text"), notes.join(" "));
}

/** Return the problems of the display and of the media, each as `{ severity, text }`. */
export function displayProblems(state, choices) {
  const { media, needs_sound } = store.setup;
  const problems = [];
  const add = (severity, text) => problems.push({ severity, text });
  if (!state.displays) {
    add(
      "note",
      needs_sound ? `${NOT_OPEN} This session has sounds, which only it plays.` : NOT_OPEN,
    );
  } else if (state.display_fault === "unplayable") {
    add("error", `The display cannot play ${media}. Choose another, or convert it to WebM or MP3.`);
  } else if (state.display_is_silent) {
    add("warning", NO_SOUND);
  }
  if (!media) return problems;

  if (mediaFinding === "unplayable" && !state.displays) {
    add("warning", `This browser cannot play ${media}, so the display may not either.`);
  }
  if (mediaFinding === "no picture") {
    add("warning", `This browser shows no picture for ${media}, and plays only its sound.`);
  }
  if (!choices.media) {
    add("warning", `This protocol plays ${media} to everybody. Check that it is this person's.`);
  }
  return problems;
}

/** Try the file here too, since the display may not be open yet. */
function tryMedia() {
  const { setup } = store;
  mediaFinding = "";
  if (!(setup?.preview && setup.media)) return;
  const video = document.createElement("video");
  const find = (finding) => {
    if (store.setup === setup) mediaFinding = finding;
  };
  video.preload = "metadata";
  video.onerror = () => find("unplayable");
  video.onloadedmetadata = () => {
    if (VIDEO_NAME.test(setup.media) && !video.videoWidth) find("no picture");
  };
  video.src = `${link("/display/media")}&run=${setup.run}`;
}

on("setup", tryMedia);
