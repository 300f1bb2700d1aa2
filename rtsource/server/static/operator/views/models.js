// The models, with their verdicts, their scores and where they come from.

import { get, link, post } from "../../common/api.js";
import { byId, fill, html, setText } from "../../common/dom.js";
import { count, date } from "../../common/format.js";
import { ask, button, bytesOf, field, paragraph } from "../ask.js";
import { badge, empty, notice, whenChanged } from "../parts.js";
import { keepLoading } from "../store.js";
import { jobList } from "./jobs.js";
import "./training.js";

const MOST_MODEL_BYTES = 64 * 2 ** 20;
const MOST_SCORES = 12;
const MOST_NAMES = 4;

const showModels = whenChanged(([models, participants]) => {
  const advice = "Train one on recorded sessions, or upload a model file.";
  const tiles = html(
    "div",
    { class: "tiles" },
    models.map((model) => tile(model, participants)),
  );
  fill(byId("model-list"), models.length ? tiles : empty("No models yet", advice));
});

function tile(model, participants) {
  const { id, error, title, verdict, tone, caveat, provenance, n_channels, sfreq } = model;
  const heading = html("h3", {}, id);
  if (error) {
    return html("article", { class: "tile" }, heading, notice("error", error), actions(model));
  }
  const facts = Object.entries(model.scores_in_words)
    .slice(0, MOST_SCORES)
    .map(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]);
  const mark = badge(tone, verdict);
  mark.classList.add("end");
  const about = [title, provenance, count(n_channels, "channel"), sfreq && `${sfreq} Hz`];
  return html(
    "article",
    { class: "tile" },
    html("div", { class: "row" }, heading, mark),
    html("p", { class: "fine" }, about.filter(Boolean).join(" · ")),
    html("p", { class: "fine" }, describeOrigin(model, participants)),
    caveat && notice("warning", caveat),
    html("dl", { class: "facts" }, facts.length ? facts : html("dt", {}, "It has no scores.")),
    actions(model),
  );
}

const routeOf = (id) => `/models/${encodeURIComponent(id)}`;

function actions({ id, error }) {
  const report = { class: "button", href: link(`${routeOf(id)}/report`), target: "_blank" };
  const file = { class: "button", href: link(`${routeOf(id)}/file`), download: true };
  return html(
    "div",
    { class: "row" },
    !error && html("a", report, "Report"),
    html("a", file, "Download"),
    button("Delete", () => askToDelete(id), "end"),
  );
}

function askToDelete(id) {
  ask({
    title: `Delete ${id}?`,
    body: paragraph(
      "That cannot be undone. Sessions and studies that have used it keep their own copies.",
    ),
    submit: "Delete the model",
    isDangerous: true,
    onSubmit: async () => {
      await post(`${routeOf(id)}/deletion`);
      await loadModels();
    },
  });
}

function askForUpload() {
  const name = byId("training-name").cloneNode();
  name.removeAttribute("id");
  name.value = "";
  const file = html("input", { type: "file", accept: ".npz", required: true });
  file.addEventListener("change", () => {
    if (file.files.length) name.value = nameFor(file.files[0]);
  });
  ask({
    title: "Upload a model",
    body: [
      field("Model file", file, "A file that rtsource has trained or imported."),
      field("Name", name),
    ],
    submit: "Upload",
    onSubmit: async () => {
      const bytes = await bytesOf(file.files[0], MOST_MODEL_BYTES);
      await post(`/models?${new URLSearchParams({ name: name.value })}`, bytes);
      await loadModels();
    },
  });
}

/** Return a file's name with only the characters that a model's name may have. */
function nameFor(file) {
  const stem = file.name.replace(/\.npz$/i, "");
  const allowed = stem.replace(/[^\w.-]+/g, "_");
  return allowed.replace(/^[_.-]+|_+$/g, "").slice(0, 60);
}

function describeOrigin({ inputs, saved }, participants) {
  const sessions = inputs.filter((name) => Object.hasOwn(participants, name));
  const codes = new Set(sessions.map((name) => participants[name] || "no named participant"));
  let origin = inputs.length ? `From ${some(inputs)}. ` : "";
  if (sessions.length)
    origin = `From ${count(sessions.length, "session")} of ${some([...codes])}. `;
  return `${origin}Saved ${date(saved)}.`;
}

function some(names) {
  const nMore = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join(", ") + (nMore > 0 ? ` and ${nMore} more` : "");
}

async function loadModels() {
  const [models, sessions, folders] = await Promise.all(
    ["/models", "/sessions", "/folders"].map(get),
  );
  showModels([
    models,
    Object.fromEntries(sessions.map(({ id, participant }) => [id, participant])),
  ]);
  setText(byId("models-folder"), folders.models);
}

byId("upload-model").addEventListener("click", askForUpload);
keepLoading("models", jobList(byId("models")), 500);
keepLoading("models", loadModels);
